import type { Instance } from '../../coordinator/model.js';
import { isBusy } from '../../coordinator/state.js';
import type { Clock } from '../ports/clock.js';
import { Rate } from '../rate.js';

/** The group is given as much work as it gets through in this time. That is how long a request queues for engines in all. */
const TARGET_DELAY_MS = 500;
/** A step that is open for this long is stuck and not queued, so it must not keep other requests out. */
const STUCK_MS = 5000;
/** Engines that have answered fewer requests are still getting faster, so their speed says nothing yet. */
const WARM_AFTER_REQUESTS = 200;

/** An input for which the log has no output yet. */
interface Step {
  process: string;
  inputs: number;
  isOfRequest: boolean;
  since: number;
}

interface Deps {
  clock: Pick<Clock, 'elapsed'>;
  workload: { readonly leastSlots: number };
}

/**
 * The work that the group has taken on and not yet done. It is read from the log, so it shows the speed of a majority
 * and the load from all gateways, whatever this replica's own engine does. Timers are left out: they wait for requests.
 */
export class Backlog {
  readonly #deps: Deps;
  /** By instance, oldest first. */
  readonly #steps = new Map<number, Step>();
  readonly #countsByProcess = new Map<string, number>();
  readonly #requests: Rate;
  #count = 0;
  #requestsDone = 0;

  constructor(deps: Deps) {
    this.#deps = deps;
    this.#requests = new Rate(deps.clock.elapsed());
  }

  get isWarm(): boolean {
    return this.#requestsDone >= WARM_AFTER_REQUESTS;
  }

  countOf(process: string): number {
    return this.#countsByProcess.get(process) ?? 0;
  }

  /** Whether one more request may be logged. A process always gets its equal share, even if others take more than theirs. */
  hasRoomFor(process: string, multiple = 1): boolean {
    const limit = multiple * Math.max(2 * this.#deps.workload.leastSlots, this.#requests.within(TARGET_DELAY_MS));
    const own = this.countOf(process);
    return this.#count < limit || own * this.#countsByProcess.size < limit;
  }

  /** A request counts from when it is on its way to the log. The caller takes it back once it is folded. */
  add(process: string, count: 1 | -1): void {
    const own = this.countOf(process) + count;
    this.#count += count;
    if (own > 0) this.#countsByProcess.set(process, own);
    else this.#countsByProcess.delete(process);
  }

  /** The instance has changed. */
  look(instance: Instance): void {
    const { number, process, inputs } = instance;
    const [step, isOwing] = [this.#steps.get(number), owesOutput(instance)];
    if (step && isOwing && step.inputs === inputs.length) return;
    if (step) this.#remove(number, step);
    if (step?.isOfRequest) {
      this.#requests.count();
      this.#requestsDone += 1;
    }
    if (!isOwing) return;
    const kind = inputs.length === 1 ? 'request' : inputs.at(inputs.length - 1)?.kind;
    if (kind === 'timer') return;
    const since = this.#deps.clock.elapsed();
    this.#steps.set(number, { process, inputs: inputs.length, isOfRequest: kind === 'request', since });
    this.add(process, 1);
  }

  tick(): void {
    const now = this.#deps.clock.elapsed();
    this.#requests.update(now);
    for (const [number, step] of this.#steps) {
      if (now - step.since < STUCK_MS) return;
      this.#remove(number, step);
    }
  }

  #remove(number: number, { process }: Step): void {
    this.#steps.delete(number);
    this.add(process, -1);
  }
}

/** Whether the instance waits for engines, and not for a partner, a request or an operator. */
function owesOutput(instance: Instance): boolean {
  if (instance.ended || instance.setAside) return false;
  return instance.stepped ? isBusy(instance) : instance.calls.awaitedCount + instance.inbox.length === 0;
}
