import { instancesWishing } from '../../coordinator/fold/routing.js';
import type { Request } from '../../coordinator/messages.js';
import type { Refusal } from '../ports/requests.js';
import type { Context } from '../context.js';

/** An outage shorter than this is waited out. After it, callers are told. */
const OUTAGE_PATIENCE_MS = 8000;

export interface Readiness {
  /** Whether this replica should be sent requests at all. */
  isOpen(): boolean;
  hasDiskRoom(): boolean;
  /** Whether the log is in reach and enough engines vote. */
  hasQuorum(): boolean;
}

/** Decides, quickly and before anything is logged, whether the group can take one more request. */
export class Admission {
  private requests = 0;
  private bytes = 0;
  private outageSince?: number;

  constructor(
    private readonly context: Context,
    private readonly readiness: Readiness,
  ) {
    this.outageSince = context.clock.elapsed();
  }

  tick(): void {
    this.outageSince = this.readiness.hasQuorum() ? undefined : (this.outageSince ?? this.context.clock.elapsed());
  }

  get hasQuorum(): boolean {
    return this.outageSince === undefined;
  }

  get isOutageLong(): boolean {
    return this.outageSince !== undefined && this.context.clock.elapsed() - this.outageSince > OUTAGE_PATIENCE_MS;
  }

  refusalOfSize(sizeBytes: number): Refusal | undefined {
    const { maxRequestsInFlight, maxBytesInFlight } = this.context.state.group.settings;
    if (!this.readiness.isOpen()) return 'unavailable';
    const isFull =
      this.requests >= maxRequestsInFlight || (this.bytes > 0 && this.bytes + sizeBytes > maxBytesInFlight);
    return isFull ? 'overloaded' : undefined;
  }

  /** For a request that would be logged. One that an open instance waits for is never refused for the group's size. */
  refusalOfNew(request: Request<Buffer>): Refusal | undefined {
    const { state } = this.context;
    const { maxOpenInstances, maxUnmatchedRequests } = state.group.settings;
    if (!this.readiness.hasDiskRoom()) return 'diskFull';
    if (state.instances.size < maxOpenInstances && state.queued.size < maxUnmatchedRequests) return undefined;
    const wishing = instancesWishing(state, request);
    if (wishing.length > 0) return state.queued.size >= 2 * maxUnmatchedRequests ? 'overloaded' : undefined;
    const isFull = state.starterOf(request)
      ? state.instances.size >= maxOpenInstances
      : state.queued.size >= maxUnmatchedRequests;
    return isFull ? 'overloaded' : undefined;
  }

  enter(sizeBytes: number): void {
    this.requests += 1;
    this.bytes += sizeBytes;
  }

  leave(sizeBytes: number): void {
    this.requests -= 1;
    this.bytes -= sizeBytes;
  }
}
