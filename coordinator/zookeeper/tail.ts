import type { LogReader } from '../ports.js';
import { unless, type Connection } from './connection.js';
import { readHead, type Layout } from './layout.js';

/** How long peers get to push a new record before it is read here: longer while their pushes have been arriving. */
const PUSH_GRACE_MS = { missed: 10, arriving: 150 };
const RECHECK_MS = 500;
const MIN_WINDOW = 2;
const MAX_WINDOW = 64;
const MAX_WINDOW_BYTES = 4 * 1024 * 1024;

/** Gives a record as it was appended. It throws for one that must not be folded. */
type OpenRecord = (position: number, stored: Buffer) => Buffer;

/** Follows the log over one connection, by the name of the next record. */
export class Tail {
  readonly #connection: Connection;
  readonly #layout: Layout;
  readonly #reader: LogReader;
  readonly #open: OpenRecord;
  /** Unknown while the group's node has changed since it was read. Its watch fires before any later answer comes. */
  #first?: number;
  #headChanges = 0;
  #watched = '';
  #hasAppeared = false;
  #isHurried = false;
  /** Since the reader last asked for haste, as it does after a snapshot. Until then, pushes cannot stand in for a look. */
  #hasSeenEnd = false;
  #wake = () => {};

  constructor(connection: Connection, layout: Layout, reader: LogReader, open: OpenRecord) {
    this.#connection = connection;
    this.#layout = layout;
    this.#reader = reader;
    this.#open = open;
    void connection.ended.then(() => this.#wake());
  }

  /** Must be told of each watch that fires on the connection. */
  changed(path: string): void {
    if (path === this.#layout.path) {
      this.#first = undefined;
      this.#headChanges += 1;
    } else if (path === this.#watched) {
      this.#hasAppeared = true;
      this.#wake();
    }
  }

  hurry(): void {
    this.#isHurried = true;
    this.#hasSeenEnd = false;
    this.#wake();
  }

  /** Rejects when the connection ends. */
  async run(): Promise<never> {
    for (;;) {
      this.#isHurried = this.#hasAppeared = false;
      const position = this.#reader.next();
      this.#watched = this.#layout.recordPath(position);
      const exists = await this.#connection.stat(this.#watched, { watch: true });
      const isMissed = exists !== undefined && (this.#reader.next() === position || !this.#hasSeenEnd);
      if (isMissed) await this.#readToEnd();
      else if (!exists) await this.#awaitRecord(position);
      this.#watched = '';
      await this.#pause(PUSH_GRACE_MS.missed);
      if (!isMissed && this.#reader.next() > position) await this.#pause(PUSH_GRACE_MS.arriving);
    }
  }

  async #awaitRecord(position: number): Promise<void> {
    const first = this.#first ?? (await this.#readFirst());
    if (this.#reader.next() !== position) return;
    if (position < first) this.#reader.truncated(first);
    else this.#reportEnd();
    if (!this.#hasAppeared) await this.#pause(RECHECK_MS);
  }

  async #readFirst(): Promise<number> {
    const changes = this.#headChanges;
    const { head } = await readHead(this.#connection, this.#layout.path, { watch: true });
    if (changes === this.#headChanges) this.#first = head.first;
    return head.first;
  }

  /** Asks for more records at once the longer it stays behind. */
  async #readToEnd(): Promise<void> {
    for (let window = MIN_WINDOW; ;) {
      const start = this.#reader.next();
      const reads = Array.from({ length: window }, (_, offset) =>
        unless(this.#connection.read(this.#layout.recordPath(start + offset)), 'no-node'),
      );
      const nodes = await Promise.all(reads);
      // What a cut is about to remove may need a key that has gone.
      const first = this.#first ?? (await this.#readFirst());
      if (start < first) {
        this.#reader.truncated(first);
        return this.#pause(RECHECK_MS);
      }
      let sizeBytes = 0;
      for (const [offset, node] of nodes.entries()) {
        if (!node) return this.#reportMiss(start + offset);
        sizeBytes += node.data.length;
        this.#reader.record(start + offset, this.#open(start + offset, node.data));
      }
      if (this.#reader.next() === start) return;
      window = sizeBytes > MAX_WINDOW_BYTES ? Math.max(MIN_WINDOW, window / 2) : Math.min(MAX_WINDOW, window * 2);
    }
  }

  /** A busy log may have grown again by the next look, so the end is reported as soon as it is seen. */
  async #reportMiss(position: number): Promise<void> {
    const first = this.#first ?? (await this.#readFirst());
    if (position >= first && this.#reader.next() >= position) this.#reportEnd();
  }

  #reportEnd(): void {
    this.#hasSeenEnd = true;
    this.#reader.atEnd();
  }

  #pause(delayMs: number): Promise<void> | undefined {
    if (this.#isHurried || !this.#connection.isOpen) return;
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, delayMs);
      this.#wake = () => {
        clearTimeout(timer);
        resolve();
      };
    });
  }
}
