import { hasLabels, showLabels } from '../../coordinator/addresses.js';
import { keyOfCall, needsOperator, readyCall, type PlacedCall } from '../../coordinator/calls.js';
import { partnerSettings } from '../../coordinator/delivery.js';
import type { Failure } from '../../coordinator/entries.js';
import { awaitsTurn } from '../../coordinator/fold/outboxes.js';
import type { Output } from '../../coordinator/messages.js';
import type { Attempt, Instance } from '../../coordinator/model.js';
import { isPaused } from '../../coordinator/pauses.js';
import { isVoter, votersOf } from '../../coordinator/quorum.js';
import type { Liveness } from '../peers/liveness.js';
import type { Scheduler } from '../scheduler.js';
import type { View } from '../view.js';
import type { Attempts, Task } from './attempts.js';
import { leaseMsOf } from './sender.js';

interface Deps {
  id: string;
  startId: string;
  scheduler: Scheduler;
  view: View;
  liveness: Liveness;
  attempts: Attempts;
}

/** Decides, for each logged call, whether this replica must now send it, verify it, or give up on its sender. */
export class Calls {
  readonly #deps: Deps;
  /** The calls that are neither done, paused nor waiting for an operator. */
  readonly #active = new Map<string, PlacedCall>();
  /** Looked at only when the group or its units change, so that a long pause costs nothing. */
  readonly #paused = new Map<string, PlacedCall>();
  /** Cancels the timer of a call that waits for its next try. */
  readonly #wakeUps = new Map<string, () => void>();

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  start(): void {
    for (const placed of this.#deps.view.state.openCalls.inOrder({})) this.look(placed);
  }

  lookAtAll(): void {
    for (const placed of [...this.#active.values()]) this.look(placed);
  }

  reviewPaused(): void {
    for (const placed of [...this.#paused.values()]) this.look(placed);
  }

  /** Asks for the first attempt of each call in an output that is not yet logged, so that both share one record. */
  anticipate(instance: Instance, output: Output): void {
    for (const effect of output.effects) {
      if (effect.kind === 'call') this.#begin({ instance, call: readyCall(effect, 0) });
    }
  }

  look(placed: PlacedCall): void {
    const { view, scheduler, id, attempts } = this.#deps;
    const { call } = placed;
    const key = keyOfCall(placed);
    this.#wakeUps.get(key)?.();
    this.#wakeUps.delete(key);
    const mustWait = isPaused(view.state, placed);
    if (mustWait) this.#paused.set(key, placed);
    else this.#paused.delete(key);
    if (mustWait || call.state === 'done' || needsOperator(call)) return void this.#active.delete(key);
    this.#active.set(key, placed);
    const attempt = call.attempts.at(-1);
    if (call.state === 'ready') {
      const delayMs = call.notBefore - view.logTime();
      if (delayMs <= 0) this.#begin(placed);
      else
        this.#wakeUps.set(
          key,
          scheduler.after(delayMs, () => this.#lookAgain(placed)),
        );
    } else if (attempt && call.state === 'sending') this.#watch(placed, attempt);
    else if (attempt) {
      const isResponsible = () => this.#callerOf(placed).id === id && !isPaused(view.state, placed);
      if (isResponsible()) this.#lookAgainAfter(attempts.verify(placed, attempt, isResponsible), placed);
    }
  }

  #begin(placed: PlacedCall): void {
    const { id, failure } = this.#callerOf(placed);
    if (id !== this.#deps.id || awaitsTurn(placed.call) || isPaused(this.#deps.view.state, placed)) return;
    this.#lookAgainAfter(this.#deps.attempts.begin(placed, failure), placed);
  }

  /** An attempt whose sender can no longer report on it must not stay `sending` for ever. */
  #watch(placed: PlacedCall, attempt: Attempt): void {
    const failure = this.#whyUnattended(placed, attempt);
    if (failure) this.#lookAgainAfter(this.#deps.attempts.close(placed, attempt, failure), placed);
  }

  #whyUnattended(placed: PlacedCall, attempt: Attempt): Failure | undefined {
    const { liveness, startId, attempts, view, id } = this.#deps;
    if (attempt.incarnation === startId) {
      // Its task has ended with no result logged, so the grant came after the task had stopped waiting for it.
      const isAttended = attempts.isAttended(placed, attempt);
      return isAttended ? undefined : { kind: 'neverReached', reason: 'its turn came too late' };
    }
    if (!view.isLeader) return undefined;
    const lost = (how: string): Failure => ({ kind: 'lost', reason: `its sender ${attempt.by} ${how}` });
    const absence = liveness.absenceOf(attempt.by);
    const last = liveness.lastOf(attempt.by);
    if (absence === 'gone') return lost('died');
    if (attempt.by === id) return lost('restarted');
    if (view.logTime() - attempt.startedAt < leaseMsOf(attempt.number)) return undefined;
    if (absence === 'silent') return lost('fell silent');
    if (last && last.incarnation !== attempt.incarnation) return lost('restarted');
    return last?.condition === 'cutOff' ? lost('lost the log') : undefined;
  }

  /** The leader calls, unless a constraint names other replicas. If none of those is heard, the leader logs a failure. */
  #callerOf({ call }: PlacedCall): { id?: string; failure?: Failure } {
    const { group } = this.#deps.view.state;
    const leader =
      group.epoch.leader !== undefined && isVoter(group, group.epoch.leader) ? group.epoch.leader : undefined;
    const callFrom = partnerSettings(group.settings, call.partner)?.callFrom;
    if (!callFrom) return { id: leader };
    const fitting = votersOf(group).filter(({ addresses }) => hasLabels(addresses?.labels, callFrom));
    const present = fitting.map(({ id }) => id).filter((id) => this.#deps.liveness.of(id)?.mayLead);
    if (present.length > 0) return { id: present.find((id) => id === leader) ?? present[0] };
    const which = fitting.length > 0 ? 'no running replica that is not draining' : 'no replica';
    const reason = `${which} has ${showLabels(callFrom)}, which partners.${call.partner}.callFrom asks for`;
    return { id: leader, failure: { kind: fitting.length > 0 ? 'neverReached' : 'refused', reason } };
  }

  #lookAgainAfter(task: Task, placed: PlacedCall): void {
    if (task) this.#deps.scheduler.spawn(task.then(() => this.#deps.scheduler.guard(() => this.#lookAgain(placed))));
  }

  #lookAgain(placed: PlacedCall): void {
    const current = this.#active.get(keyOfCall(placed));
    if (current) this.look(current);
  }
}
