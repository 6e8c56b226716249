import type { TrailEntry, TrailExtent } from '../model.js';
import { FIRST_STEP_ENTRIES, type Named, type PastRows } from './past-rows.js';

/** An instance's trail. Entries stay in memory until a flush, so an instance that is over soon never gets a row. */
export class Trail {
  readonly rows: PastRows;
  readonly extent: TrailExtent;
  /** Its instance has closed, and its rows may be cleared away at any time. */
  isLeftBehind = false;
  #fresh: TrailEntry[] = [];

  constructor(rows: PastRows, extent: TrailExtent) {
    this.rows = rows;
    this.extent = extent;
  }

  /** The newest entries, which have no rows yet. */
  get fresh(): readonly TrailEntry[] {
    return this.#fresh;
  }

  /** How many entries have been flushed. */
  get flushed(): number {
    return this.extent.length - this.#fresh.length;
  }

  get isComplete(): boolean {
    return this.extent.keptFrom === FIRST_STEP_ENTRIES && !this.isLeftBehind;
  }

  append(entry: TrailEntry): void {
    this.#fresh.push(entry);
    this.extent.length += 1;
  }

  at(place: number): TrailEntry | undefined {
    return place < this.flushed ? this.rows.entry(place) : this.#fresh[place - this.flushed];
  }

  /** Looks among the flushed entries only. */
  placeOf(kind: Named, name: string): number | undefined {
    return this.flushed > 0 ? this.rows.placeOf(kind, name) : undefined;
  }

  find(kind: Named, name: string): TrailEntry | undefined {
    const place = this.placeOf(kind, name);
    return place === undefined ? undefined : this.rows.entry(place);
  }

  flush(): void {
    for (const [offset, entry] of this.#fresh.entries()) this.rows.putEntry(this.flushed + offset, entry);
    this.#fresh = [];
  }

  /**
   * A whole row does not say in which order its inputs, outputs and calls came, and a member that has not restarted
   * knows more than one that has. So before the first flush all take the order that the times suggest.
   */
  sortByTime(): void {
    const outputs = this.#fresh.filter(({ kind }) => kind === 'output');
    const inputs = this.#fresh.filter(({ kind }) => kind === 'input');
    const calls = this.#fresh.filter((entry) => entry.kind === 'call').sort((a, b) => a.order - b.order);
    const steps = inputs.flatMap((input, index) => [input, ...outputs.slice(index, index + 1)]);
    this.#fresh = [...steps, ...outputs.slice(inputs.length), ...calls].sort((a, b) => timeOf(a) - timeOf(b));
  }
}

function timeOf(entry: TrailEntry): number {
  if (entry.kind === 'call') return entry.call.changedAt;
  return entry.kind === 'input' ? entry.input.at : entry.output.at;
}
