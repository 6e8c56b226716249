import type { Instance } from '../../coordinator/model.js';

/** The last of these must be a crash of an engine that had nothing else to do. */
const MAX_CRASHES = 3;
const MAX_PROVEN_FAILURES = 2;
/** However many other runs fail beside it, an instance that never gets past the same input is not tried for ever. */
const MAX_FAILURES = 8;

interface Suspicion {
  crashes: number;
  hasCrashedAlone: boolean;
  failures: number;
  /** The failures for which nothing else can be to blame. */
  provenFailures: number;
  /** How many inputs the instance had at its last failure. */
  inputs: number;
  /** It has crashed or failed among others, and has not run through since. */
  isOnTrial: boolean;
  reason: string;
}

/** What else went on in the engine while a run failed. */
export interface Circumstances {
  hadRivals: boolean;
  /** What `failureCount` was when the run's turn began. */
  failuresBefore: number;
}

/**
 * Gathers the evidence against instances, so that one which always breaks the engine is not replayed for ever. Being there
 * when something goes wrong is no evidence. It only makes an instance a suspect, which is then tried apart from the others.
 */
export class Suspects {
  readonly #records = new Map<number, Suspicion>();
  #failureCount = 0;

  /** How many runs have failed, of any instance. */
  get failureCount(): number {
    return this.#failureCount;
  }

  /** Suspects run one at a time, so that the next mishap tells which of them is the cause. */
  has(number: number): boolean {
    return this.#records.get(number)?.isOnTrial ?? false;
  }

  /** Whether one more crash would set it aside, so that it must have the engine to itself. */
  mustRunAlone(number: number): boolean {
    return (this.#records.get(number)?.crashes ?? 0) >= MAX_CRASHES - 1;
  }

  /** The engine failed while it was working on these instances. */
  crashed(instances: Instance[]): void {
    for (const instance of instances) {
      const record = this.#recordOf(instance, 'the engines fail whenever they run it');
      record.crashes += 1;
      record.hasCrashedAlone = instances.length === 1;
      record.isOnTrial = true;
    }
  }

  /**
   * The run broke, and the engine lives. That is the instance's doing if no other run broke meanwhile, and it either ran
   * alone or has failed here before. With no circumstances, the failure speaks for itself.
   */
  failed(instance: Instance, reason: string, circumstances?: Circumstances): void {
    const record = this.#recordOf(instance, reason);
    const isProven =
      !circumstances ||
      (circumstances.failuresBefore === this.#failureCount && (!circumstances.hadRivals || record.failures > 0));
    this.#failureCount += 1;
    record.failures += 1;
    record.inputs = instance.inputs.length;
    if (isProven) record.provenFailures += 1;
    else record.isOnTrial = true;
  }

  reasonToSurrender(instance: Instance): string | undefined {
    const record = this.#records.get(instance.number);
    if (!record) return undefined;
    const killsEngines = record.crashes >= MAX_CRASHES && record.hasCrashedAlone;
    const cannotRun = record.provenFailures >= MAX_PROVEN_FAILURES || record.failures >= MAX_FAILURES;
    return killsEngines || cannotRun ? record.reason : undefined;
  }

  /**
   * The engine got through the instance's inputs. Its failures are forgiven only at a later input, since a run can still
   * fail after it has gone idle. Returns whether it was a suspect.
   */
  acquit({ number, inputs }: Instance): boolean {
    const record = this.#records.get(number);
    if (!record || inputs.length > record.inputs) return this.forget(number);
    const wasSuspect = record.isOnTrial;
    record.crashes = 0;
    record.isOnTrial = false;
    return wasSuspect;
  }

  /** Returns whether it was a suspect. */
  forget(number: number): boolean {
    const wasSuspect = this.has(number);
    this.#records.delete(number);
    return wasSuspect;
  }

  /** At a rebuild only suspicions of a crash carry over. */
  keepOnly(open: { has(number: number): boolean }): void {
    for (const [number, record] of this.#records) {
      record.failures = record.provenFailures = 0;
      if (!open.has(number) || record.crashes === 0) this.#records.delete(number);
    }
  }

  #recordOf({ number }: Instance, reason: string): Suspicion {
    const clean = { crashes: 0, hasCrashedAlone: false, failures: 0, provenFailures: 0, inputs: 0, isOnTrial: false };
    const record = { ...clean, ...this.#records.get(number), reason };
    this.#records.set(number, record);
    return record;
  }
}
