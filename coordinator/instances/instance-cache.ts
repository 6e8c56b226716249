import type { HeldInstance } from './past.js';

/**
 * The instances that are in memory. One at rest stays only while some other part holds it, such as its run, so that
 * there are never two objects for one instance.
 */
export class InstanceCache {
  readonly awake = new Map<number, HeldInstance>();
  readonly #resting = new Map<number, WeakRef<HeldInstance>>();
  readonly #registry = new FinalizationRegistry<number>((number) => {
    if (!this.#resting.get(number)?.deref()) this.#resting.delete(number);
  });

  get(number: number): HeldInstance | undefined {
    return this.awake.get(number) ?? this.#resting.get(number)?.deref();
  }

  *all(): Generator<HeldInstance> {
    yield* this.awake.values();
    for (const [number, reference] of this.#resting) {
      const instance = reference.deref();
      if (instance && !this.awake.has(number)) yield instance;
    }
  }

  wake(instance: HeldInstance): void {
    this.awake.set(instance.number, instance);
  }

  /** The tables must hold all of it. */
  rest(instance: HeldInstance): void {
    const { number } = instance;
    this.awake.delete(number);
    if (this.#resting.get(number)?.deref() === instance) return;
    this.#resting.set(number, new WeakRef(instance));
    this.#registry.register(instance, number);
  }

  delete(number: number): void {
    this.awake.delete(number);
    this.#resting.delete(number);
  }
}
