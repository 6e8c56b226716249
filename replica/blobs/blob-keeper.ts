import { bodiesOfInput, isBlob } from '../../coordinator/bodies.js';
import type { BlobRef, Body } from '../../coordinator/messages.js';
import { votersOf } from '../../coordinator/quorum.js';
import type { State } from '../../coordinator/state.js';
import { BLOB_GRACE_MS, type Blobs } from './blobs.js';
import type { Context } from '../context.js';

const REVIEW_MS = 60_000;
const RETRY_MS = 2000;

/** Keeps this disk's blobs equal to those that the state names: fetches what it missed, and sweeps the rest. */
export class BlobKeeper {
  /** Whether every blob that the state named at the last review is here. */
  private isComplete = false;
  private resets = 0;
  private voters?: string;
  private reviewedAt = -Infinity;
  private isReviewing = false;
  private fillingSince?: number;
  private readonly startedAt: number;

  constructor(
    private readonly context: Context,
    private readonly blobs: Blobs,
  ) {
    this.startedAt = context.clock.elapsed();
  }

  /** After a start, a snapshot or a change of voters, until this disk can stand in for another. A blob that nobody has ends the wait too. */
  get isFilling(): boolean {
    return this.fillingSince !== undefined;
  }

  /** Whether every blob that the state names is here now. If one has been named since the last review, another begins. */
  holdsAll(): boolean {
    const { state, store } = this.context;
    if (this.isComplete && [...namedBlobs(state)].some(({ blob }) => !store.hasBlob(blob))) this.reset();
    return this.isComplete;
  }

  /** A majority of the old voters need not be one of the new, so each fetches what it lacks while the leavers still run. */
  followMembers(): void {
    const voters = votersOf(this.context.state.group)
      .map(({ id }) => id)
      .join();
    if (voters !== this.voters) this.reset();
    this.voters = voters;
  }

  /** The whole state is new, so `followMembers` will begin afresh. */
  forgetMembers(): void {
    this.voters = undefined;
  }

  private reset(): void {
    this.resets += 1;
    this.fillingSince = this.context.clock.elapsed();
    this.isComplete = false;
    this.reviewedAt = -Infinity;
    this.tick();
  }

  /** Called often, and only while the state is current. */
  tick(): void {
    const sinceMs = this.context.clock.elapsed() - this.reviewedAt;
    if (!this.isReviewing && sinceMs > (this.isComplete ? REVIEW_MS : RETRY_MS)) this.context.spawn(this.review());
  }

  private async review(): Promise<void> {
    const { clock, store, state } = this.context;
    const { resets } = this;
    this.isReviewing = true;
    const needed = new Map(Array.from(namedBlobs(state), (ref) => [ref.blob, ref]));
    // Promises made before a restart are forgotten, so nothing is swept until they would have run out.
    if (clock.elapsed() - this.startedAt > BLOB_GRACE_MS) {
      this.blobs.forgetOldPromises();
      await store.sweepBlobs(clock.now() - BLOB_GRACE_MS, (blob) => needed.has(blob) || this.blobs.isPromised(blob));
    }
    let isComplete = true;
    for (const ref of needed.values()) {
      if (!store.hasBlob(ref.blob) && (await this.blobs.hold(ref)).kind !== 'held') isComplete = false;
    }
    this.isReviewing = false;
    // The state may have named other blobs meanwhile.
    if (resets !== this.resets) return;
    this.isComplete = isComplete;
    this.reviewedAt = clock.elapsed();
    if (isComplete || this.reviewedAt - (this.fillingSince ?? 0) > REVIEW_MS) this.fillingSince = undefined;
  }
}

function* namedBlobs(state: State): Generator<BlobRef> {
  for (const body of openBodies(state)) if (body && isBlob(body)) yield body;
  for (const { value } of state.tables.historyBlobs.scan({ limit: Infinity })) yield value;
  for (const { key, value } of state.tables.keptBlobs.scan({ limit: Infinity })) yield { blob: key, size: value };
}

function* openBodies(state: State): Generator<Body | undefined> {
  for (const version of state.versions.values()) yield version.bundle;
  for (const request of state.requests.values()) yield (request.queued ?? request.early)?.message.body;
  for (const instance of state.instances.values()) {
    for (const input of instance.inputs) yield* bodiesOfInput(input);
    for (const { input } of instance.inbox) yield* bodiesOfInput(input);
    for (const call of instance.calls.values()) yield call.request?.body;
  }
}
