import { invariant } from '../../common/errors.js';
import { bookmarkOf, type Bookmark } from '../../coordinator/bookmark.js';
import { recordCodec, type LogRecord } from '../../coordinator/entries.js';
import { fold } from '../../coordinator/fold/fold.js';
import type { Log, LogReader, Store } from '../../coordinator/ports.js';
import { isMark, type StateDigests } from '../../coordinator/state-digests.js';
import { State, type Notice, type StateView } from '../../coordinator/state.js';
import type { Scheduler } from '../scheduler.js';

/** When a record comes before its predecessor, a peer usually pushes the missing one within this time. */
const GAP_PATIENCE_MS = 3;
const MAX_EARLY_BYTES = 16 * 1024 * 1024;
/** Rows pile up only while the disk is full. Past this the replica falls behind rather than grow. */
const MAX_PENDING_ROWS = 200_000;

export interface ApplierListener {
  noticed(notices: Notice[]): void;
  /** The state has become current, after a start or a snapshot. */
  caughtUp(): void;
  /** It is current no longer. */
  fellBehind(): void;
  /** The record that is needed next has been cut from the log. */
  truncated(firstPosition: number): void;
}

interface Deps {
  scheduler: Scheduler;
  store: Store;
  log: Log;
  listener: ApplierListener;
}

/** Owns the state, and folds records into it in order, whether they come from the log, a peer or this replica's append. */
export class Applier implements LogReader {
  readonly #deps: Deps;
  #state: State;
  #hasCaughtUp = false;
  #isPaused = false;
  readonly #early = new Map<number, { record: Buffer; decoded?: LogRecord }>();
  #earlyBytes = 0;
  #isFillingGap = false;
  #awaited: { position: number; resolve(): void }[] = [];

  constructor(deps: Deps) {
    this.#deps = deps;
    this.#state = new State(this.#deps.store);
  }

  get state(): StateView {
    return this.#state;
  }

  get digests(): Pick<StateDigests, 'latest' | 'hasBeenRead' | 'mayReadSlowly' | 'read'> {
    return this.#state.digests;
  }

  get isCurrent(): boolean {
    return this.#hasCaughtUp;
  }

  next(): number {
    return this.#state.position;
  }

  bookmark(): Bookmark {
    return bookmarkOf(this.#state);
  }

  record(position: number, record: Buffer, decoded?: LogRecord): void {
    this.#deps.scheduler.guard(() => {
      if (position < this.next() || this.#early.has(position) || this.#isPaused) return;
      if (position > this.next() && this.#earlyBytes + record.length > MAX_EARLY_BYTES) return this.#fillGapSoon();
      this.#early.set(position, { record, decoded });
      this.#earlyBytes += record.length;
      this.#foldReady();
    });
  }

  atEnd(): void {
    this.#deps.scheduler.guard(() => {
      if (this.#hasCaughtUp || this.#isPaused) return;
      this.#hasCaughtUp = true;
      this.#vouch();
      this.#deps.listener.caughtUp();
    });
  }

  truncated(firstPosition: number): void {
    this.#deps.scheduler.guard(() => {
      if (this.next() >= firstPosition) return;
      this.#fallBehind();
      this.#deps.listener.truncated(firstPosition);
    });
  }

  /** Resolves once the state has moved past a position. */
  folded(position: number): Promise<void> {
    if (position < this.next()) return Promise.resolve();
    return new Promise((resolve) => this.#awaited.push({ position, resolve }));
  }

  /** Folds nothing while the state is being replaced, or cannot be stored. */
  pause(): void {
    this.#isPaused = true;
    this.#fallBehind();
    this.#early.clear();
    this.#earlyBytes = 0;
  }

  resume(): void {
    this.#isPaused = false;
    this.#foldReady();
    this.#deps.log.hurry();
  }

  /** Throws `disk-full`, and then changes nothing. */
  checkpoint(): void {
    this.#state.checkpoint();
    this.#vouch();
  }

  /** Reads the state anew, from a store whose rows have been replaced. */
  reload(): void {
    invariant(!this.#hasCaughtUp, 'the state is not replaced under parts that act on it');
    this.#state = new State(this.#deps.store);
    this.#deps.listener.noticed([{ kind: 'versions' }, { kind: 'group' }]);
  }

  /** Whether too many rows wait for a checkpoint. */
  get isOverfull(): boolean {
    return this.#state.pendingRows > MAX_PENDING_ROWS;
  }

  /**
   * A state that has caught up holds all that this replica ever folded, even with an earlier disk. At level 1 the first
   * release may run on this store next, and it keeps no journal.
   */
  #vouch(): void {
    if (this.#hasCaughtUp && this.#state.level >= 2) this.#deps.store.journal.vouch();
  }

  #fallBehind(): void {
    if (!this.#hasCaughtUp) return;
    this.#hasCaughtUp = false;
    this.#deps.listener.fellBehind();
  }

  #foldReady(): void {
    const state = this.#state;
    for (let next; (next = this.#early.get(state.position));) {
      const { record, decoded = recordCodec.decode(record) } = next;
      this.#early.delete(state.position);
      this.#earlyBytes -= record.length;
      const { clock } = state.group;
      this.#deps.store.journal.add(state.position, record);
      fold(state, decoded, record.length);
      if (this.#hasCaughtUp && isMark(clock, state.group.clock)) state.mark();
      this.#deps.listener.noticed(state.takeNotices());
    }
    if (this.#awaited.length > 0) {
      for (const waiter of this.#awaited) if (waiter.position < state.position) waiter.resolve();
      this.#awaited = this.#awaited.filter(({ position }) => position >= state.position);
    }
    if (this.#early.size > 0) this.#fillGapSoon();
  }

  /** Has the log read the missing record, unless it comes by itself first. */
  #fillGapSoon(): void {
    if (this.#isFillingGap) return;
    this.#isFillingGap = true;
    this.#deps.scheduler.after(GAP_PATIENCE_MS, () => {
      this.#isFillingGap = false;
      if (this.#early.size > 0) this.#deps.log.hurry();
    });
  }
}
