const MAX_STEPS_AT_ONCE = 100_000;

const isBefore = (a, b) => a.at < b.at || (a.at === b.at && a.order < b.order);

/** Resolves once every promise that can settle has, since ticks run only when no microtask is left. */
const promisesSettled = () => new Promise((resolve) => process.nextTick(resolve));

/** Simulated time: a heap of tasks, run one at a time. */
export class Scheduler {
  now = 0;
  steps = 0;
  #heap = [];
  #order = 0;
  #timeMovedAtStep = 0;

  /** Returns the function that cancels it. */
  after(delayMs, task) {
    const event = { at: this.now + Math.max(0, delayMs), order: this.#order++, task };
    const heap = this.#heap;
    let index = heap.length;
    for (let parent; index > 0 && isBefore(event, heap[(parent = (index - 1) >> 1)]); index = parent) {
      heap[index] = heap[parent];
    }
    heap[index] = event;
    return () => (event.task = undefined);
  }

  sleep(delayMs) {
    return new Promise((resolve) => this.after(delayMs, resolve));
  }

  /** Runs until `isDone()`, which it returns, or for at most `limitMs`. */
  async run(limitMs, isDone = () => false) {
    const end = this.now + limitMs;
    await Promise.resolve();
    await promisesSettled();
    while (!isDone()) {
      if (!(this.#heap[0]?.at <= end)) {
        this.now = end;
        return false;
      }
      const { at, task } = this.#pop();
      if (!task) continue;
      if (at > this.now) this.#timeMovedAtStep = this.steps;
      if (this.steps - this.#timeMovedAtStep > MAX_STEPS_AT_ONCE) throw new Error('something spins: time stands still');
      this.now = at;
      this.steps += 1;
      task();
      await promisesSettled();
    }
    return true;
  }

  #pop() {
    const heap = this.#heap;
    const [first, last] = [heap[0], heap.pop()];
    if (heap.length === 0) return first;
    let index = 0;
    for (let child = 1; child < heap.length; index = child, child = 2 * index + 1) {
      if (child + 1 < heap.length && isBefore(heap[child + 1], heap[child])) child += 1;
      if (!isBefore(heap[child], last)) break;
      heap[index] = heap[child];
    }
    heap[index] = last;
    return first;
  }
}
