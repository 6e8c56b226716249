import type { Instance } from '../../coordinator/model.js';
import { firstVotersOf, isVoter, votersOf } from '../../coordinator/quorum.js';
import { isBusy } from '../../coordinator/state.js';
import type { Context } from '../context.js';
import type { Liveness } from '../membership/liveness.js';

export const SPARE_REVIEW_MS = 50;
/** An instance that stands still for this long is taken up: it may lack a vote, and if it only waits there is time. */
const PATIENCE_MS = 200;
/** A longer history would make taking it up slow. */
const MAX_INPUTS = 32;
/** After an instance has lacked a vote, nothing is held back for this long, or until the others agree alone again. */
const ALERT_MS = 3000;

/** How many inputs a spare engine still takes. Light load is then run in full, and it stays warm and checked. */
export interface Allowance {
  burst: number;
  perSecond: number;
}
export const SPARE_ALLOWANCE: Allowance = { burst: 30, perSecond: 2 };

/**
 * Lets an engine rest while enough others give the votes, for replicas that share processors. It only delays when this
 * engine begins an instance, as a slow engine would, so no guarantee depends on it.
 */
export class Spare {
  /** The instances that are held back, and when each last moved. */
  private readonly held = new Map<number, number>();
  /** The instances that are run on the allowance, and how many of their inputs it has paid for. */
  private readonly paid = new Map<number, number>();
  /** The instances that are run only because of an alert, and the replicas that they would have been left to. */
  private readonly covered = new WeakMap<Instance, string[]>();
  private newest = 0;
  private areAllSound = false;
  private alertUntil = -Infinity;
  private saved = { inputs: Infinity, at: 0 };

  constructor(
    private readonly context: Context,
    private readonly liveness: Liveness,
    private readonly allowance: Allowance,
    private readonly run: (instance: Instance) => void,
  ) {}

  /** Passes on each change of an instance, unless that instance is held back. */
  look(instance: Instance): void {
    const { number } = instance;
    const isNew = number > this.newest && instance.outputs.size === 0;
    this.newest = Math.max(this.newest, number);
    this.charge(instance);
    const isShort = !instance.ended && !instance.setAside && instance.inputs.length <= MAX_INPUTS;
    if (isShort && (this.held.has(number) || (isNew && this.mayRest(instance)))) {
      this.held.set(number, this.context.clock.elapsed());
    } else this.release(instance);
  }

  logged(instance: Instance, key: string): void {
    const firstVoters = this.covered.get(instance);
    const isAgreedAlone = firstVoters && instance.outputs.get(key)?.voters.every((id) => firstVoters.includes(id));
    if (isAgreedAlone) this.alertUntil = -Infinity;
  }

  review(): void {
    const { state, clock, id } = this.context;
    const isSound = (member: { id: string }) => this.liveness.of(member.id)?.condition === 'sound';
    this.areAllSound = isVoter(state.group, id) && votersOf(state.group).every(isSound);
    const now = clock.elapsed();
    for (const [number, movedAt] of this.held) {
      const instance = state.instances.get(number);
      const isStill = now - movedAt >= PATIENCE_MS;
      if (instance && isStill && lacksOutput(instance)) this.alertUntil = now + ALERT_MS;
      if (!instance) this.held.delete(number);
      else if (isStill || !this.isCalm) this.release(instance);
    }
  }

  /** A rebuild takes up every open instance. */
  reset(): void {
    this.held.clear();
    this.paid.clear();
  }

  private get isCalm(): boolean {
    return this.areAllSound && this.context.clock.elapsed() >= this.alertUntil;
  }

  private release(instance: Instance): void {
    this.held.delete(instance.number);
    this.run(instance);
  }

  private mayRest(instance: Instance): boolean {
    if (!this.areAllSound) return false;
    const { state, id } = this.context;
    const firstVoters = firstVotersOf(state.group, state.requests.get(instance.id)?.origin);
    if (firstVoters.includes(id)) return false;
    if (this.isCalm) return !this.takeAllowance(instance);
    this.covered.set(instance, firstVoters);
    return false;
  }

  private takeAllowance({ number }: Instance): boolean {
    const at = this.context.clock.elapsed();
    const { burst, perSecond } = this.allowance;
    this.saved = { inputs: Math.min(burst, this.saved.inputs + ((at - this.saved.at) * perSecond) / 1000), at };
    if (this.saved.inputs < 1) return false;
    this.saved.inputs -= 1;
    this.paid.set(number, 1);
    return true;
  }

  /** An instance that has begun is run to its end, so the allowance may be overdrawn, by at most one burst. */
  private charge({ number, inputs, ended }: Instance): void {
    const paid = this.paid.get(number);
    if (paid === undefined) return;
    this.saved.inputs = Math.max(-this.allowance.burst, this.saved.inputs - (inputs.length - paid));
    if (ended) this.paid.delete(number);
    else this.paid.set(number, inputs.length);
  }
}

function lacksOutput(instance: Instance): boolean {
  return instance.stepped ? isBusy(instance) : [...instance.calls.values()].every((call) => call.state === 'done');
}
