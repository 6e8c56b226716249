import { LockstepError } from '../../common/errors.js';
import type { Logger } from '../../common/logger.js';
import { LATEST_LEVEL } from '../../common/levels.js';
import { bodiesOfOutput, isBlob } from '../../coordinator/bodies.js';
import {
  levelAfter,
  MAX_RECORD_BYTES,
  readRecord,
  recordCodec,
  type Entry,
  type LogRecord,
} from '../../coordinator/entries.js';
import type { Body } from '../../coordinator/messages.js';
import type { EventFields } from '../../coordinator/model.js';
import type { Log } from '../../coordinator/ports.js';
import type { Peers } from '../peers/peers.js';
import type { Clock } from '../ports/clock.js';
import type { Observer } from '../ports/observer.js';
import type { Scheduler } from '../scheduler.js';
import type { View } from '../view.js';
import { AppendFailures } from './append-failures.js';
import type { Applier } from './applier.js';

/** While this many records are on their way, new entries gather into the next one: group commit. */
const MAX_RECORDS_IN_FLIGHT = 2;
const BATCH_BYTES = 512 * 1024;
const ENTRY_OVERHEAD_BYTES = 600;
const LINGER_MS = 25;
/**
 * While the engine has a backlog, entries wait this long: they would only queue, and fewer records save processor time.
 */
const GATHER_MS = 12;
/** A call's outcome never waits, since a crash meanwhile would leave the call in doubt. */
const MAY_GATHER: Entry['kind'][] = ['request', 'output', 'attempt'];
const MAX_UNWRITTEN_REPORTS = 1000;

export interface AppendOptions {
  /** Nobody waits for it, so it may be delayed to share a later entry's record. */
  lazy?: boolean;
  /** Asked before each try. An entry is retried for as long as it is wanted. */
  wanted?: () => boolean;
}

interface Pending extends AppendOptions {
  entry: Entry;
  resolve(): void;
  reject(error: Error): void;
}

interface Deps {
  id: string;
  randomId: () => string;
  clock: Clock;
  scheduler: Scheduler;
  view: View;
  observer: Observer;
  logger: Logger;
  log: Log;
  applier: Applier;
  peers: Peers;
  workload: { readonly hasBacklog: boolean };
  /** Told of a record that has left for the log with no other of this replica's before it. */
  onProposed: (record: Buffer, decoded: LogRecord) => void;
}

/** Writes this replica's entries to the log. Its queue is bounded by its callers, who each limit what they have open. */
export class Appender {
  readonly #deps: Deps;
  readonly #failures: AppendFailures;
  #queue: Pending[] = [];
  #inFlight = 0;
  #flush?: { delayMs: number; cancel(): void };
  #isBackingOff = false;
  #unwrittenReports = 0;

  constructor(deps: Deps) {
    this.#deps = deps;
    this.#failures = new AppendFailures({ ...deps, report: (event) => this.report(event) });
  }

  /**
   * Resolves once the entry has been folded here, or is no longer wanted. The fold may have ignored it, so the
   * caller reads the state to learn what came of it. Rejects only with `too-large` or `level-too-low`.
   */
  append(entry: Entry, options: AppendOptions = {}): Promise<void> {
    return new Promise((resolve, reject) => {
      // Checked now, so that one such entry cannot fail a whole record.
      this.#requireLevelFor(entry);
      const pending = { entry, lazy: options.lazy, wanted: options.wanted, resolve, reject };
      this.#queue.push(pending);
      this.#schedule(this.#delayMsOf([pending]));
    });
  }

