import { findCall, keyAt, keyOfCall, readyCall, type CallAddress, type PlacedCall } from '../../coordinator/calls.js';
import type { Failure } from '../../coordinator/entries.js';
import { awaitsTurn } from '../../coordinator/fold/outboxes.js';
import type { Output } from '../../coordinator/messages.js';
import type { Attempt, Instance } from '../../coordinator/model.js';
import { isWithheld } from '../../coordinator/suspensions.js';
import type { Liveness } from '../peers/liveness.js';
import type { Clock } from '../ports/clock.js';
import type { Scheduler } from '../scheduler.js';
import type { View } from '../view.js';
import type { Attempts } from './attempts.js';
import { Dispatcher } from './dispatcher.js';
import { leaseMsOf, TOO_LATE } from './sender.js';

interface Deps {
  id: string;
  startId: string;
  clock: Clock;
  scheduler: Scheduler;
  view: View;
  liveness: Liveness;
  attempts: Attempts;
}

/** Decides, for each logged call, whether it is due to be sent or verified, and when to give up on its sender. */
export class Calls {
  readonly #deps: Deps;
  readonly #dispatcher: Dispatcher;
  /** The calls that another sidecar, or an earlier start of this one, is sending. The partners' limits bound them. */
  readonly #sentByOthers = new Map<string, PlacedCall>();
  /** Cancels the timer of a call that waits for its next try. */
  readonly #wakeUps = new Map<string, () => void>();
  /** What decided, besides the units, where the waiting calls go. */
  #routing = '';

  constructor(deps: Deps) {
    this.#deps = deps;
    this.#dispatcher = new Dispatcher(deps);
  }

  start(): void {
    const { view, attempts, scheduler } = this.#deps;
    attempts.onTaskEnded = (address) => scheduler.guard(() => this.#lookAgain(address));
    this.#routing = this.#routingNow();
    const open = view.state.openCalls.inOrder({});
    // Those in flight first, since they count against the limits of those that wait.
    const rank = (placed: PlacedCall) =>
      placed.call.state === 'sending' || attempts.isAskingFor(placed) ? 0 : placed.call.madeAt;
    for (const placed of open.sort((one, other) => rank(one) - rank(other))) this.look(placed);
  }

  /** Time has passed, or replicas have come or gone. */
  review(): void {
    if (this.#deps.view.isLeader) for (const placed of this.#sentByOthers.values()) this.#watch(placed);
    this.#dispatcher.serveAll();
  }

  groupChanged(): void {
    const routing = this.#routingNow();
    if (routing !== this.#routing) this.versionsChanged();
    this.#routing = routing;
  }

  versionsChanged(): void {
    for (const placed of this.#dispatcher.takeAllWaiting()) this.look(placed);
  }

  /** Asks for the first attempt of each call in an output that is not yet logged, so that both share one record. */
  anticipate(instance: Instance, output: Output): void {
    if (instance.suspended) return;
    for (const effect of output.effects) {
      if (effect.kind === 'call') this.#dispatcher.anticipate({ instance, call: readyCall(effect, 0) });
    }
  }

  look(placed: PlacedCall): void {
    const { view, scheduler, attempts, startId } = this.#deps;
    const { instance, call } = placed;
    const key = keyOfCall(placed);
    this.#wakeUps.get(key)?.();
    this.#wakeUps.delete(key);
    this.#sentByOthers.delete(key);
    if (call.state === 'sending') {
      this.#dispatcher.noteInFlight(placed);
      if (call.attempts.at(-1)?.incarnation !== startId) this.#sentByOthers.set(key, placed);
      return this.#watch(placed);
    }
    if (call.state === 'verifying') return this.#dispatcher.verify(placed);
    if (call.state !== 'ready' || awaitsTurn(call) || isWithheld(placed)) return this.#dispatcher.remove(key);
    if (attempts.isAskingFor(placed)) return this.#dispatcher.noteInFlight(placed);
    const delayMs = call.notBefore - view.logTime();
    if (delayMs <= 0) return this.#dispatcher.enqueue(placed);
    this.#dispatcher.remove(key);
    const wake = () => this.#lookAgain({ instance: instance.number, call: call.call });
    this.#wakeUps.set(key, scheduler.after(delayMs, wake));
  }

  /** An attempt whose sender can no longer report on it must not stay `sending` for ever. */
  #watch(placed: PlacedCall): void {
    const attempt = placed.call.attempts.at(-1);
    const failure = attempt && placed.call.state === 'sending' && this.#whyUnattended(placed, attempt);
    if (failure) this.#deps.attempts.close(placed, attempt, failure);
  }

  #whyUnattended(placed: PlacedCall, attempt: Attempt): Failure | undefined {
    const { liveness, startId, attempts, view, id } = this.#deps;
    if (attempt.incarnation === startId) {
      // Its task has ended with no result logged, so the grant came after the task had stopped waiting for it.
      const isAttended = attempts.isAttended(placed, attempt);
      return isAttended ? undefined : TOO_LATE;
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

  #lookAgain(address: CallAddress): void {
    const current = findCall(this.#deps.view.state, address);
    if (current) this.look(current);
    else this.#dispatcher.remove(keyAt(address));
  }

  #routingNow(): string {
    const { settingsRevision, members } = this.#deps.view.state.group;
    return [settingsRevision, ...members.map(({ addresses }) => addresses?.gateway)].join(' ');
  }
}
