import { subtle } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, renameSync, rmSync, statSync, utimesSync } from 'node:fs';
import { opendir, readdir, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { LockstepError } from '../../common/errors.js';
import { codeOf, syncDirectory, type Disk } from './disk.js';

export const BLOB_FOLDER = 'blobs';
const DIGEST = /^[0-9a-f]{64}$/;
const PARTIAL = '.partial';

/** Off the event loop, since a blob may be hundreds of megabytes. */
async function matches(digest: string, data: Buffer): Promise<boolean> {
  return Buffer.from(await subtle.digest('SHA-256', data)).toString('hex') === digest;
}

/** How blobs lie on the disk. A name has the form of a digest. */
export interface BlobCoding {
  nameOf(digest: string): string;
  digestOf(name: string): string;
  encode(digest: string, data: Buffer): Promise<Buffer>;
  /** Nothing for a file that is damaged. */
  decode(digest: string, stored: Buffer): Promise<Buffer | undefined>;
}

const AS_THEY_ARE: BlobCoding = {
  nameOf: (digest) => digest,
  digestOf: (name) => name,
  encode: (_digest, data) => Promise.resolve(data),
  decode: (_digest, stored) => Promise.resolve(stored),
};

export function hasBlobs(dataDir: string): boolean {
  const directory = join(dataDir, BLOB_FOLDER);
  return existsSync(directory) && readdirSync(directory).length > 0;
}

/** Payloads as files named by their digest. A file has its name only once it is whole and durable. */
export class Blobs {
  readonly #disk: Disk;
  readonly #directory: string;
  readonly #coding: BlobCoding;
  readonly #writes = new Map<string, Promise<void>>();

  constructor(disk: Disk, coding = AS_THEY_ARE) {
    this.#coding = coding;
    this.#disk = disk;
    this.#directory = join(disk.directory, BLOB_FOLDER);
    mkdirSync(this.#directory, { recursive: true, mode: 0o700 });
    for (const name of readdirSync(this.#directory)) if (name.endsWith(PARTIAL)) rmSync(join(this.#directory, name));
  }

  has(digest: string): boolean {
    return !this.#writes.has(digest) && existsSync(this.#pathOf(digest));
  }

  async put(digest: string, data: Buffer): Promise<void> {
    if (this.has(digest)) return utimesSync(this.#pathOf(digest), new Date(), new Date());
    const write = this.#writes.get(digest) ?? this.#write(digest, data).finally(() => this.#writes.delete(digest));
    this.#writes.set(digest, write);
    await write;
  }

  /** A damaged blob is removed and counts as missing, so that it is fetched from a peer. */
  async get(digest: string): Promise<Buffer | undefined> {
    const path = this.#pathOf(digest);
    await this.#writes.get(digest)?.catch(() => {});
    try {
      const data = await this.#coding.decode(digest, await readFile(path));
      if (data && (await matches(digest, data))) return data;
      await rm(path);
    } catch (error) {
      if (codeOf(error) !== 'ENOENT') throw error;
    }
    return undefined;
  }

  async sweep(writtenBefore: number, isNeeded: (digest: string) => boolean): Promise<void> {
    for await (const { name } of await opendir(this.#directory)) {
      const digest = DIGEST.test(name) ? this.#coding.digestOf(name) : undefined;
      if (digest === undefined || this.#writes.has(digest)) continue;
      // Judged and removed in one turn, so that no `put` can come between.
      const writtenAt = statSync(this.#pathOf(digest), { throwIfNoEntry: false })?.mtimeMs ?? Infinity;
      if (writtenAt < writtenBefore && !isNeeded(digest)) rmSync(this.#pathOf(digest), { force: true });
    }
  }

  /** Those that are being written too. */
  async digests(): Promise<string[]> {
    const coming = [...this.#writes.keys()];
    const names = (await readdir(this.#directory)).filter((name) => DIGEST.test(name));
    return [...new Set([...coming, ...names.map((name) => this.#coding.digestOf(name))])];
  }

  /** Encodes a blob anew. It can be read all the while, and keeps its age. */
  async rewrite(digest: string): Promise<void> {
    const data = await this.get(digest);
    if (!data) return;
    const path = this.#pathOf(digest);
    const copy = `${path}.anew${PARTIAL}`;
    try {
      await writeFile(copy, await this.#coding.encode(digest, data), { mode: 0o600, flush: true });
      const old = statSync(path, { throwIfNoEntry: false });
      if (!old) return;
      utimesSync(copy, old.atime, old.mtime);
      renameSync(copy, path);
      await syncDirectory(this.#directory);
    } catch (error) {
      throw this.#disk.explain(error);
    } finally {
      await rm(copy, { force: true });
    }
  }

  async #write(digest: string, data: Buffer): Promise<void> {
    const path = this.#pathOf(digest);
    if (!(await matches(digest, data)))
      throw new LockstepError('bad-blob', `A blob does not have the digest ${digest}.`);
    this.#disk.used(data.length);
    try {
      await writeFile(path + PARTIAL, await this.#coding.encode(digest, data), { mode: 0o600, flush: true });
      await rename(path + PARTIAL, path);
      await syncDirectory(this.#directory);
    } catch (error) {
      await rm(path + PARTIAL, { force: true });
      throw this.#disk.explain(error);
    }
  }

  #pathOf(digest: string): string {
    if (!DIGEST.test(digest)) throw new LockstepError('bad-blob', 'A blob must be named by its SHA-256 digest.');
    return join(this.#directory, this.#coding.nameOf(digest));
  }
}
