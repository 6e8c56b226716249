import { digestOf } from '../../common/digest.js';
import { invariant, LockstepError } from '../../common/errors.js';
import { isBlob } from '../../coordinator/bodies.js';
import type { BlobRef, Body } from '../../coordinator/messages.js';
import type { Store } from '../../coordinator/ports.js';
import { isVoter, majorityOf } from '../../coordinator/quorum.js';
import type { Liveness } from '../peers/liveness.js';
import type { Response } from '../peers/messages.js';
import type { Peers } from '../peers/peers.js';
import type { Clock } from '../ports/clock.js';
import type { Scheduler } from '../scheduler.js';
import type { View } from '../view.js';

/** Up to this size a body rides in its log entry. */
export const INLINE_BYTES = 256 * 1024;
/** A blob is kept at least this long after it was last stored or pinned, which covers the wait for its entry. */
export const BLOB_GRACE_MS = 15 * 60_000;

const CHUNK_BYTES = 1024 * 1024;
const CHUNK_TIMEOUT_MS = 5000;
const PATIENCE_MS = 30_000;
/** A question can be lost, so it is repeated. A peer that is still fetching the blob does not begin again. */
const ASK_AGAIN_MS = 2000;
const RETRY_MS = 250;
const MAX_FETCHES = 4;
const READ_CACHE_MS = 1000;

interface Deps {
  id: string;
  clock: Clock;
  scheduler: Scheduler;
  view: View;
  store: Store;
  peers: Peers;
  liveness: Liveness;
}

/** Payloads too large for the log: kept on each sidecar's disk, and copied between them. */
export class Blobs {
  readonly #deps: Deps;
  readonly #fetches = new Map<string, Promise<Buffer | undefined>>();
  readonly #fetchQueue: (() => void)[] = [];
  #fetching = 0;
  /** The blobs that peers are reading chunk by chunk, so that each is read from the disk once. */
  readonly #readCache = new Map<string, { data: Buffer; cancel(): void }>();
  /** New blobs stay in memory until a majority has stored them, so that a full disk here does not lose them. */
  readonly #offered = new Map<string, Buffer>();
  /** A pinned blob is kept although the state does not name it, since an entry that does may be on its way. */
  readonly #pinnedAt = new Map<string, number>();
  /** For each backup under way, the blobs that it holds. The state may no longer name them. */
  readonly #kept = new Set<Set<string>>();
  readonly #startedAt: number;

  constructor(deps: Deps) {
    this.#deps = deps;
    this.#startedAt = this.#deps.clock.elapsed();
  }

  /** A body that an entry may name: the bytes themselves, or a blob that a majority stores. Rejects with `unavailable`. */
  async share(data: Buffer): Promise<Body> {
    if (data.length <= INLINE_BYTES) return data;
    const ref = refOf(data);
    this.#offered.set(ref.blob, data);
    try {
      await this.replicate(ref);
    } finally {
      this.#offered.delete(ref.blob);
    }
    return ref;
  }

  /** Stores a blob here only. Returns whether the disk took it. */
  async storeHere(ref: BlobRef, data: Buffer): Promise<boolean> {
    const { clock, store } = this.#deps;
    this.#pinnedAt.set(ref.blob, clock.elapsed());
    try {
      if (!store.hasBlob(ref.blob)) await store.putBlob(ref.blob, data);
      return true;
    } catch (error) {
      if (error instanceof LockstepError && error.code === 'disk-full') return false;
      throw error;
    }
  }

  /** Resolves once a majority of the voters has stored the blob. Rejects with `unavailable`. */
  async replicate(ref: BlobRef): Promise<void> {
    const { clock, view, peers, liveness, scheduler } = this.#deps;
    const holders = new Set<string>();
    const asking = new Set<string>();
    const deadline = clock.elapsed() + PATIENCE_MS;
    const isReplicated = () =>
      [...holders].filter((id) => isVoter(view.state.group, id)).length >= majorityOf(view.state.group);
    let wake = (): void => undefined;
    const ask = async (id: string) => {
      asking.add(id);
      const response = await (id === this.#deps.id
        ? this.ensure(ref)
        : peers.ask(id, { kind: 'holdBlob', ref }, ASK_AGAIN_MS));
      asking.delete(id);
      if (response.kind === 'held') holders.add(id);
      if (isReplicated()) wake();
    };
    while (!isReplicated()) {
      if (clock.elapsed() > deadline)
        throw new LockstepError('unavailable', 'No majority could store a large payload.');
      for (const { id } of view.state.group.members) {
        if (!holders.has(id) && !asking.has(id) && liveness.of(id)) scheduler.spawn(ask(id));
      }
      await new Promise<void>((resolve) => scheduler.after(RETRY_MS, (wake = resolve)));
    }
  }

