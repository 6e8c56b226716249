import { addressOf } from '../../coordinator/addresses.js';
import { attemptsMade, findCall, keyOfCall, type PlacedCall } from '../../coordinator/calls.js';
import { deliveryOf } from '../../coordinator/delivery.js';
import type { Failure } from '../../coordinator/entries.js';
import type { Addresses, Attempt } from '../../coordinator/model.js';
import type { GroupTime } from '../group-time.js';
import type { Appender } from '../log/appender.js';
import type { Clock } from '../ports/clock.js';
import type { View } from '../view.js';
import type { Sender } from './sender.js';

const MAX_TASKS = 2000;

/** Resolves when the task is over. Absent when none was begun: the same one is running, or too many are. */
export type Task = Promise<unknown> | undefined;

interface Deps {
  startId: string;
  clock: Clock;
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
  readonly #deps: Deps;
  /** By call, kind of task and attempt. */
  readonly #tasks = new Set<string>();
  #inFlight = 0;
  #isStopping = false;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  /** Begins no further attempt. Those under way are finished, so that none is left in doubt. */
  stop(): void {
    this.#isStopping = true;
  }

  get isQuiet(): boolean {
    return this.#inFlight === 0;
  }

  isAttended(placed: PlacedCall, attempt: Attempt): boolean {
    return this.#tasks.has(nameOf(placed, 'send', attempt.number));
  }

  /** Asks the log for the call's next attempt. With a `failure`, that is logged as its result, and nothing is sent. */
  begin(placed: PlacedCall, failure: Failure | undefined): Task {
    // Others judge an attempt by when it began, so none begins while this replica does not know the time.
    if (this.#isStopping || this.#deps.time.now() === undefined) return undefined;
    const number = attemptsMade(placed.call) + 1;
    return this.#perform(nameOf(placed, 'send', number), async () => {
      this.#inFlight += 1;
      await this.#attempt(placed, number, failure);
      this.#inFlight -= 1;
    });
  }

  verify(placed: PlacedCall, attempt: Attempt, isResponsible: () => boolean): Task {
    const name = nameOf(placed, 'verify', attempt.number);
    return this.#perform(name, () => this.#deps.sender.verify(placed, attempt, isResponsible));
  }

  /** Logs a result for an attempt whose own sender will not. */
  close(placed: PlacedCall, attempt: Attempt, failure: Failure): Task {
    const name = nameOf(placed, 'close', attempt.number);
    return this.#perform(name, () => this.#deps.sender.logResult(placed, attempt, failure));
  }

  /** An attempt is sent only by the task that asked for it, once, and only if the fold granted it to this start. */
  async #attempt(placed: PlacedCall, number: number, failure: Failure | undefined): Promise<void> {
    const { startId, view, addresses, clock, appender, sender } = this.#deps;
    const { state } = view;
    const callAddress = { instance: placed.instance.number, call: placed.call.call };
    const destination = failure ?? placed.call.replyTo?.to.address ?? addressOf(state, placed, addresses.gateway);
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

  #perform(name: string, task: () => Promise<void>): Task {
    if (this.#tasks.has(name) || this.#tasks.size >= MAX_TASKS) return undefined;
    this.#tasks.add(name);
    return task().then(() => this.#tasks.delete(name));
  }
}

function nameOf(placed: PlacedCall, task: 'send' | 'verify' | 'close', attemptNumber: number): string {
  return `${keyOfCall(placed)} ${task} ${attemptNumber}`;
}
