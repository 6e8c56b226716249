import { invariant } from '../../common/errors.js';
import type { Instance, InstanceRow, Past, PastSummary, TrailEntry, TrailExtent, WholeInstance } from '../model.js';
import { CallTable } from './call-table.js';
import { InboxQueue, InputList, OutputSet, type Totals } from './lists.js';
import { FIRST_STEP_ENTRIES, keptPlaces, latestOf, type PastRows } from './past-rows.js';
import { Trail } from './trail.js';
import { without } from './without.js';

type Lists = Pick<WholeInstance, 'inputs' | 'inbox' | 'outputs' | 'calls'>;

export interface HeldInstance extends Instance {
  readonly past: HeldPast;
}

export function holdInstance(row: InstanceRow, past: HeldPast): HeldInstance {
  return { ...row, past, inputs: past.inputs, inbox: past.inbox, outputs: past.outputs, calls: past.calls };
}

export function rowOf(instance: Instance): InstanceRow {
  return without(instance, 'past', 'inputs', 'inbox', 'outputs', 'calls');
}

/** All of an instance that grows with its age. That of a whole row is never flushed, and so it is all in memory. */
export class HeldPast implements Past {
  readonly inputs: InputList;
  readonly inbox: InboxQueue;
  readonly outputs: OutputSet;
  readonly calls: CallTable;
  readonly #trail: Trail;

  /** Without a summary it is empty. */
  constructor(rows: PastRows, totals: Totals, summary = emptySummary()) {
    const trail = (this.#trail = new Trail(rows, { ...summary.trail }));
    this.inputs = new InputList(trail, { ...summary.inputs }, totals);
    this.inbox = new InboxQueue(rows, { ...summary.inbox });
    this.outputs = new OutputSet(trail, summary.outputs);
    this.calls = new CallTable(trail, summary.calls);
  }

  static ofWhole(rows: PastRows, totals: Totals, whole: Lists): HeldPast {
    const past = new HeldPast(rows, totals);
    for (const input of whole.inputs) past.inputs.restore(input);
    for (const item of whole.inbox) past.inbox.push(item);
    for (const output of whole.outputs) past.outputs.add(output);
    for (const call of whole.calls) past.calls.save(call);
    past.#trail.sortByTime();
    return past;
  }

  get firstKeptInput(): number {
    return this.inputs.summary.keptFrom;
  }

  get extent(): TrailExtent {
    return { ...this.#trail.extent };
  }

  get summary(): PastSummary {
    const { inputs, inbox, outputs, calls } = this;
    return {
      ...{ trail: this.extent, inputs: { ...inputs.summary }, inbox: { ...inbox.summary } },
      ...{ outputs: outputs.size, calls: calls.summary },
    };
  }

  /** Whether it has ever been flushed. */
  get hasRows(): boolean {
    return this.#trail.flushed > 0;
  }

  /** What a whole row holds of it. */
  get lists(): Lists {
    invariant(!this.hasRows, 'an instance never goes back into one row');
    const done = this.#trail.fresh.filter((entry) => entry.kind === 'call');
    const calls = [...done, ...this.calls.ordered()].sort((a, b) => a.order - b.order).map(({ call }) => call);
    return { inputs: this.inputs.fresh, inbox: this.inbox.fresh, outputs: [...this.outputs.fresh.values()], calls };
  }

  latest(limit: number): TrailEntry[] {
    const entries: TrailEntry[] = [];
    for (const place of keptPlaces(latestOf(this.#trail.extent, limit))) entries.push(this.#entryAt(place));
    for (const { order, call } of this.calls.ordered())
      entries.push({ kind: 'call', order, call: without(call, 'request') });
    return entries;
  }

  dropBefore(inputIndex: number): void {
    const { extent, rows } = this.#trail;
    invariant(inputIndex < this.inputs.length, 'the latest input is never dropped');
    if (inputIndex <= this.firstKeptInput) return;
    this.#flushTrail();
    for (; ; extent.keptFrom += 1) {
      const entry = this.#entryAt(extent.keptFrom);
      if (entry.kind === 'input' && entry.index === inputIndex) return;
      if (entry.kind === 'input') this.inputs.dropped(entry.sizeBytes);
      rows.removeEntry(extent.keptFrom, entry);
    }
  }

  /** Makes the past of a whole row the same on all members, so that it can be flushed. */
  split(): void {
    this.#trail.sortByTime();
    this.inbox.renumber();
  }

  /** Hands the tables all that has changed, and lets go of it. */
  flush(): void {
    this.#flushTrail();
    this.inbox.flush();
    this.calls.flush();
  }

  /** For an instance that closes. Its outputs stay in memory, since a slow engine's are still compared with them. */
  removeRows(): void {
    const { extent, rows, flushed } = this.#trail;
    for (const place of keptPlaces({ ...extent, length: flushed })) {
      const entry = this.#entryAt(place);
      if (entry.kind === 'output') this.outputs.fresh.set(entry.output.key, entry.output);
      rows.removeEntry(place, entry);
    }
  }

  /** For an instance that closes with too many rows to remove at once. All members must leave the same ones. */
  leaveRows(): void {
    this.flush();
    this.#trail.isLeftBehind = true;
  }

  #flushTrail(): void {
    this.inputs.flush();
    this.#trail.flush();
    this.outputs.fresh.clear();
    this.calls.fresh.clear();
  }

  #entryAt(place: number): TrailEntry {
    const entry = this.#trail.at(place);
    invariant(entry, 'each kept entry of a trail has a row');
    return entry;
  }
}

function emptySummary(): PastSummary {
  return {
    trail: { keptFrom: FIRST_STEP_ENTRIES, length: 0 },
    inputs: { length: 0, keptFrom: 1, bytes: 0, callerDepth: 0, hasWaited: false, lastAt: 0 },
    inbox: { start: 0, end: 0 },
    outputs: 0,
    calls: { made: 0, open: 0 },
  };
}
