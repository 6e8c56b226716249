import { isBlob } from '../../coordinator/bodies.js';
import type { BlobRef, Body } from '../../coordinator/messages.js';
import type { Store } from '../../coordinator/ports.js';
import { votersOf } from '../../coordinator/quorum.js';
import type { StateView } from '../../coordinator/state.js';
import type { Clock } from '../ports/clock.js';
import type { Scheduler } from '../scheduler.js';
import type { View } from '../view.js';
import type { Blobs } from './blobs.js';

const REVIEW_MS = 60_000;
/** A standby runs no instance, so only a review fetches a blob that it missed. */
const STANDBY_REVIEW_MS = 10_000;
const RETRY_MS = 2000;

interface Deps {
  clock: Clock;
  scheduler: Scheduler;
  view: View;
  store: Store;
  blobs: Blobs;
}

/** Keeps this disk's blobs equal to those that the state names: fetches what it missed, and sweeps the rest. */
export class BlobSync {
  readonly #deps: Deps;
  /** Whether every blob that the state named at the last review is here. */
  #isComplete = false;
  #fills = 0;
  #voters?: string;
  #reviewedAt = -Infinity;
  #isReviewing = false;
  #fillingSince?: number;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  /**
   * True after a start, a snapshot or a change of voters, until this disk has every blob. If no peer can supply some
   * blob, it turns false after a minute all the same.
   */
  get isFilling(): boolean {
    return this.#fillingSince !== undefined;
  }

  /** Whether every blob that the state names is here now. If one has been named since the last review, another begins. */
  holdsAll(): boolean {
    const { store, view } = this.#deps;
    const { state } = view;
    if (this.#isComplete && [...namedBlobs(state)].some(({ blob }) => !store.hasBlob(blob))) this.#beginFilling();
    return this.#isComplete;
  }

  /**
   * A blob is on a majority of the old voters, which may be a minority of the new. So each fetches what it lacks at
   * once.
   */
  followMembers(): void {
    const voters = votersOf(this.#deps.view.state.group)
      .map(({ id }) => id)
      .join();
    if (voters !== this.#voters) this.#beginFilling();
    this.#voters = voters;
  }

  #beginFilling(): void {
    this.#fills += 1;
    this.#fillingSince = this.#deps.clock.elapsed();
    this.#isComplete = false;
    this.#reviewedAt = -Infinity;
    this.tick();
  }

  /** Begins a review when one is due. */
  tick(): void {
    const sinceMs = this.#deps.clock.elapsed() - this.#reviewedAt;
    const reviewMs = this.#deps.view.isStandby ? STANDBY_REVIEW_MS : REVIEW_MS;
    if (!this.#isReviewing && sinceMs > (this.#isComplete ? reviewMs : RETRY_MS))
      this.#deps.scheduler.spawn(this.#review());
  }

  async #review(): Promise<void> {
    const { clock, store, view, blobs, scheduler } = this.#deps;
    const { state } = view;
    const fills = this.#fills;
    this.#isReviewing = true;
    const needed = new Map(Array.from(namedBlobs(state), (ref) => [ref.blob, ref]));
    if (blobs.maySweep) await blobs.sweep((blob) => needed.has(blob));
    let isComplete = true;
    for (const ref of needed.values()) {
      if (scheduler.isHalted) return;
      if (!store.hasBlob(ref.blob) && (await blobs.ensure(ref)).kind !== 'held') isComplete = false;
    }
    this.#isReviewing = false;
    // The state may have named other blobs meanwhile.
    if (fills !== this.#fills) return;
    this.#isComplete = isComplete;
    this.#reviewedAt = clock.elapsed();
    if (isComplete || this.#reviewedAt - (this.#fillingSince ?? 0) > REVIEW_MS) this.#fillingSince = undefined;
  }
}

/** A blob that is named twice comes twice. */
export function* namedBlobs(state: StateView): Generator<BlobRef> {
  for (const body of openBodies(state)) if (body && isBlob(body)) yield body;
  for (const { value } of state.tables.historyBlobs.scan({ limit: Infinity })) yield value;
  for (const { key, value } of state.tables.keptBlobs.scan({ limit: Infinity })) yield { blob: key, size: value };
}

function* openBodies(state: StateView): Generator<Body | undefined> {
  for (const version of state.versions.values()) yield version.bundle;
  for (const request of state.requests.values()) yield (request.queued ?? request.early)?.message.body;
  yield* state.instances.blobs();
}
