import type { Store } from './ports.js';
import { StoreDigest } from './store-digest.js';
import { StoredSums } from './stored-sums.js';
import type { Tables, Writes } from './tables.js';

/** The first record of each such stretch of the log's time is a mark, so all replicas have the same marks. */
const MARK_EVERY_MS = 5000;
const KEPT_MARKS = 4;

/** The digest of the state that the records before `position` lead to. */
export interface PositionDigest {
  position: number;
  digest: string;
}

/** A place in the log, and the log's time there. */
interface Point {
  position: number;
  clock: number;
}

export function isMark(clockBefore: number, clockAfter: number): boolean {
  return Math.floor(clockAfter / MARK_EVERY_MS) > Math.floor(clockBefore / MARK_EVERY_MS);
}

/**
 * A state's digests at the positions where other replicas have one too: at the marks, and at the latest checkpoint,
 * which in a quiet group is the end of the log. All hashing is done with a checkpoint, and none while a record is folded.
 */
export class StateDigests {
  readonly #store: Store;
  readonly #rows: StoreDigest;
  readonly #storedSums: StoredSums;
  #stored: Point;
  /** The latest mark since the checkpoint, with the writes that were pending there. */
  #held?: Point & { writes: Writes };
  #marks: PositionDigest[] = [];
  #latest: PositionDigest[] = [];

  constructor(store: Store, tables: Tables, stored: Point) {
    this.#store = store;
    this.#storedSums = new StoredSums(store);
    this.#rows = new StoreDigest(store, Object.values(tables), this.#storedSums.atStart);
    this.#stored = stored;
    this.#publish();
  }

  /** Newest first. There are none until the store has been read, unless it held its sums. */
  get latest(): PositionDigest[] {
    return this.#latest;
  }

  get isKnown(): boolean {
    return this.#rows.isKnown;
  }

  /** Whether a reading of the store has been completed since it was opened. */
  get hasBeenRead(): boolean {
    return this.#rows.hasBeenRead;
  }

  /** Whether the reading under way only checks a digest that is known, and has done what a small store takes. */
  get mayReadSlowly(): boolean {
    return this.#rows.mayReadSlowly;
  }

  /** Reads a little more of the store, and begins anew if no reading is under way. Returns whether it is complete. */
  read(maxRows: number): boolean {
    if (!this.#rows.isReading) this.#rows.beginReading();
    this.#rows.readMore(maxRows);
    if (!this.#rows.isReading) this.#publish();
    return !this.#rows.isReading;
  }

  mark(point: Point, writes: Writes): void {
    this.#held = { ...point, writes };
  }

  /** Commits the writes. When the store throws, nothing changes. */
  checkpoint(point: Point, writes: Writes, level: number): void {
    const held = this.#held;
    this.#held = undefined;
    const atMark = held && this.#rows.value(held.clock, this.#rows.termsOf(held.writes));
    const terms = this.#rows.termsOf(writes);
    const sums = level >= 2 ? this.#rows.sumsWorthKeeping(terms, point.clock) : undefined;
    const { put = [], remove = [] } = sums ? this.#storedSums.writesFor(sums, point.position) : {};
    this.#store.commit(point.position, writes.put.concat(put), writes.remove.concat(remove));
    if (sums) this.#storedSums.committed(sums);
    this.#rows.apply(terms, point.clock);
    this.#stored = point;
    if (held && atMark)
      this.#marks = [{ position: held.position, digest: atMark }, ...this.#marks].slice(0, KEPT_MARKS);
    this.#publish();
  }

  #publish(): void {
    const { position, clock } = this.#stored;
    const digest = this.#rows.value(clock);
    if (digest === undefined || position === 0) return;
    this.#latest = [{ position, digest }, ...this.#marks.filter((mark) => mark.position < position)];
  }
}
