import { addressOf } from '../../coordinator/addresses.js';
import { attemptsMade, findCall, keyOfCall, type CallAddress, type PlacedCall } from '../../coordinator/calls.js';
import { deliveryOf } from '../../coordinator/delivery.js';
import type { Failure } from '../../coordinator/entries.js';
import type { Addresses, Attempt } from '../../coordinator/model.js';
import type { GroupTime } from '../group-time.js';
import type { Appender } from '../log/appender.js';
import type { Clock } from '../ports/clock.js';
import type { Scheduler } from '../scheduler.js';
import type { View } from '../view.js';
import type { Sender } from './sender.js';

export interface AttemptTerms {
  /** Is logged as the attempt's result, and nothing is sent. */
  failure?: Failure;
  /** Picks among a partner's endpoints. By default each attempt of a call takes the next. */
  turn?: number;
}

interface Deps {
  startId: string;
  clock: Clock;
  scheduler: Scheduler;
  view: View;
  time: GroupTime;
  addresses: Addresses;
  appender: Appender;
  sender: Sender;
}

/**
 * What this sidecar is doing about calls right now. A request may be on the wire while a snapshot replaces the state,
 * so this outlasts the state: an attempt that seemed unattended would be closed as never sent, and then repeated.
 */
export class Attempts {
  /** Set by whoever acts on the present state. */
  onTaskEnded?: (address: CallAddress) => void;
  readonly #deps: Deps;
  /** By call, kind of task and attempt. */
  readonly #tasks = new Set<string>();
  /** How many attempts are being asked for or sent, by partner. */
  readonly #underWay = new Map<string, number>();
  #isStopping = false;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  /** Begins no further attempt. Those under way are finished, so that none is left in doubt. */
  stop(): void {
    this.#isStopping = true;
  }

  get isQuiet(): boolean {
    return this.#underWay.size === 0;
  }

  /** Others judge an attempt by when it began, so none begins while this replica does not know the time. */
  get mayBegin(): boolean {
    return !this.#isStopping && this.#deps.time.now() !== undefined;
  }

  underWayTo(partner: string): number {
    return this.#underWay.get(partner) ?? 0;
  }

  isAskingFor(placed: PlacedCall): boolean {
    return this.#tasks.has(nameOf(placed, 'send', attemptsMade(placed.call) + 1));
  }

  isAttended(placed: PlacedCall, attempt: Attempt): boolean {
    return this.#tasks.has(nameOf(placed, 'send', attempt.number));
  }

  /** Asks the log for the call's next attempt, and returns whether it did. */
  begin(placed: PlacedCall, terms: AttemptTerms): boolean {
    if (!this.mayBegin || this.isAskingFor(placed)) return false;
    const number = attemptsMade(placed.call) + 1;
    this.#perform(placed, nameOf(placed, 'send', number), async () => {
      this.#count(placed.call.partner, 1);
      await this.#attempt(placed, number, terms);
      this.#count(placed.call.partner, -1);
    });
    return true;
  }

  verify(placed: PlacedCall, attempt: Attempt, isResponsible: () => boolean): void {
    const name = nameOf(placed, 'verify', attempt.number);
    this.#perform(placed, name, () => this.#deps.sender.verify(placed, attempt, isResponsible));
  }

  /** Logs a result for an attempt whose own sender will not. */
  close(placed: PlacedCall, attempt: Attempt, failure: Failure): void {
    const name = nameOf(placed, 'close', attempt.number);
    this.#perform(placed, name, () => this.#deps.sender.logResult(placed, attempt, failure));
  }

  /** An attempt is sent only by the task that asked for it, once, and only if the fold granted it to this start. */
  async #attempt(placed: PlacedCall, number: number, { failure, turn }: AttemptTerms): Promise<void> {
    const { startId, view, addresses, clock, appender, sender } = this.#deps;
    const { state } = view;
    const callAddress = { instance: placed.instance.number, call: placed.call.call };
    const destination = failure ?? placed.call.replyTo?.to.address ?? addressOf(state, placed, addresses.gateway, turn);
    const address = typeof destination === 'string' ? destination : '';
    const epoch = state.group.epoch.number;
    const keyed = deliveryOf(state, placed.instance, placed.call).policy !== 'unsafe';
    const askedAt = clock.elapsed();
    const wanted = () => view.state.group.epoch.number === epoch;
    await appender.append(
      { kind: 'attempt', ...callAddress, number, epoch, incarnation: startId, address, keyed },
      { wanted },
    );

    const granted = findCall(view.state, callAddress);
    const attempt = granted?.call.attempts.at(-1);
    if (!granted || attempt?.number !== number || attempt.incarnation !== startId) return;
    if (typeof destination === 'string') await sender.send(granted, attempt, askedAt);
    else await sender.logResult(granted, attempt, destination);
  }

  /** Does nothing while the same task is running. */
  #perform({ instance, call }: PlacedCall, name: string, task: () => Promise<void>): void {
    if (this.#tasks.has(name)) return;
    this.#tasks.add(name);
    const ended = () => {
      this.#tasks.delete(name);
      this.onTaskEnded?.({ instance: instance.number, call: call.call });
    };
    this.#deps.scheduler.spawn(task().then(ended));
  }

  #count(partner: string, change: number): void {
    const count = this.underWayTo(partner) + change;
    if (count === 0) this.#underWay.delete(partner);
    else this.#underWay.set(partner, count);
  }
}

function nameOf(placed: PlacedCall, task: 'send' | 'verify' | 'close', attemptNumber: number): string {
  return `${keyOfCall(placed)} ${task} ${attemptNumber}`;
}
