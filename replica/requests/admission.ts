import { invariant } from '../../common/errors.js';
import type { Request } from '../../coordinator/messages.js';
import type { Log, Store } from '../../coordinator/ports.js';
import { thresholdOf } from '../../coordinator/quorum.js';
import type { Appender } from '../log/appender.js';
import type { Checkpoints } from '../log/checkpoints.js';
import type { Liveness } from '../peers/liveness.js';
import type { Clock } from '../ports/clock.js';
import type { Refusal } from '../ports/requests.js';
import type { View } from '../view.js';
import { refusalOfBytes } from './byte-limits.js';

/** An outage shorter than this is waited out. After it, callers are told. */
const OUTAGE_PATIENCE_MS = 8000;

interface Deps {
  id: string;
  clock: Clock;
  view: View;
  store: Store;
  log: Log;
  liveness: Liveness;
  checkpoints: Checkpoints;
  appender: Appender;
}

/** Decides, quickly and before anything is logged, whether the group can take one more request. */
export class Admission {
  readonly #deps: Deps;
  /** By how deeply their callers nest, which is 0 for clients. Those that wait must leave room for what they wait for. */
  readonly #requests = new Map<number, number>();
  #bytes = 0;
  #isClosed = false;
  /** Since when the log has been out of reach or has refused records, or too few engines have voted. */
  #outageSince?: number;

  constructor(deps: Deps) {
    this.#deps = deps;
    this.#outageSince = this.#deps.clock.elapsed();
  }

  tick(): void {
    const { clock, view, log, liveness, appender } = this.#deps;
    const { state, isCurrent } = view;
    const canRun =
      log.connected &&
      appender.refusal === undefined &&
      isCurrent &&
      liveness.voting().length >= thresholdOf(state.group);
    this.#outageSince = canRun ? undefined : (this.#outageSince ?? clock.elapsed());
  }

  /** For good: the sidecar is stopping. */
  close(): void {
    this.#isClosed = true;
  }

  /** Whether this replica should be sent requests at all. */
  get isOpen(): boolean {
    const { id, view } = this.#deps;
    const { state, isCurrent } = view;
    const role = state.member(id)?.role;
    return isCurrent && !this.#isClosed && (role === 'voter' || role === 'learner');
  }

  /** Whether a request sent here now would be served. */
  get isReady(): boolean {
    return this.isOpen && this.hasQuorum && this.#hasDiskRoom;
  }

  get hasQuorum(): boolean {
    return this.#outageSince === undefined;
  }

  get isOutageLong(): boolean {
    return this.#outageSince !== undefined && this.#deps.clock.elapsed() - this.#outageSince > OUTAGE_PATIENCE_MS;
  }

  refusalOfSize(sizeBytes: number, depth = 0): Refusal | undefined {
    const { maxRequestsInFlight, maxBytesInFlight } = this.#deps.view.state.group.settings;
    if (!this.isOpen) return 'unavailable';
    const requests = this.countAt(depth);
    const maxBytes = depth === 0 ? maxBytesInFlight : 2 * maxBytesInFlight;
    const isFull = requests >= maxRequestsInFlight || (requests > 0 && this.#bytes + sizeBytes > maxBytes);
    return isFull ? 'overloaded' : undefined;
  }

  /** For a request that would be logged. One that an open instance waits for is never refused for the group's size. */
  refusalOfNew(request: Request<Buffer>): Refusal | undefined {
    const { state } = this.#deps.view;
    const { maxOpenInstances, maxUnmatchedRequests } = state.group.settings;
    if (!this.#hasDiskRoom) return 'diskFull';
    const ofBytes = refusalOfBytes(state, request);
    if (ofBytes) return ofBytes;
    if (state.instances.size < maxOpenInstances && state.queued.size < maxUnmatchedRequests) return undefined;
    if (state.instances.isWanted(request))
      return state.queued.size >= 2 * maxUnmatchedRequests ? 'overloaded' : undefined;
    const isFull = state.starterOf(request)
      ? state.instances.size >= maxOpenInstances
      : state.queued.size >= maxUnmatchedRequests;
    return isFull ? 'overloaded' : undefined;
  }

  countAt(depth: number): number {
    return this.#requests.get(depth) ?? 0;
  }

  enter(sizeBytes: number, depth = 0): void {
    this.#requests.set(depth, this.countAt(depth) + 1);
    this.#bytes += sizeBytes;
  }

  leave(sizeBytes: number, depth = 0): void {
    this.#requests.set(depth, this.countAt(depth) - 1);
    this.#bytes -= sizeBytes;
    invariant(
      this.countAt(depth) >= 0 && this.#bytes >= 0,
      'a request leaves once, with the size that it entered with',
    );
  }

  get #hasDiskRoom(): boolean {
    return !this.#deps.checkpoints.isDiskFull && this.#deps.store.hasRoom();
  }
}
