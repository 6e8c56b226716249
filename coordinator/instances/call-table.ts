import { invariant } from '../../common/errors.js';
import type { HttpRequest } from '../messages.js';
import type { Call, Calls, OrderedCall, PastSummary } from '../model.js';
import type { Trail } from './trail.js';
import { without } from './without.js';

interface OpenCall extends OrderedCall {
  hasRows: boolean;
}

/** An instance's calls. An open one is in memory and has a row. A done one is an entry of the trail. */
export class CallTable implements Calls {
  awaitedCount = 0;
  /** The done calls that have no row. */
  readonly fresh = new Map<string, Call>();
  readonly #trail: Trail;
  readonly #open = new Map<string, OpenCall>();
  readonly #changed = new Set<OpenCall>();
  #made: number;

  constructor(trail: Trail, summary: PastSummary['calls']) {
    this.#trail = trail;
    this.#made = summary.made;
    if (summary.open === 0) return;
    for (const ordered of trail.rows.openCalls()) {
      this.#add({ ...ordered, hasRows: true });
      this.#leaveRequestToRow(ordered.call);
    }
    invariant(this.openCount === summary.open, 'each open call has a row');
  }

  get summary(): PastSummary['calls'] {
    return { made: this.#made, open: this.openCount };
  }

  get openCount(): number {
    return this.#open.size;
  }

  has(id: string): boolean {
    return this.#open.has(id) || this.fresh.has(id) || this.#trail.placeOf('call', id) !== undefined;
  }

  get(id: string): Call | undefined {
    const known = this.#open.get(id)?.call ?? this.fresh.get(id);
    const entry = known ? undefined : this.#trail.find('call', id);
    return entry?.kind === 'call' ? entry.call : known;
  }

  *open(): Generator<Call> {
    for (const { call } of this.#open.values()) yield call;
  }

  /** The open calls, each with its place in the order. */
  ordered(): OrderedCall[] {
    return [...this.#open.values()];
  }

  /** Takes a new call, or notes that an open one has changed. */
  save(call: Call): void {
    const open = this.#open.get(call.call) ?? this.#add({ order: this.#made++, call, hasRows: false });
    if (call.state !== 'done') return void this.#changed.add(open);
    this.#open.delete(call.call);
    this.#changed.delete(open);
    if (!call.oneWay) this.awaitedCount -= 1;
    if (open.hasRows) this.#trail.rows.removeOpenCall(call.call);
    this.fresh.set(call.call, call);
    this.#trail.append({ kind: 'call', order: open.order, call });
  }

  /** Writes the open calls that have changed. */
  flush(): void {
    const { rows } = this.#trail;
    for (const open of this.#changed) {
      const { order, call } = open;
      rows.putOpenCall({ order, call: without(call, 'request') });
      if (!open.hasRows && call.request) {
        rows.putCallRequest(call.call, call.request);
        this.#leaveRequestToRow(call);
      }
      open.hasRows = true;
    }
    this.#changed.clear();
  }

  #add(open: OpenCall): OpenCall {
    this.#open.set(open.call.call, open);
    if (!open.call.oneWay) this.awaitedCount += 1;
    return open;
  }

  /** A call may wait for days, and needs its request only when it is sent. From now on each use reads the row. */
  #leaveRequestToRow(call: Call): void {
    const { rows } = this.#trail;
    Object.defineProperty(call, 'request', {
      ...{ enumerable: true, configurable: true },
      get: () => rows.callRequest(call.call),
      set: (value?: HttpRequest) => void Object.defineProperty(call, 'request', { value, writable: true }),
    });
  }
}
