import type { Row, Store, StoreSnapshot } from '../../coordinator/ports.js';
import type { Response } from '../peers/messages.js';
import type { Scheduler } from '../scheduler.js';

const PAGE_BYTES = 1024 * 1024;
/** A snapshot that nobody reads for this long is closed. */
const UNREAD_MS = 30_000;

interface Serving {
  snapshot: StoreSnapshot;
  nextPage: number;
  /** What is left of a row that is larger than a page, as that of a long-lived instance can be. */
  rest?: Row;
  cancel(): void;
}

interface Deps {
  scheduler: Scheduler;
  store: Store;
}

/** Sends this replica's stored rows, page by page, to peers that need a snapshot. */
export class SnapshotServer {
  readonly #deps: Deps;
  readonly #served = new Map<string, Serving>();

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  /** Page 0 begins a new snapshot. A request for any page but the next means that one was lost, and ends it. */
  serve(peer: string, page: number): Response {
    if (page === 0) {
      this.#release(peer);
      this.#served.set(peer, { snapshot: this.#deps.store.snapshot(), nextPage: 0, cancel: () => undefined });
    }
    const serving = this.#served.get(peer);
    if (serving?.nextPage !== page) {
      this.#release(peer);
      return { kind: 'unable' };
    }
    const rows = takePage(serving);
    const { position } = serving.snapshot;
    serving.nextPage += 1;
    serving.cancel();
    serving.cancel = this.#deps.scheduler.after(UNREAD_MS, () => this.#release(peer));
    if (rows.length === 0) this.#release(peer);
    return { kind: 'page', position, rows, isCut: serving.rest !== undefined };
  }

  close(): void {
    for (const peer of [...this.#served.keys()]) this.#release(peer);
  }

  #release(peer: string): void {
    const serving = this.#served.get(peer);
    serving?.cancel();
    serving?.snapshot.close();
    this.#served.delete(peer);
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
