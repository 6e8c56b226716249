import { breakerOf, destinationOf, isImpatient, paceOf, type Pace } from '../../coordinator/breakers.js';
import { keyOfCall, type PlacedCall } from '../../coordinator/calls.js';
import { deliveryOf } from '../../coordinator/delivery.js';
import type { Breaker } from '../../coordinator/model.js';
import { isPartnerPaused } from '../../coordinator/pauses.js';
import { HEARTBEAT_MS, type Liveness } from '../peers/liveness.js';
import type { Clock } from '../ports/clock.js';
import type { Scheduler } from '../scheduler.js';
import type { View } from '../view.js';
import type { Attempts } from './attempts.js';
import { CallQueue, type Kind } from './call-queue.js';
import { callerOf, type Caller } from './callers.js';

/**
 * Calls between processes may wait for each other in any way, and are never in doubt. So they are only spread out:
 * each counts against their limit for a moment, however long it lasts.
 */
const INNER = { pace: { maxCallsInFlight: 256 }, countsForMs: 400 };
/** For all the hosts of one partner together, unless its own limit is higher. */
const MAX_IN_FLIGHT_TO_ALL_HOSTS = 1000;

/** On what terms this replica may start calls of one queue right now. */
interface Terms {
  pace: Pace;
  caller: Caller;
  breaker?: Breaker;
}

interface Deps {
  id: string;
  clock: Clock;
  scheduler: Scheduler;
  view: View;
  liveness: Liveness;
  attempts: Attempts;
}

/**
 * Starts the calls that are due, as fast as each destination's limit, rate and breaker allow. Every replica keeps the
 * queues, so a new leader goes on at once. A call that waits in one costs nothing.
 */