  /** The bytes of a body, from the disk or from a peer. Rejects with `unavailable`. */
  async load(body: Body): Promise<Buffer> {
    const { clock, scheduler } = this.#deps;
    if (!isBlob(body)) return body;
    const deadline = clock.elapsed() + PATIENCE_MS;
    while (clock.elapsed() < deadline) {
      const data = (await this.#readLocally(body.blob)) ?? (await this.#fetch(body));
      if (data) return data;
      await scheduler.sleep(RETRY_MS);
    }
    throw new LockstepError('unavailable', `No reachable replica has the payload ${body.blob}.`);
  }

  /** Gets a blob onto this disk, from `source` by preference, and pins it. */
  async ensure(ref: BlobRef, source?: string): Promise<Response> {
    const { clock, store } = this.#deps;
    this.#pinnedAt.set(ref.blob, clock.elapsed());
    const offered = this.#offered.get(ref.blob);
    if (offered) await this.storeHere(ref, offered);
    else if (!store.hasBlob(ref.blob)) await this.#fetch(ref, source);
    return { kind: store.hasBlob(ref.blob) ? 'held' : 'unable' };
  }

  async readChunk(blob: string, offset: number): Promise<Response> {
    const data = await this.#readLocally(blob);
    if (!data) return { kind: 'unable' };
    this.#readCache.get(blob)?.cancel();
    this.#readCache.set(blob, {
      data,
      cancel: this.#deps.scheduler.after(READ_CACHE_MS, () => this.#readCache.delete(blob)),
    });
    return { kind: 'chunk', data: data.subarray(offset, offset + CHUNK_BYTES) };
  }

  /** Keeps blobs from being swept, until the function that it returns is called. */
  keep(refs: BlobRef[]): () => void {
    const blobs = new Set(refs.map(({ blob }) => blob));
    this.#kept.add(blobs);
    return () => void this.#kept.delete(blobs);
  }

  /** A restart forgets the pins, so nothing is swept until they would have run out. */
  get maySweep(): boolean {
    return this.#deps.clock.elapsed() - this.#startedAt > BLOB_GRACE_MS;
  }

  /** Deletes the blobs that are neither needed nor pinned. */
  async sweep(isNeeded: (blob: string) => boolean): Promise<void> {
    const { clock, store } = this.#deps;
    const now = clock.elapsed();
    invariant(this.maySweep, 'no blob is swept that an earlier start may have pinned');
    for (const [blob, at] of this.#pinnedAt) if (now - at > BLOB_GRACE_MS) this.#pinnedAt.delete(blob);
    const isKept = (blob: string) => this.#pinnedAt.has(blob) || [...this.#kept].some((blobs) => blobs.has(blob));
    await store.sweepBlobs(clock.now() - BLOB_GRACE_MS, (blob) => isNeeded(blob) || isKept(blob));
  }

  async #readLocally(blob: string): Promise<Buffer | undefined> {
    return this.#offered.get(blob) ?? this.#readCache.get(blob)?.data ?? this.#deps.store.getBlob(blob);
  }

  #fetch(ref: BlobRef, source?: string): Promise<Buffer | undefined> {
    const fetch = this.#fetches.get(ref.blob) ?? this.#fetchInTurn(ref, source);
    this.#fetches.set(ref.blob, fetch);
    return fetch;
  }

  async #fetchInTurn(ref: BlobRef, source?: string): Promise<Buffer | undefined> {
    await new Promise<void>((resolve) => (this.#fetching++ < MAX_FETCHES ? resolve() : this.#fetchQueue.push(resolve)));
    try {
      const present = this.#deps.liveness.present();
      for (const peer of new Set(source === undefined ? present : [source, ...present])) {
        const data = await this.#download(peer, ref);
        if (!data) continue;
        await this.storeHere(ref, data);
        return data;
      }
      return undefined;
    } finally {
      this.#fetches.delete(ref.blob);
      this.#fetching -= 1;
      this.#fetchQueue.shift()?.();
    }
  }

  async #download(peer: string, { blob, size }: BlobRef): Promise<Buffer | undefined> {
    let data: Buffer | undefined;
    for (let offset = 0; offset < size;) {
      const response = await this.#deps.peers.ask(peer, { kind: 'readBlob', blob, offset }, CHUNK_TIMEOUT_MS);
      if (response.kind !== 'chunk' || response.data.length === 0) return undefined;
      offset += response.data.copy((data ??= Buffer.allocUnsafe(size)), offset);
    }
    return data && digestOf(data) === blob ? data : undefined;
  }
}

export function refOf(data: Buffer): BlobRef {
  return { blob: digestOf(data), size: data.length };
}
