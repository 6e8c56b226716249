const REMEMBERED_INSTANCES = 1000;
/** The first failure may have been the engine's own mishap, which other replicas did not have. */
const FAILURES_TO_BELIEVE = 2;
/** Each thread costs a save about as much as a step costs. Beyond these few, the steps since the last state must pay for it. */
const FREE_THREADS = 16;
const STEPS_PER_THREAD = 2;

/** How often saving has failed at each step of an instance. */
type Failures = Map<number, number>;

/** Keeps an instance's failures from the run that met one for the run that replays it. */
export class FailedSaves {
  /** Oldest first. */
  readonly #byInstance = new Map<number, Failures>();

  leave(instance: number, failures: Failures): void {
    this.#byInstance.set(instance, failures);
    const [oldest = instance] = this.#byInstance.keys();
    if (this.#byInstance.size > REMEMBERED_INSTANCES) this.#byInstance.delete(oldest);
  }

  take(instance: number): Failures | undefined {
    const failures = this.#byInstance.get(instance);
    this.#byInstance.delete(instance);
    return failures;
  }
}

/**
 * At which steps a run tries to save. A failed attempt has used up the engine's instance and costs a replay, so the next
 * waits until the steps since the last state have doubled. An attempt fails on every replica alike, so all of them skip the
 * same steps.
 */
export class Attempts {
  readonly #failedSaves: FailedSaves;
  readonly #instance: number;
  #failures?: Failures;
  #savedAt = 0;
  #notBefore = 0;

  constructor(failedSaves: FailedSaves, instance: number) {
    this.#failedSaves = failedSaves;
    this.#instance = instance;
    this.#failures = failedSaves.take(instance);
  }

  isWorthIt(step: number, threads: number): boolean {
    if (step < this.#notBefore || (threads - FREE_THREADS) * STEPS_PER_THREAD > step - this.#savedAt) return false;
    if ((this.#failures?.get(step) ?? 0) < FAILURES_TO_BELIEVE) return true;
    this.#notBefore = 2 * step - this.#savedAt;
    return false;
  }

  saved(step: number): void {
    this.#savedAt = step;
  }

  failed(step: number): void {
    const failures = new Map([...(this.#failures ?? [])]);
    this.#failedSaves.leave(this.#instance, failures.set(step, (failures.get(step) ?? 0) + 1));
  }
}