export class Dispatcher {
  readonly #deps: Deps;
  /** By partner, then by host. The calls that stay in the group have no host. */
  readonly #queues = new Map<string, Map<string | undefined, CallQueue>>();
  /** By the key of a call. */
  readonly #places = new Map<string, CallQueue>();
  /** The queues that have a timer set for their rate. */
  readonly #timed = new Set<CallQueue>();

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  /** The call is due. One that waits already keeps its place. */
  enqueue(placed: PlacedCall): void {
    const key = keyOfCall(placed);
    if (this.#places.get(key)?.isWaiting(key)) return;
    const queue = this.#refile(key, placed);
    queue.add(key, placed, this.#kindOf(placed));
    this.#serve(queue);
  }

  /** Some replica has an attempt of the call, or this one has asked for it. */
  noteInFlight(placed: PlacedCall): void {
    const key = keyOfCall(placed);
    const known = this.#places.get(key);
    if (known?.isInFlight(key)) return;
    const queue = known?.isWaiting(key) ? known : this.#refile(key, placed);
    queue.takeOff(key, () => this.#kindOf(placed), this.#deps.clock.elapsed());
  }

  /** The partner is to be asked whether the call happened. */
  verify(placed: PlacedCall): void {
    const key = keyOfCall(placed);
    const queue = this.#refile(key, placed);
    queue.unverified.set(key, placed);
    this.#serve(queue);
  }

  remove(key: string): void {
    const queue = this.#unfile(key);
    if (queue) this.#serve(queue);
  }

  /** Starts a call that is not yet logged, if it would not have to wait. */
  anticipate(placed: PlacedCall): void {
    const key = keyOfCall(placed);
    const queue = this.#queueFor(placed);
    const terms = queue.hasWaiting || this.#places.has(key) ? undefined : this.#termsOf(queue);
    if (!terms || queue.inFlight >= terms.pace.maxCallsInFlight) return;
    if (queue.delayMs(terms.pace, this.#deps.clock.elapsed()) > 0) return;
    if (this.#mayGo(queue, terms, placed, this.#kindOf(placed))) this.#start(queue, terms, placed);
  }

  /** Time has passed, or who should call has changed. It looks at each queue, and at no call that must wait. */
  serveAll(): void {
    const now = this.#deps.clock.elapsed();
    for (const [partner, hosts] of this.#queues) {
      for (const [host, queue] of hosts) {
        if (queue.isIdle(now)) hosts.delete(host);
        else this.#serve(queue);
      }
      if (hosts.size === 0) this.#queues.delete(partner);
    }
  }

  /** Settings or units have changed, and with them perhaps where calls go. Gives the calls that must be filed anew. */
  takeAllWaiting(): PlacedCall[] {
    const queues = [...this.#queues.values()].flatMap((hosts) => [...hosts.values()]);
    const waiting = queues.flatMap((queue) => queue.allWaiting());
    for (const placed of waiting) this.#unfile(keyOfCall(placed));
    return waiting;
  }

  #serve(queue: CallQueue): void {
    const { clock, attempts } = this.#deps;
    if (!queue.hasWaiting && queue.unverified.size === 0) return;
    const terms = this.#termsOf(queue);
    if (!terms) return;
    if (terms.caller.id === this.#deps.id) this.#startQueries(queue);
    const now = clock.elapsed();
    if (!queue.destination) queue.forgetFlightsBefore(now - INNER.countsForMs, now);
    const mayGo = (placed: PlacedCall, kind: Kind) => this.#mayGo(queue, terms, placed, kind);
    for (let placed; attempts.mayBegin && (placed = queue.next(terms.pace.maxCallsInFlight, now, mayGo));) {
      const delayMs = queue.delayMs(terms.pace, now);
      if (delayMs > 0) return this.#serveAfter(delayMs, queue);
      // One record can change many calls, and this one's notice may be yet to come.
      if (placed.call.state !== 'ready' || !this.#start(queue, terms, placed)) this.#unfile(keyOfCall(placed));
    }
  }

  /** Nothing while the partner is paused, or while calling it is no business of this replica. */
  #termsOf({ partner, destination }: CallQueue): Terms | undefined {
    const { view, liveness, id } = this.#deps;
    const { state } = view;
    if (destination && isPartnerPaused(state, partner)) return undefined;
    const breaker = destination && breakerOf(state, destination);
    const caller = callerOf(state, liveness, partner, breaker);
    if (caller.id !== id && caller.firstChoice !== id) return undefined;
    return { pace: destination ? paceOf(state, partner) : INNER.pace, caller, breaker };
  }

  #mayGo(queue: CallQueue, { caller, breaker, pace }: Terms, placed: PlacedCall, kind: Kind): boolean {
    const { view, id, attempts } = this.#deps;
    const hosts = this.#queues.get(queue.partner);
    if (queue.destination && hosts && hosts.size > 1) {
      const limit = Math.max(MAX_IN_FLIGHT_TO_ALL_HOSTS, 2 * pace.maxCallsInFlight);
      if (attempts.underWayTo(queue.partner) >= limit) return false;
    }
    if (!breaker) return true;
    const isDue = view.logTime() >= breaker.probeAt;
    if (caller.id === id) return !breaker.outage || kind.isImpatient || (isDue && !queue.hasPatientFlight);
    if (!breaker.detour || breaker.outage || !isDue || attempts.underWayTo(queue.partner) > 0) return false;
    // This replica tries whether it gets through again, with a call that a failure does not harm.
    const { policy, attempts: tries } = deliveryOf(view.state, placed.instance, placed.call);
    const hasSpareTry = placed.call.failures + 1 < tries.inAll && placed.call.reached + 1 < tries.reached;
    return hasSpareTry && (breaker.trouble === 'unreachable' || policy === 'idempotent');
  }

  /** Returns whether it began. */
  #start(queue: CallQueue, { caller, breaker, pace }: Terms, placed: PlacedCall): boolean {
    const { attempts, clock } = this.#deps;
    // Probes are different calls, so they go by their own count: each replica tries an endpoint, and then the next.
    const isProbe = breaker?.outage && !isImpatient(this.#deps.view.state, placed);
    const turn = isProbe ? Math.floor(((breaker.outage?.probes ?? 0) + 1) / caller.choices) : undefined;
    if (!attempts.begin(placed, { failure: caller.failure, turn })) return false;
    const [key, now] = [keyOfCall(placed), clock.elapsed()];
    this.#places.set(key, queue);
    queue.takeOff(key, () => this.#kindOf(placed), now);
    queue.countStart(pace, now);
    return true;
  }

  #startQueries(queue: CallQueue): void {
    const isResponsible = () => this.#termsOf(queue)?.caller.id === this.#deps.id;
    for (const [key, placed] of queue.unverified) {
      const attempt = placed.call.attempts.at(-1);
      this.#unfile(key);
      if (attempt) this.#deps.attempts.verify(placed, attempt, isResponsible);
    }
  }

  /** A long wait is left to the ticks, which also see a change of the rate. */
  #serveAfter(delayMs: number, queue: CallQueue): void {
    if (this.#timed.has(queue) || delayMs > HEARTBEAT_MS) return;
    this.#timed.add(queue);
    // What rounding leaves of a delay may be too little for any clock to move by.
    this.#deps.scheduler.after(Math.ceil(delayMs), () => {
      this.#timed.delete(queue);
      this.#serve(queue);
    });
  }

  #kindOf(placed: PlacedCall): Kind {
    const { state } = this.#deps.view;
    const id = placed.instance.callers.at(-1);
    const request = id === undefined ? undefined : state.requests.get(id);
    return {
      caller: request ? `${request.service} ${request.operation}` : '',
      isImpatient: isImpatient(state, placed),
    };
  }

  /** Takes the call out of any queue, and gives the one that it belongs in now. */
  #refile(key: string, placed: PlacedCall): CallQueue {
    const [former, queue] = [this.#unfile(key), this.#queueFor(placed)];
    if (former && former !== queue) this.#serve(former);
    this.#places.set(key, queue);
    return queue;
  }

  #unfile(key: string): CallQueue | undefined {
    const queue = this.#places.get(key);
    this.#places.delete(key);
    queue?.remove(key, this.#deps.clock.elapsed());
    return queue;
  }

  #queueFor(placed: PlacedCall): CallQueue {
    const { partner } = placed.call;
    const destination = destinationOf(this.#deps.view.state, placed);
    const hosts = this.#queues.get(partner) ?? new Map<string | undefined, CallQueue>();
    const queue = hosts.get(destination?.host) ?? new CallQueue(partner, destination);
    this.#queues.set(partner, hosts.set(destination?.host, queue));
    return queue;
  }
}
