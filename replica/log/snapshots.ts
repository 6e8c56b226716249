import { LockstepError } from '../../common/errors.js';
import type { Row, StoreRestore, StoreSnapshot } from '../../coordinator/ports.js';
import { State } from '../../coordinator/state.js';
import type { Context } from '../context.js';
import type { Liveness } from '../membership/liveness.js';
import type { Response } from '../membership/peer-messages.js';
import type { Peers } from '../membership/peers.js';

const PAGE_BYTES = 1024 * 1024;
const PAGE_TIMEOUT_MS = 10_000;
const UNREAD_MS = 30_000;

interface Serving {
  snapshot: StoreSnapshot;
  nextPage: number;
  /** What is left of a row that is larger than a page, as that of a long-lived instance can be. */
  rest?: Row;
  cancel(): void;
}

/** Brings the state to a replica whose next record is no longer in the log. */
export class Snapshots {
  private readonly served = new Map<string, Serving>();

  constructor(
    private readonly context: Context,
    private readonly peers: Peers,
    private readonly liveness: Liveness,
  ) {}

  /** Page 0 begins a new snapshot. Any page out of turn ends it, since one has then been lost. */
  serve(peer: string, page: number): Response {
    if (page === 0) {
      this.release(peer);
      this.served.set(peer, { snapshot: this.context.store.snapshot(), nextPage: 0, cancel: () => undefined });
    }
    const serving = this.served.get(peer);
    if (serving?.nextPage !== page) {
      this.release(peer);
      return { kind: 'unable' };
    }
    const rows = takePage(serving);
    const { position } = serving.snapshot;
    serving.nextPage += 1;
    serving.cancel();
    serving.cancel = this.context.after(UNREAD_MS, () => this.release(peer));
    if (rows.length === 0) this.release(peer);
    return { kind: 'page', position, rows, isCut: serving.rest !== undefined };
  }

  /** The peer that has stored the most, if that reaches the log's first record. */
  sourceFor(firstPosition: number): string | undefined {
    const stored = (id: string) => this.liveness.of(id)?.checkpoint.position ?? 0;
    const [best] = this.liveness.present().sort((a, b) => stored(b) - stored(a));
    return best !== undefined && stored(best) >= firstPosition ? best : undefined;
  }

  /** Replaces the store's rows and the state by a peer's. Nothing may be folded or stored meanwhile. */
  async install(peer: string): Promise<boolean> {
    const { context } = this;
    let restore: StoreRestore | undefined;
    try {
      restore = context.store.restore();
      const position = await this.download(peer, restore);
      if (position === undefined || position <= context.state.position) return false;
      for (const reader of [...this.served.keys()]) this.release(reader);
      restore.finish(position);
      restore = undefined;
      context.state = new State(context.store);
      return true;
    } catch (error) {
      if (error instanceof LockstepError && error.code === 'disk-full') return false;
      throw error;
    } finally {
      restore?.abort();
    }
  }

  close(): void {
    for (const peer of [...this.served.keys()]) this.release(peer);
  }

  private async download(peer: string, restore: StoreRestore): Promise<number | undefined> {
    let position: number | undefined;
    const pieces: Buffer[] = [];
    for (let page = 0; ; page++) {
      const response = await this.peers.ask(peer, { kind: 'readSnapshot', page }, PAGE_TIMEOUT_MS);
      if (response.kind !== 'page' || response.position !== (position ??= response.position)) return undefined;
      const [first, ...others] = response.rows;
      if (!first) return position;
      pieces.push(first.value);
      if (!response.isCut) restore.add([{ ...first, value: Buffer.concat(pieces.splice(0)) }, ...others]);
    }
  }

  private release(peer: string): void {
    const serving = this.served.get(peer);
    serving?.cancel();
    serving?.snapshot.close();
    this.served.delete(peer);
  }
}

function takePage(serving: Serving): Row[] {
  const rows = serving.rest ? [serving.rest] : serving.snapshot.nextPage(PAGE_BYTES);
  const [first] = rows;
  serving.rest = undefined;
  if (!first || first.value.length <= PAGE_BYTES) return rows;
  serving.rest = { ...first, value: first.value.subarray(PAGE_BYTES) };
  return [{ ...first, value: first.value.subarray(0, PAGE_BYTES) }];
}
