import { digestOf } from '../../common/digest.js';
import { LockstepError } from '../../common/errors.js';
import { isBlob } from '../../coordinator/bodies.js';
import type { BlobRef, Body } from '../../coordinator/messages.js';
import { isVoter, majorityOf } from '../../coordinator/quorum.js';
import type { Context } from '../context.js';
import type { Liveness } from '../membership/liveness.js';
import type { Response } from '../membership/peer-messages.js';
import type { Peers } from '../membership/peers.js';

/** Up to this size a body rides in its log entry. */
export const INLINE_BYTES = 256 * 1024;
/** A blob is kept at least this long after it was last stored or promised, which covers the wait for its entry. */
export const BLOB_GRACE_MS = 15 * 60_000;

const CHUNK_BYTES = 1024 * 1024;
const CHUNK_TIMEOUT_MS = 5000;
const PATIENCE_MS = 30_000;
/** A question can be lost. A peer that is only slow joins the second to the fetch that it has begun. */
const ASK_AGAIN_MS = 2000;
const RETRY_MS = 250;
const MAX_FETCHES = 4;
const LENT_MS = 1000;

/** Payloads too large for the log: kept on each sidecar's disk, and copied between them. */
export class Blobs {
  private readonly fetches = new Map<string, Promise<Buffer | undefined>>();
  private readonly fetchQueue: (() => void)[] = [];
  private fetching = 0;
  /** In memory while peers read them, chunk by chunk. */
  private readonly lent = new Map<string, { data: Buffer; cancel(): void }>();
  /** In memory until a majority holds them, so that a full disk here does not lose them. */
  private readonly offered = new Map<string, Buffer>();
  private readonly promisedAt = new Map<string, number>();

  constructor(
    private readonly context: Context,
    private readonly peers: Peers,
    private readonly liveness: Liveness,
  ) {}

  /** A body that an entry may name: the bytes themselves, or a blob that a majority holds. Rejects with `unavailable`. */
  async share(data: Buffer): Promise<Body> {
    if (data.length <= INLINE_BYTES) return data;
    const ref = refOf(data);
    this.offered.set(ref.blob, data);
    try {
      await this.secure(ref);
    } finally {
      this.offered.delete(ref.blob);
    }
    return ref;
  }

  /** Stores a blob here only. Returns whether the disk took it. */
  async keep(ref: BlobRef, data: Buffer): Promise<boolean> {
    this.promisedAt.set(ref.blob, this.context.clock.elapsed());
    try {
      if (!this.context.store.hasBlob(ref.blob)) await this.context.store.putBlob(ref.blob, data);
      return true;
    } catch (error) {
      if (error instanceof LockstepError && error.code === 'disk-full') return false;
      throw error;
    }
  }

  /** Resolves once a majority of the voters holds the blob. Rejects with `unavailable`. */
  async secure(ref: BlobRef): Promise<void> {
    const { context } = this;
    const holders = new Set<string>();
    const asking = new Set<string>();
    const deadline = context.clock.elapsed() + PATIENCE_MS;
    const isSecure = () =>
      [...holders].filter((id) => isVoter(context.state.group, id)).length >= majorityOf(context.state.group);
    let wake = (): void => undefined;
    const ask = async (id: string) => {
      asking.add(id);
      const response = await (id === context.id
        ? this.hold(ref)
        : this.peers.ask(id, { kind: 'holdBlob', ref }, ASK_AGAIN_MS));
      asking.delete(id);
      if (response.kind === 'held') holders.add(id);
      if (isSecure()) wake();
    };
    while (!isSecure()) {
      if (context.clock.elapsed() > deadline)
        throw new LockstepError('unavailable', 'No majority could store a large payload.');
      for (const { id } of context.state.group.members) {
        if (!holders.has(id) && !asking.has(id) && this.liveness.of(id)) context.spawn(ask(id));
      }
      await new Promise<void>((resolve) => context.after(RETRY_MS, (wake = resolve)));
    }
  }

  /** The bytes of a body, from the disk or from a peer. Rejects with `unavailable`. */
  async load(body: Body): Promise<Buffer> {
    if (!isBlob(body)) return body;
    const deadline = this.context.clock.elapsed() + PATIENCE_MS;
    while (this.context.clock.elapsed() < deadline) {
      const data = (await this.readLocally(body.blob)) ?? (await this.fetch(body));
      if (data) return data;
      await this.context.sleep(RETRY_MS);
    }
    throw new LockstepError('unavailable', `No reachable replica has the payload ${body.blob}.`);
  }

  async hold(ref: BlobRef, source?: string): Promise<Response> {
    this.promisedAt.set(ref.blob, this.context.clock.elapsed());
    const offered = this.offered.get(ref.blob);
    if (offered) await this.keep(ref, offered);
    else if (!this.context.store.hasBlob(ref.blob)) await this.fetch(ref, source);
    return { kind: this.context.store.hasBlob(ref.blob) ? 'held' : 'unable' };
  }

  async readChunk(blob: string, offset: number): Promise<Response> {
    const data = await this.readLocally(blob);
    if (!data) return { kind: 'unable' };
    this.lent.get(blob)?.cancel();
    this.lent.set(blob, { data, cancel: this.context.after(LENT_MS, () => this.lent.delete(blob)) });
    return { kind: 'chunk', data: data.subarray(offset, offset + CHUNK_BYTES) };
  }

  /** Whether an entry that names this blob may still be on its way. */
  isPromised(blob: string): boolean {
    return this.promisedAt.has(blob);
  }

  forgetOldPromises(): void {
    const now = this.context.clock.elapsed();
    for (const [blob, at] of this.promisedAt) if (now - at > BLOB_GRACE_MS) this.promisedAt.delete(blob);
  }

  private async readLocally(blob: string): Promise<Buffer | undefined> {
    return this.offered.get(blob) ?? this.lent.get(blob)?.data ?? this.context.store.getBlob(blob);
  }

  private fetch(ref: BlobRef, source?: string): Promise<Buffer | undefined> {
    const fetch = this.fetches.get(ref.blob) ?? this.fetchInTurn(ref, source);
    this.fetches.set(ref.blob, fetch);
    return fetch;
  }

  private async fetchInTurn(ref: BlobRef, source?: string): Promise<Buffer | undefined> {
    await new Promise<void>((resolve) => (this.fetching++ < MAX_FETCHES ? resolve() : this.fetchQueue.push(resolve)));
    try {
      const present = this.liveness.present();
      for (const peer of new Set(source === undefined ? present : [source, ...present])) {
        const data = await this.download(peer, ref);
        if (!data) continue;
        await this.keep(ref, data);
        return data;
      }
      return undefined;
    } finally {
      this.fetches.delete(ref.blob);
      this.fetching -= 1;
      this.fetchQueue.shift()?.();
    }
  }

  private async download(peer: string, { blob, size }: BlobRef): Promise<Buffer | undefined> {
    let data: Buffer | undefined;
    for (let offset = 0; offset < size;) {
      const response = await this.peers.ask(peer, { kind: 'readBlob', blob, offset }, CHUNK_TIMEOUT_MS);
      if (response.kind !== 'chunk' || response.data.length === 0) return undefined;
      offset += response.data.copy((data ??= Buffer.allocUnsafe(size)), offset);
    }
    return data && digestOf(data) === blob ? data : undefined;
  }
}

export function refOf(data: Buffer): BlobRef {
  return { blob: digestOf(data), size: data.length };
}
