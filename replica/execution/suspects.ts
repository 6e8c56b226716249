import type { Instance } from '../../coordinator/model.js';

const MAX_CRASHES = 3;
const MAX_FAILURES = 2;

interface Suspicion {
  crashes: number;
  failures: number;
  reason: string;
}

/** Counts how often each instance may have broken the engine, so that one which always does is not replayed for ever. */
export class Suspects {
  readonly #records = new Map<number, Suspicion>();

  /** Whether the instance was running when the engine crashed, and has not run through since. */
  has(number: number): boolean {
    return (this.#records.get(number)?.crashes ?? 0) > 0;
  }

  /** The engine failed while it was working on this instance. */
  crashed(instance: Instance): void {
    this.#recordOf(instance, 'the engines fail whenever they run it').crashes += 1;
  }

  /** The run broke, and the engine lives. */
  failed(instance: Instance, reason: string): void {
    this.#recordOf(instance, reason).failures += 1;
  }

  reasonToSurrender(instance: Instance): string | undefined {
    const record = this.#records.get(instance.number);
    return record && (record.crashes >= MAX_CRASHES || record.failures >= MAX_FAILURES) ? record.reason : undefined;
  }

  /** The engine got through the instance's inputs. Returns whether it was suspected of a crash. */
  acquit(number: number): boolean {
    const wasSuspect = this.has(number);
    const record = this.#records.get(number);
    if (record) record.crashes = 0;
    return wasSuspect;
  }

  /** Returns whether it was suspected of a crash. */
  forget(number: number): boolean {
    const wasSuspect = this.has(number);
    this.#records.delete(number);
    return wasSuspect;
  }

  /** At a rebuild only suspicions of a crash carry over. */
  keepOnly(open: ReadonlyMap<number, Instance>): void {
    for (const [number, record] of this.#records) {
      record.failures = 0;
      if (!open.has(number) || record.crashes === 0) this.#records.delete(number);
    }
  }

  #recordOf({ number }: Instance, reason: string): Suspicion {
    const record = { crashes: 0, failures: 0, ...this.#records.get(number), reason };
    this.#records.set(number, record);
    return record;
  }
}
