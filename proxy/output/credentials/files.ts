import { constants } from 'node:fs';
import { open, realpath } from 'node:fs/promises';
import { isAbsolute, relative, sep } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

const MAX_LINE_BYTES = 16 * 1024;
const MAX_PEM_BYTES = 1024 * 1024;
/** A file that is being replaced is gone or empty for a moment, and that must hold no call. */
const PAUSES_MS = [50, 150];
/** They hold the environment and the memory of processes. */
const SYSTEM_FOLDERS = ['/proc', '/sys'];

/** A credential that this sidecar cannot get. The message names its file, and quotes nothing of it. */
export class MissingCredential extends Error {}

/** Which files the live settings may name. Whoever changes the settings can have such a file sent anywhere. */
export interface FileRules {
  /** They must lie in this folder. `false` allows no file at all. */
  folder?: string | false;
  /** The sidecar's own files and folders. */
  ownPaths?: string[];
  /** The sidecar's own secrets, of which there may be copies in other files. */
  ownSecrets?: string[];
}

/** Reads the files that partners' settings name, anew for each call. Its methods throw `MissingCredential`. */
export class CredentialFiles {
  readonly #rules: FileRules;

  constructor(rules: FileRules) {
    this.#rules = rules;
  }

  /** Spaces count, since a password may begin or end with one. */
  password(path: string): Promise<string> {
    return patiently(path, async () => {
      const text = (await this.#read(path, MAX_LINE_BYTES, true)).replace(/[\r\n]+$/, '');
      if (text.trim() === '') throw new Error('is empty');
      if (/[\p{Cc}\ufffd-\uffff]/u.test(text)) throw new Error('must hold one line of text in UTF-8');
      if (this.#rules.ownSecrets?.some((secret) => text.includes(secret))) throw ownFile();
      return text;
    });
  }

  async headerValue(path: string): Promise<string> {
    const text = (await this.password(path)).trim();
    if (/^[ -~]+$/.test(text)) return text;
    throw new MissingCredential(`the file ${path} holds characters that a header cannot`);
  }

  /** A certificate, a key or an authority. The sidecar's own will do, since no handshake gives a key away. */
  pem(path: string): Promise<string> {
    return patiently(path, async () => {
      const text = await this.#read(path, MAX_PEM_BYTES, false);
      const begun = text.match(/-----BEGIN /g)?.length;
      if (!begun || begun !== text.match(/-----END [A-Z0-9 ]+-----/g)?.length) throw new Error('is not whole PEM');
      return text;
    });
  }

  async #read(path: string, maxBytes: number, isSent: boolean): Promise<string> {
    // Opened without blocking, so that a pipe cannot hold up a thread.
    const file = await open(await this.#allowed(path, isSent), constants.O_RDONLY | constants.O_NONBLOCK);
    try {
      const stats = await file.stat();
      if (!stats.isFile() || stats.size > maxBytes) throw new Error(`is not a plain file of at most ${maxBytes} bytes`);
      return new TextDecoder().decode(await file.readFile());
    } finally {
      await file.close();
    }
  }

  /** Returns the path with its links resolved, since a link may lead anywhere. */
  async #allowed(path: string, isSent: boolean): Promise<string> {
    const { folder, ownPaths = [] } = this.#rules;
    if (folder === false) throw new Error('may not be read: a sidecar beyond loopback needs credentialsDir');
    const outside = () => new Error(`lies outside credentialsDir (${folder})`);
    if (folder !== undefined && !isWithin(path, folder)) throw outside();
    const real = await realpath(path);
    if (folder !== undefined && !isWithin(real, await realpath(folder))) throw outside();
    const closed = await Promise.all((isSent ? ownPaths : []).map((own) => realpath(own).catch(() => own)));
    if ([...SYSTEM_FOLDERS, ...closed].some((own) => isWithin(real, own))) throw ownFile();
    return real;
  }
}

function ownFile(): Error {
  return new Error("is the sidecar's own, or holds one of its secrets");
}

function isWithin(path: string, folder: string): boolean {
  const way = relative(folder, path);
  return way.split(sep)[0] !== '..' && !isAbsolute(way);
}

async function patiently(path: string, read: () => Promise<string>): Promise<string> {
  for (let tries = 0; ; tries += 1) {
    try {
      return await read();
    } catch (cause) {
      const { code, message } = cause as NodeJS.ErrnoException;
      const why = code === undefined ? message : code === 'ENOENT' ? 'is missing' : `cannot be read (${code})`;
      if (tries === PAUSES_MS.length) throw new MissingCredential(`the file ${path} ${why}`, { cause });
      await sleep(PAUSES_MS[tries]);
    }
  }
}
