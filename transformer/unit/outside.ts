import { readFileSync, statSync } from 'node:fs';
import { posix, relative, resolve, sep } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { digestOf } from '../../common/digest.js';
import { messageOf } from '../../common/errors.js';
import type { XmlElement } from '../../common/xml/index.js';
import { refuse } from '../findings.js';
import type { OutsideDocument, UnitOptions } from '../options.js';
import { isWithin } from './files.js';

export const MAX_OUTSIDE_DOCUMENTS = 500;
export const MAX_OUTSIDE_BYTES = 32 * 1024 * 1024;

/** Where the copies lie in a version. */
const COPIES = 'imported';
const MAX_NAME_CHARACTERS = 60;

/** Reads what a unit imports from other folders and from URLs, within bounds. */
export class Outside {
  readonly #folder: string;
  readonly #readUrl: UnitOptions['readUrl'];
  #documents = 0;
  #bytes = 0;

  constructor(directory: string, { readUrl }: UnitOptions) {
    this.#folder = resolve(directory);
    this.#readUrl = readUrl;
  }

  urlOf(pathInUnit: string): URL {
    return pathToFileURL(resolve(this.#folder, pathInUnit));
  }

  /** What a location means in a document at `base`. A document from the network may not name a local file. */
  locate(location: string, base: URL, at: XmlElement): URL {
    const written = location.trim().replaceAll('\\', '/');
    const url = URL.canParse(written, base.href) ? new URL(written, base) : undefined;
    const isLocal = url?.protocol === 'file:' && base.protocol === 'file:' && isPath(url);
    if (!url || !(isLocal || ['http:', 'https:'].includes(url.protocol))) {
      refuseOutside(at, location, 'is neither an HTTP URL nor a file that this document may name');
    }
    url.hash = '';
    return url;
  }

  /** Undefined unless the URL leads back into the unit. */
  pathInUnit(url: URL): string | undefined {
    return url.protocol === 'file:' && isWithin(this.#folder, fileURLToPath(url)) ? this.#routeTo(url) : undefined;
  }

  /** The path of a document's copy, without its extension. It does not depend on where the unit is checked out. */
  stemOf(url: URL): string {
    const identity = url.protocol === 'file:' ? this.#routeTo(url) : url.href;
    const name = posix.parse(url.pathname).name.replace(/[^\w-]/g, '_');
    return `${COPIES}/${name.slice(0, MAX_NAME_CHARACTERS)}-${digestOf(identity).slice(0, 12)}`;
  }

  read(url: URL, location: string, at: XmlElement): OutsideDocument {
    const readUrl = this.#readUrl;
    if (url.protocol !== 'file:' && !readUrl) {
      const remedy = 'Pass --fetch-imports to copy it into the version, or put the file in the unit.';
      refuseOutside(at, location, 'is fetched only on request', remedy);
    }
    if (++this.#documents > MAX_OUTSIDE_DOCUMENTS) refuseSize(at);
    let document: OutsideDocument | undefined;
    try {
      document = url.protocol === 'file:' ? this.#readFile(url) : readUrl?.(url);
    } catch (error) {
      refuseOutside(at, location, `cannot be read: ${messageOf(error)}`);
    }
    if (!document || (this.#bytes += document.bytes.length) > MAX_OUTSIDE_BYTES) refuseSize(at);
    return document;
  }

  /** Undefined when the file is too large. */
  #readFile(url: URL): OutsideDocument | undefined {
    const status = statSync(url);
    if (!status.isFile()) throw new Error('it is not a file');
    return this.#bytes + status.size > MAX_OUTSIDE_BYTES ? undefined : { bytes: readFileSync(url), base: url };
  }

  #routeTo(url: URL): string {
    return relative(this.#folder, fileURLToPath(url)).split(sep).join('/');
  }
}

function isPath(url: URL): boolean {
  try {
    return fileURLToPath(url) !== '';
  } catch {
    return false;
  }
}

export function refuseOutside(
  at: XmlElement,
  location: string,
  why: string,
  remedy = 'Correct the location, or copy the file into the unit and name it by a relative path.',
): never {
  refuse({ code: 'outside-unit', at, message: `"${location}" lies outside the unit, and ${why}`, remedy });
}

function refuseSize(at: XmlElement): never {
  refuse({
    code: 'unit-too-large',
    at,
    message: `the unit imports more than ${MAX_OUTSIDE_DOCUMENTS} documents or ${MAX_OUTSIDE_BYTES / 1024 / 1024} MiB from outside`,
    remedy: 'Import only what the processes use, or copy the files into the unit.',
  });
}
