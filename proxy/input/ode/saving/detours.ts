import type { Saving } from '../../../../common/sites.js';
import { byPlace, type Exchange } from '../exchange.js';
import type { Park } from '../parks.js';
import type { StartAnswer } from '../run.js';
import type { SavedThread, SavedValue } from './state.js';
import { labelOf, valuesIn } from './text.js';

/** Takes the place of a step while an instance hands over its state or begins from one. None of the author's code runs. */
export interface Detour {
  /** Every thread waits. These exchanges are new since the last time. */
  rested(arrived: Exchange[], dead: Exchange[]): void;
  answered(answer: StartAnswer): void;
  /** The instance has done something else than it was told. */
  strayed(): void;
}

interface UnwindingDeps {
  saving: Saving;
  /** Has a thread throw the fault `save`, or lets it go on. */
  raise(exchange: Exchange): void;
  answer(exchange: Exchange): void;
  done(threads: SavedThread[], values: SavedValue[]): void;
  failed(): void;
}

/** Takes the threads of an instance out of their scopes, one at a time, until the instance ends with its values. */
export class Unwinding implements Detour {
  readonly #deps: UnwindingDeps;
  readonly #threads: SavedThread[];
  readonly #toRaise: Exchange[];
  /** Lanes that have saved their part, and wait until no other can be cut short by their end. */
  #saved: Exchange[] = [];

  constructor(parks: Park[], deps: UnwindingDeps) {
    this.#deps = deps;
    this.#threads = parks.map(({ exchange, id, dueTimes }) => ({ ...this.#threadAt(exchange), id, dueTimes }));
    this.#toRaise = parks.map(({ exchange }) => exchange);
  }

  goOn(): void {
    const thread = this.#toRaise.shift();
    if (thread) return this.#deps.raise(thread);
    const innermost = this.#saved.sort((one, other) => one.lanes.length - other.lanes.length).pop();
    return innermost ? this.#deps.answer(innermost) : this.strayed();
  }

  rested(arrived: Exchange[], dead: Exchange[]): void {
    if (dead.some((each) => this.#toRaise.includes(each))) return this.strayed();
    this.#saved = this.#saved.filter((each) => !dead.includes(each));
    for (const exchange of arrived.sort(byPlace)) {
      if (exchange.site.kind === 'saved') this.#saved.push(exchange);
      else if (this.#waitedForLinks(exchange)) {
        this.#threads.push(this.#threadAt(exchange));
        this.#toRaise.push(exchange);
      } else return this.strayed();
    }
    this.goOn();
  }

  answered({ envelope }: StartAnswer): void {
    const values = envelope && !envelope.fault && valuesIn(envelope.bytes, this.#threads, this.#deps.saving);
    return values ? this.#deps.done(this.#threads, values) : this.strayed();
  }

  strayed(): void {
    this.#deps.failed();
  }

  #waitedForLinks({ site, number }: Exchange): boolean {
    return site.kind === 'turn' && this.#deps.saving.rests.some((rest) => rest.site === number);
  }

  #threadAt({ number, lanes }: Exchange): SavedThread {
    const place = this.#deps.saving.rests.find(({ site }) => site === number)?.place;
    return { site: number, lanes, place, dueTimes: [] };
  }
}

/** Waits until a new instance has come to rest, and checks that its threads are exactly where the saved ones were. */
export class Resuming implements Detour {
  readonly #threads: SavedThread[];
  readonly #done: (parks: Park[]) => void;
  readonly strayed: () => void;

  constructor(threads: SavedThread[], done: (parks: Park[]) => void, failed: () => void) {
    this.#threads = threads;
    this.#done = done;
    this.strayed = failed;
  }

  rested(arrived: Exchange[]): void {
    const byLabel = new Map(arrived.map((exchange) => [exchange.place, exchange]));
    const parks: Park[] = [];
    for (const { site, lanes, id, dueTimes } of this.#threads) {
      if (id === undefined) continue;
      const exchange = byLabel.get(labelOf(site, lanes));
      if (!exchange) return this.strayed();
      parks.push({ exchange, id, dueTimes });
    }
    return parks.length === arrived.length ? this.#done(parks) : this.strayed();
  }

  answered(): void {
    this.strayed();
  }
}
