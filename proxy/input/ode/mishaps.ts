const REMEMBERED_INSTANCES = 10_000;

/**
 * ODE reports its own troubles, such as a connection that broke, just as it reports a message that it can never write or
 * read. Only the second kind happens on every engine, and again in a replay. So an instance's first is not believed.
 */
export class Mishaps {
  /** Oldest first. */
  readonly #instances = new Set<number>();

  /** Notes one, and says whether the instance has had none before. */
  isFirstOf(instance: number): boolean {
    if (this.#instances.has(instance)) return false;
    this.#instances.add(instance);
    const [oldest = instance] = this.#instances;
    if (this.#instances.size > REMEMBERED_INSTANCES) this.#instances.delete(oldest);
    return true;
  }
}
