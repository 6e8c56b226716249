/** Lets a limited number of tasks of each name run at once. The others wait in the order of their coming. */
export class Turnstile {
  readonly #byName = new Map<string, { running: number; waiting: (() => void)[] }>();

  async pass<T>(name: string, limit: number, task: () => Promise<T>): Promise<T> {
    const gate = this.#byName.get(name) ?? { running: 0, waiting: [] };
    this.#byName.set(name, gate);
    if (gate.running < limit) gate.running += 1;
    else await new Promise<void>((resolve) => gate.waiting.push(resolve));
    try {
      return await task();
    } finally {
      const next = gate.waiting.shift();
      if (next) next();
      else if (--gate.running === 0) this.#byName.delete(name);
    }
  }
}
