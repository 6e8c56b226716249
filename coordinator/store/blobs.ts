import { subtle } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, rmSync, statSync, utimesSync } from 'node:fs';
import { opendir, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { LockstepError } from '../../common/errors.js';
import { codeOf, syncDirectory, type Disk } from './disk.js';

const DIGEST = /^[0-9a-f]{64}$/;
const PARTIAL = '.partial';

/** Off the event loop, since a blob may be hundreds of megabytes. */
async function matches(digest: string, data: Buffer): Promise<boolean> {
  return Buffer.from(await subtle.digest('SHA-256', data)).toString('hex') === digest;
}

/** Payloads as files named by their digest. A file has its name only once it is whole and durable. */
export class Blobs {
  readonly #disk: Disk;
  readonly #directory: string;
  readonly #writes = new Map<string, Promise<void>>();

  constructor(disk: Disk) {
    this.#disk = disk;
    this.#directory = join(disk.directory, 'blobs');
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
      const data = await readFile(path);
      if (await matches(digest, data)) return data;
      await rm(path);
    } catch (error) {
      if (codeOf(error) !== 'ENOENT') throw error;
    }
    return undefined;
  }

  async sweep(writtenBefore: number, isNeeded: (digest: string) => boolean): Promise<void> {
    for await (const { name } of await opendir(this.#directory)) {
      if (!DIGEST.test(name) || this.#writes.has(name)) continue;
      // Judged and removed in one turn, so that no `put` can come between.
      const writtenAt = statSync(this.#pathOf(name), { throwIfNoEntry: false })?.mtimeMs ?? Infinity;
      if (writtenAt < writtenBefore && !isNeeded(name)) rmSync(this.#pathOf(name), { force: true });
    }
  }

  async #write(digest: string, data: Buffer): Promise<void> {
    const path = this.#pathOf(digest);
    if (!(await matches(digest, data)))
      throw new LockstepError('bad-blob', `A blob does not have the digest ${digest}.`);
    this.#disk.used(data.length);
    try {
      await writeFile(path + PARTIAL, data, { mode: 0o600, flush: true });
      await rename(path + PARTIAL, path);
      await syncDirectory(this.#directory);
    } catch (error) {
      await rm(path + PARTIAL, { force: true });
      throw this.#disk.explain(error);
    }
  }

  #pathOf(digest: string): string {
    if (!DIGEST.test(digest)) throw new LockstepError('bad-blob', 'A blob must be named by its SHA-256 digest.');
    return join(this.#directory, digest);
  }
}