  /** Ends the delay of lazy entries, since somebody may now be waiting for one. */
  hurry(): void {
    for (const pending of this.#queue) pending.lazy = false;
    this.review();
  }

  /** Reschedules the flush, since the backlog that delayed it may have cleared. */
  review(): void {
    if (this.#queue.length > 0) this.#schedule(this.#delayMsOf(this.#queue));
  }

  /** Tells operators something. When the log is out of reach for long, further news is dropped. */
  report(event: EventFields): void {
    this.inform({ kind: 'event', id: this.#deps.randomId(), event });
  }

  /** Appends an entry that may be dropped when too many such entries are waiting. */
  inform(entry: Entry): void {
    if (this.#unwrittenReports >= MAX_UNWRITTEN_REPORTS) return;
    this.#unwrittenReports += 1;
    this.#deps.scheduler.spawn(this.append(entry, { lazy: true }).then(() => (this.#unwrittenReports -= 1)));
  }

  /** Why the log takes no records, while it is within reach and goes on refusing them. */
  get refusal(): string | undefined {
    return this.#failures.refusal;
  }

  get isIdle(): boolean {
    return this.#queue.length === 0 && this.#inFlight === 0;
  }

  #delayMsOf(waiting: Pending[]): number {
    if (waiting.every(({ lazy }) => lazy)) return LINGER_MS;
    const mayGather = waiting.every(({ lazy, entry }) => lazy === true || MAY_GATHER.includes(entry.kind));
    return mayGather && this.#deps.workload.hasBacklog ? GATHER_MS : 0;
  }

  #schedule(delayMs: number): void {
    if (this.#isBackingOff || (this.#flush && this.#flush.delayMs <= delayMs)) return;
    this.#flush?.cancel();
    this.#flush = { delayMs, cancel: this.#deps.scheduler.after(delayMs, () => this.#writeQueued()) };
  }

  #writeQueued(): void {
    this.#flush = undefined;
    this.#queue = this.#queue.filter((pending) => pending.wanted?.() !== false || (pending.resolve(), false));
    while (this.#queue.length > 0 && this.#inFlight < MAX_RECORDS_IN_FLIGHT && !this.#isBackingOff) {
      if (!this.#deps.log.connected) return this.#backOff();
      const batch = this.#takeBatch();
      if (batch) this.#deps.scheduler.spawn(this.#write(batch.taken, batch.record, batch.decoded));
    }
  }

  #encode(entries: Entry[]): Buffer {
    const { view, id } = this.#deps;
    const level = entries.reduce((highest, entry) => Math.max(highest, levelAfter(entry)), view.state.level);
    return recordCodec.encode({ by: id, at: view.logTime(), entries }, level);
  }

  #requireLevelFor(entry: Entry): void {
    if (this.#deps.view.state.level < LATEST_LEVEL) this.#encode([entry]);
  }

  #takeBatch(): { taken: Pending[]; record: Buffer; decoded: LogRecord } | undefined {
    let bytes = 0;
    const overflow = this.#queue.findIndex(({ entry }) => (bytes += estimateBytes(entry)) > BATCH_BYTES);
    for (let count = overflow === -1 ? this.#queue.length : Math.max(1, overflow); count > 0; count >>= 1) {
      const entries = this.#queue.slice(0, count).map(({ entry }) => entry);
      const record = this.#encode(entries);
      // A record that cannot be read would stop every replica for good, so none is written.
      const decoded = readRecord(record);
      if (decoded) return { taken: this.#queue.splice(0, count), record, decoded };
    }
    const why = `it is malformed, or has more than ${MAX_RECORD_BYTES} bytes`;
    this.#queue.shift()?.reject(new LockstepError('too-large', `The log cannot take an entry: ${why}.`));
    return undefined;
  }

  async #write(batch: Pending[], record: Buffer, decoded: LogRecord): Promise<void> {
    const { clock, observer, log, onProposed, scheduler, peers, applier } = this.#deps;
    const startedAt = clock.elapsed();
    this.#inFlight += 1;
    const appended = log.append(record).catch((error: unknown) => void this.#failures.failed(error));
    if (this.#inFlight === 1) onProposed(record, decoded);
    const position = await appended;
    this.#inFlight -= 1;
    if (scheduler.isHalted) return;
    if (position === undefined) {
      this.#queue.unshift(...batch);
      return this.#backOff();
    }
    this.#failures.succeeded();
    peers.broadcast({ kind: 'record', position, record });
    observer.recordAppended(batch.length, clock.elapsed() - startedAt);
    applier.record(position, record, decoded);
    this.review();
    await applier.folded(position);
    for (const pending of batch) pending.resolve();
  }

  #backOff(): void {
    if (this.#isBackingOff) return;
    this.#isBackingOff = true;
    this.#deps.scheduler.after(this.#failures.retryDelayMs, () => {
      this.#isBackingOff = false;
      this.#schedule(0);
    });
  }
}

function estimateBytes(entry: Entry): number {
  return bodiesOf(entry).reduce((sum, body) => sum + (isBlob(body) ? 0 : body.length), ENTRY_OVERHEAD_BYTES);
}

function bodiesOf(entry: Entry): Body[] {
  switch (entry.kind) {
    case 'request':
      return [entry.request.message.body];
    case 'output':
      return bodiesOfOutput(entry.output);
    case 'result':
      return entry.result.kind === 'answered' ? [entry.result.reply.body] : [];
    case 'change':
      return entry.change.kind === 'deploy' ? [entry.change.bundle] : [];
    default:
      return [];
  }
}
