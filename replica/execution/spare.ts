import type { Instance } from '../../coordinator/model.js';
import { firstVotersOf, isVoter, votersOf } from '../../coordinator/quorum.js';
import { isBusy } from '../../coordinator/state.js';
import type { Liveness } from '../peers/liveness.js';
import type { Clock } from '../ports/clock.js';
import type { Scheduler } from '../scheduler.js';
import type { View } from '../view.js';
import type { Runs } from './runs.js';

/** While some instance is deferred. */
const REVIEW_MS = 50;
/** A deferred instance that stands still for this long is run: either it lacks a vote, or there is time to spare. */
const PATIENCE_MS = 200;
/** A longer history would make its replay slow. */
const MAX_INPUTS = 32;
/** After an instance has lacked a vote, nothing is deferred for this long, or until the others agree alone again. */
const ALERT_MS = 3000;

/** How many inputs a spare engine still takes. Light load is then run in full, and it stays warm and checked. */
export interface Allowance {
  burst: number;
  perSecond: number;
}
export const SPARE_ALLOWANCE: Allowance = { burst: 30, perSecond: 2 };

interface Deps {
  id: string;
  clock: Clock;
  scheduler: Scheduler;
  view: View;
  liveness: Liveness;
  allowance: Allowance;
  runs: Runs;
}

/**
 * Lets an engine rest while enough others give the votes, for replicas that share processors. It only delays when this
 * engine begins an instance, as a slow engine would, so no guarantee depends on it.
 */
export class Spare {
  readonly #deps: Deps;
  /** The instances that this engine has not begun, and when each last moved. */
  readonly #deferred = new Map<number, number>();
  /** The instances that are run on the allowance, and how many of their inputs it has paid for. */
  readonly #paid = new Map<number, number>();
  /** The instances that are run only because of an alert, and the replicas that they would have been left to. */
  readonly #covered = new WeakMap<Instance, string[]>();
  #newest: number;
  #areAllSound = false;
  #isReviewDue = false;
  #alertUntil = -Infinity;
  #balance = { inputs: Infinity, at: 0 };

  constructor(deps: Deps) {
    this.#deps = deps;
    // The rebuild takes up every instance that is open now.
    this.#newest = deps.view.state.group.nextInstance - 1;
  }

  /** Passes on each change of an instance, unless that instance is deferred. */
  look(instance: Instance): void {
    const { number } = instance;
    const isNew = number > this.#newest && instance.outputs.size === 0;
    this.#newest = Math.max(this.#newest, number);
    this.#charge(instance);
    const isShort = !instance.ended && !instance.setAside && instance.inputs.length <= MAX_INPUTS;
    if (isShort && (this.#deferred.has(number) || (isNew && this.#mayRest(instance)))) {
      this.#deferred.set(number, this.#deps.clock.elapsed());
      this.#reviewSoon();
    } else this.#takeUp(instance);
  }

  /** Ends the alert when the first voters have agreed without this engine. */
  logged(instance: Instance, key: string): void {
    const firstVoters = this.#covered.get(instance);
    const isAgreedAlone = firstVoters && instance.outputs.get(key)?.voters.every((id) => firstVoters.includes(id));
    if (isAgreedAlone) this.#alertUntil = -Infinity;
  }

  review(): void {
    const { clock, id, view, liveness } = this.#deps;
    const { state } = view;
    const isSound = (member: { id: string }) => liveness.of(member.id)?.condition === 'sound';
    this.#areAllSound = isVoter(state.group, id) && votersOf(state.group).every(isSound);
    const now = clock.elapsed();
    for (const [number, movedAt] of this.#deferred) {
      const instance = state.instances.get(number);
      const isStill = now - movedAt >= PATIENCE_MS;
      if (instance && isStill && lacksOutput(instance)) this.#alertUntil = now + ALERT_MS;
      if (!instance) this.#deferred.delete(number);
      else if (isStill || !this.#isCalm) this.#takeUp(instance);
    }
  }

  #reviewSoon(): void {
    if (this.#isReviewDue || this.#deferred.size === 0) return;
    this.#isReviewDue = true;
    this.#deps.scheduler.after(REVIEW_MS, () => {
      this.#isReviewDue = false;
      this.review();
      this.#reviewSoon();
    });
  }

  get #isCalm(): boolean {
    return this.#areAllSound && this.#deps.clock.elapsed() >= this.#alertUntil;
  }

  #takeUp(instance: Instance): void {
    this.#deferred.delete(instance.number);
    this.#deps.runs.look(instance);
  }

  #mayRest(instance: Instance): boolean {
    const { id, view } = this.#deps;
    if (!this.#areAllSound) return false;
    const { state } = view;
    const firstVoters = firstVotersOf(state.group, state.requests.get(instance.id)?.origin);
    if (firstVoters.includes(id)) return false;
    if (this.#isCalm) return !this.#takeAllowance(instance);
    this.#covered.set(instance, firstVoters);
    return false;
  }

  #takeAllowance({ number }: Instance): boolean {
    const at = this.#deps.clock.elapsed();
    const { burst, perSecond } = this.#deps.allowance;
    this.#balance = {
      inputs: Math.min(burst, this.#balance.inputs + ((at - this.#balance.at) * perSecond) / 1000),
      at,
    };
    if (this.#balance.inputs < 1) return false;
    this.#balance.inputs -= 1;
    this.#paid.set(number, 1);
    return true;
  }

  /** An instance that has begun is run to its end, so the allowance may be overdrawn, by at most one burst. */
  #charge({ number, inputs, ended }: Instance): void {
    const paid = this.#paid.get(number);
    if (paid === undefined) return;
    this.#balance.inputs = Math.max(-this.#deps.allowance.burst, this.#balance.inputs - (inputs.length - paid));
    if (ended) this.#paid.delete(number);
    else this.#paid.set(number, inputs.length);
  }
}

function lacksOutput(instance: Instance): boolean {
  return instance.stepped ? isBusy(instance) : instance.calls.openCount === 0;
}
