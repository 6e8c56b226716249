/** An instance's inputs, inbox and outputs. Each holds in memory only what came since the last flush. */
import { bodiesOfInput, sizeOf } from '../bodies.js';
import { CARRY_ON, type Input } from '../messages.js';
import type { AgreedOutput, Inbox, InboxItem, Inputs, Outputs, PastSummary, TracedInput } from '../model.js';
import type { PastRows } from './past-rows.js';
import type { Trail } from './trail.js';

/** A sum over all open instances. */
export interface Totals {
  inputBytes: number;
}

export class InputList implements Inputs {
  readonly summary: PastSummary['inputs'];
  fresh: Input[] = [];
  readonly #trail: Trail;
  readonly #totals: Totals;

  constructor(trail: Trail, summary: PastSummary['inputs'], totals: Totals) {
    this.#trail = trail;
    this.summary = summary;
    this.#totals = totals;
  }

  get length(): number {
    return this.summary.length;
  }

  get bytes(): number {
    return this.summary.bytes;
  }

  get callerDepth(): number {
    return this.summary.callerDepth;
  }

  get hasWaited(): boolean {
    return this.summary.hasWaited;
  }

  get lastAt(): number {
    return this.summary.lastAt;
  }

  at(index: number): Input | undefined {
    const flushed = this.length - this.fresh.length;
    return index < flushed ? this.#trail.rows.input(index) : this.fresh[index - flushed];
  }

  push(input: Input): void {
    this.#totals.inputBytes += this.restore(input);
  }

  /** Adds an input that the totals have counted already. Returns its size. */
  restore(input: Input): number {
    const { summary } = this;
    const index = summary.length++;
    const sizeBytes = bodiesOfInput(input).reduce((sum, body) => sum + sizeOf(body), 0);
    const isWait = input.kind === 'request' || (input.kind === 'timer' && input.wait !== CARRY_ON.wait);
    if (index > 0) summary.hasWaited ||= isWait;
    else if (input.kind === 'request') summary.callerDepth = input.request.caller?.depth ?? 0;
    summary.bytes += sizeBytes;
    summary.lastAt = input.at;
    const traced = describe(input);
    if (input.activity !== undefined) traced.activity = input.activity;
    this.fresh.push(input);
    this.#trail.append({ kind: 'input', index, sizeBytes, input: traced });
    return sizeBytes;
  }

  /** The oldest kept input but the very first has lost its row. */
  dropped(sizeBytes: number): void {
    this.summary.keptFrom += 1;
    this.summary.bytes -= sizeBytes;
    this.#totals.inputBytes -= sizeBytes;
  }

  flush(): void {
    const flushed = this.length - this.fresh.length;
    for (const [offset, input] of this.fresh.entries()) this.#trail.rows.putInput(flushed + offset, input);
    this.fresh = [];
  }
}

function describe(input: Input): TracedInput {
  const { kind, at } = input;
  switch (input.kind) {
    case 'request':
      return { kind, at, name: input.request.id, operation: input.request.operation, keys: input.request.keys };
    case 'outcome':
      return { kind, at, name: input.call };
    case 'timer':
      return { kind, at, name: input.wait };
    case 'cancel':
      return { kind, at, name: '' };
  }
}

export class InboxQueue implements Inbox {
  readonly summary: PastSummary['inbox'];
  fresh: InboxItem[] = [];
  readonly #rows: PastRows;

  constructor(rows: PastRows, summary: PastSummary['inbox']) {
    this.#rows = rows;
    this.summary = summary;
  }

  get length(): number {
    return this.summary.end - this.summary.start;
  }

  get first(): InboxItem | undefined {
    return this.length > this.fresh.length ? this.#rows.inboxItem(this.summary.start) : this.fresh[0];
  }

  push(item: InboxItem): void {
    this.fresh.push(item);
    this.summary.end += 1;
  }

  shift(): void {
    if (this.length > this.fresh.length) this.#rows.removeInboxItem(this.summary.start++);
    else if (this.fresh.shift()) this.summary.start += 1;
  }

  clear(): void {
    while (this.length > 0) this.shift();
  }

  /** A whole row does not say how many items have passed, so they are counted anew before the first flush. */
  renumber(): void {
    Object.assign(this.summary, { start: 0, end: this.fresh.length });
  }

  flush(): void {
    const flushed = this.summary.end - this.fresh.length;
    for (const [offset, item] of this.fresh.entries()) this.#rows.putInboxItem(flushed + offset, item);
    this.fresh = [];
  }
}

export class OutputSet implements Outputs {
  size: number;
  /** Those that have no row. */
  readonly fresh = new Map<string, AgreedOutput>();
  readonly #trail: Trail;

  constructor(trail: Trail, size: number) {
    this.#trail = trail;
    this.size = size;
  }

  get areAllKept(): boolean {
    return this.#trail.isComplete;
  }

  has(key: string): boolean {
    return this.fresh.has(key) || this.#trail.placeOf('output', key) !== undefined;
  }

  get(key: string): AgreedOutput | undefined {
    const entry = this.fresh.has(key) ? undefined : this.#trail.find('output', key);
    return entry?.kind === 'output' ? entry.output : this.fresh.get(key);
  }

  add(output: AgreedOutput): void {
    this.size += 1;
    this.fresh.set(output.key, output);
    this.#trail.append({ kind: 'output', output });
  }
}
