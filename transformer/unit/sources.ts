import { parseXml, XmlError, type XmlDocument, type XmlElement } from '../../common/xml/index.js';
import { refuse, type Findings } from '../findings.js';
import { importsOf } from './imports.js';
import { locationOf, pathsFor } from './locations.js';

const REMEDIES = {
  'xml-encoding': 'Save the file as UTF-8, or name its encoding in the XML declaration.',
  'xml-malformed': 'Correct the XML at this line.',
  'xml-doctype': 'Remove the DOCTYPE, and write out any entities that it declares.',
  'xml-too-deep': 'Flatten the document.',
};

/** The files of a unit. One moves from `files` to `documents` when it is first opened as XML. */
export class Sources {
  readonly files: Map<string, Buffer>;

  constructor(
    originals: ReadonlyMap<string, Buffer>,
    readonly documents: Map<string, XmlDocument>,
    private readonly findings: Findings,
  ) {
    this.files = new Map(originals);
  }

  has(path: string): boolean {
    return this.files.has(path) || this.documents.has(path);
  }

  pathsEndingIn(suffix: string): string[] {
    return [...this.files.keys(), ...this.documents.keys()].filter((path) => path.endsWith(suffix)).sort();
  }

  open(path: string): XmlElement {
    const document = this.documents.get(path) ?? parse(path, this.files.get(path) ?? '');
    this.documents.set(path, document);
    this.files.delete(path);
    return document.root;
  }

  /** The file that a location names. `at` is where the location is written. */
  resolve(from: string, location: string, at: XmlElement): string {
    const paths = pathsFor(from, location);
    if (paths.length === 0) {
      refuse({
        code: 'outside-unit',
        at,
        message: `"${location}" lies outside the unit`,
        remedy: 'Copy the file into the unit and name it by a relative path.',
      });
    }
    return (
      paths.find((path) => this.has(path)) ??
      refuse({
        code: 'missing-import',
        at,
        message: `"${location}" is imported, but the unit has no file ${paths[0]}`,
        remedy: 'Add the file or correct the location. Upper and lower case differ.',
      })
    );
  }

  /** Opens a document and all that it imports, directly or not. What cannot be opened becomes a finding. */
  openWithImports(path: string): Map<string, XmlElement> {
    const opened = new Map<string, XmlElement>();
    const wanted = new Set([path]);
    for (const from of wanted) {
      const root = this.findings.attempt(() => this.open(from));
      if (!root) continue;
      opened.set(from, root);
      for (const { element, attribute, location } of importsOf(root)) {
        const target = this.findings.attempt(() => this.resolve(from, location, element));
        if (target === undefined) continue;
        element.setAttribute(attribute, locationOf(from, target));
        wanted.add(target);
      }
    }
    return opened;
  }
}

function parse(file: string, bytes: Buffer | string): XmlDocument {
  try {
    return parseXml(bytes);
  } catch (error) {
    if (!(error instanceof XmlError)) throw error;
    return refuse({
      code: error.code,
      at: { file, line: error.line },
      message: error.message,
      remedy: REMEDIES[error.code],
    });
  }
}
