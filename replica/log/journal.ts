import { recordCodec, type LogRecord } from '../../coordinator/entries.js';
import { fold } from '../../coordinator/fold/fold.js';
import type { Log, LogReader } from '../../coordinator/ports.js';
import type { Notice } from '../../coordinator/state.js';
import type { Context } from '../context.js';

/** A record that overtook its predecessor usually waits only for another peer's push. */
const GAP_PATIENCE_MS = 3;
const MAX_EARLY_BYTES = 16 * 1024 * 1024;
/** Rows pile up only while the disk is full. Past this the replica falls behind rather than grow. */
const MAX_PENDING_ROWS = 200_000;

export interface JournalListener {
  noticed(notices: Notice[]): void;
  /** The state is current, after a start or a snapshot. Whatever it asks for must be looked at afresh. */
  caughtUp(): void;
  truncated(firstPosition: number): void;
}

/** Folds the log's records in order, whether they come from the log, from a peer or from this replica's own append. */
export class Journal implements LogReader {
  /** Until it has reached the end once, the state is history, and nothing may act on it. */
  isCurrent = false;
  private isFrozen = false;
  private readonly early = new Map<number, { record: Buffer; decoded?: LogRecord }>();
  private earlyBytes = 0;
  private isMindingGap = false;
  private awaited: { position: number; resolve(): void }[] = [];

  constructor(
    private readonly context: Context,
    private readonly log: Log,
    private readonly listener: JournalListener,
  ) {}

  next(): number {
    return this.context.state.position;
  }

  record(position: number, record: Buffer, decoded?: LogRecord): void {
    this.context.guard(() => {
      if (position < this.next() || this.early.has(position) || this.isFrozen) return;
      if (position > this.next() && this.earlyBytes + record.length > MAX_EARLY_BYTES) return this.mindGap();
      this.early.set(position, { record, decoded });
      this.earlyBytes += record.length;
      this.foldReady();
    });
  }

  atEnd(): void {
    this.context.guard(() => {
      if (this.isCurrent || this.isFrozen) return;
      this.isCurrent = true;
      this.listener.caughtUp();
    });
  }

  truncated(firstPosition: number): void {
    this.context.guard(() => {
      if (this.next() >= firstPosition) return;
      this.isCurrent = false;
      this.listener.truncated(firstPosition);
    });
  }

  /** Resolves once the state has moved past a position. */
  folded(position: number): Promise<void> {
    if (position < this.next()) return Promise.resolve();
    return new Promise((resolve) => this.awaited.push({ position, resolve }));
  }

  /** Folds nothing while the state is being replaced, or cannot be stored. */
  freeze(): void {
    this.isFrozen = true;
    this.isCurrent = false;
    this.early.clear();
    this.earlyBytes = 0;
  }

  thaw(): void {
    this.isFrozen = false;
    this.foldReady();
    this.log.hurry();
  }

  get isOverfull(): boolean {
    return this.context.state.pendingRows > MAX_PENDING_ROWS;
  }

  private foldReady(): void {
    const { state } = this.context;
    for (let next; (next = this.early.get(state.position));) {
      const { record, decoded = recordCodec.decode(record) } = next;
      this.early.delete(state.position);
      this.earlyBytes -= record.length;
      fold(state, decoded, record.length);
      this.listener.noticed(state.takeNotices());
    }
    if (this.awaited.length > 0) {
      for (const waiter of this.awaited) if (waiter.position < state.position) waiter.resolve();
      this.awaited = this.awaited.filter(({ position }) => position >= state.position);
    }
    if (this.early.size > 0) this.mindGap();
  }

  private mindGap(): void {
    if (this.isMindingGap) return;
    this.isMindingGap = true;
    this.context.after(GAP_PATIENCE_MS, () => {
      this.isMindingGap = false;
      if (this.early.size > 0) this.log.hurry();
    });
  }
}
