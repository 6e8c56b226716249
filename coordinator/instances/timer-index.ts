export interface Timer {
  instance: number;
  dueAt: number;
}

export type TimersView = Pick<TimerIndex, 'first' | 'due'>;

/** The next due time of each instance that has one, in a binary heap. */
export class TimerIndex {
  readonly #heap: Timer[] = [];
  readonly #places = new Map<number, number>();

  get first(): Readonly<Timer> | undefined {
    return this.#heap[0];
  }

  /** Without a time, it removes the instance's timer. */
  set(instance: number, dueAt: number | undefined): void {
    const place = this.#places.get(instance);
    if (dueAt !== undefined) return this.#settle({ instance, dueAt }, place ?? this.#heap.length);
    if (place === undefined) return;
    this.#places.delete(instance);
    const last = this.#heap.pop();
    if (last && place < this.#heap.length) this.#settle(last, place);
  }

  /** The earliest timers that are due at a time, in order. */
  due(time: number, limit: number): Timer[] {
    const found: Timer[] = [];
    for (let next; found.length < limit && (next = this.first) && next.dueAt <= time;) {
      found.push(next);
      this.set(next.instance, undefined);
    }
    for (const { instance, dueAt } of found) this.set(instance, dueAt);
    return found;
  }

  /** Moves a timer up or down from a free place, to where it belongs. */
  #settle(timer: Timer, from: number): void {
    let place = from;
    for (let parent; place > 0 && (parent = this.#heap[(place - 1) >> 1]) && precedes(timer, parent);) {
      this.#put(parent, place);
      place = (place - 1) >> 1;
    }
    for (;;) {
      const [left, right] = [this.#heap[2 * place + 1], this.#heap[2 * place + 2]];
      const child = left && right && precedes(right, left) ? right : left;
      if (!child || !precedes(child, timer)) return this.#put(timer, place);
      this.#put(child, place);
      place = 2 * place + (child === left ? 1 : 2);
    }
  }

  #put(timer: Timer, place: number): void {
    this.#heap[place] = timer;
    this.#places.set(timer.instance, place);
  }
}

function precedes(one: Timer, other: Timer): boolean {
  return one.dueAt < other.dueAt || (one.dueAt === other.dueAt && one.instance < other.instance);
}
