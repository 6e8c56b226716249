import { ANSWERS_PER_COUNT } from '../../../common/sites.js';

const WINDOW = 2 * ANSWERS_PER_COUNT;
const PATIENCE_MS = 2000;

/**
 * Gives an instance its answers no faster than it takes them. In ODE an answer that finds its instance busy spins on a
 * lock, so hundreds at once starve the one that holds it.
 */
export class AnswerWindow {
  readonly #onDrained: () => void;
  readonly #waiting: (() => void)[] = [];
  #given = 0;
  #taken = 0;
  /** A thread that was terminated never counts its answer. So when no count comes, the window grows. */
  #size = WINDOW;
  #timer?: NodeJS.Timeout;

  constructor(onDrained: () => void) {
    this.#onDrained = onDrained;
  }

  get hasWaiting(): boolean {
    return this.#waiting.length > 0;
  }

  give(answer: () => void): void {
    this.#waiting.push(answer);
    this.#serve();
  }

  counted(taken: number): void {
    this.#taken = Math.max(this.#taken, taken);
    this.#open();
  }

  close(): void {
    this.#waiting.length = 0;
    clearTimeout(this.#timer);
  }

  #open(): void {
    const hadWaiting = this.hasWaiting;
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#serve();
    if (hadWaiting && !this.hasWaiting) this.#onDrained();
  }

  #serve(): void {
    for (; this.hasWaiting && this.#given - this.#taken < this.#size; this.#given += 1) this.#waiting.shift()?.();
    if (!this.hasWaiting) return;
    this.#timer ??= setTimeout(() => {
      this.#size *= 2;
      this.#open();
    }, PATIENCE_MS);
  }
}
