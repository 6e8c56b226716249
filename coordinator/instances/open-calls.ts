import type { Call, PlacedCall } from '../model.js';
import { CallAges } from './call-ages.js';

export interface CallFilter {
  partner?: string;
  state?: Call['state'];
}

export type OpenCallsView = Pick<OpenCalls, 'count' | 'countWhere' | 'select' | 'inOrder' | 'oldestMadeAt'>;

/** The calls to one partner that are in one state. */
interface Bucket extends Required<CallFilter> {
  size: number;
  byRoute: Map<string, Set<PlacedCall>>;
}

interface Filed {
  placed: PlacedCall;
  bucket: Bucket;
  route: string;
}

/** The group's calls that are not done, by partner and state. */
export class OpenCalls {
  readonly #buckets = new Map<string, Bucket>();
  readonly #filed = new Map<Call, Filed>();
  readonly #ages = new CallAges();

  /** Files a call by what it is now. */
  update({ instance, call }: PlacedCall): void {
    const placed = this.#remove(call) ?? { instance, call };
    const { partner, state } = call;
    this.#ages.update(call);
    if (state === 'done') return;
    const bucket = this.#buckets.get(nameOf(call)) ?? {
      partner,
      state,
      size: 0,
      byRoute: new Map<string, Set<PlacedCall>>(),
    };
    const route = routeKeyOf(placed);
    this.#buckets.set(nameOf(call), bucket);
    bucket.byRoute.set(route, (bucket.byRoute.get(route) ?? new Set<PlacedCall>()).add(placed));
    bucket.size += 1;
    this.#filed.set(call, { placed, bucket, route });
  }

  count(filter: CallFilter): number {
    return this.#matching(filter).reduce((sum, { size }) => sum + size, 0);
  }

  /** Of a partner's calls that need no operator. */
  oldestMadeAt(partner: string): number | undefined {
    return this.#ages.oldestMadeAt(partner);
  }

  /** The test may look only at a call's partner, state and route, since it is put to one of all the calls alike in those. */
  countWhere(filter: CallFilter, test: (placed: PlacedCall) => boolean): number {
    let count = 0;
    for (const { byRoute } of this.#matching(filter)) {
      for (const alike of byRoute.values()) {
        const [sample] = alike;
        if (sample && test(sample)) count += alike.size;
      }
    }
    return count;
  }

  /** In an order that differs between members. No call may change meanwhile. */
  *select(filter: CallFilter): Generator<PlacedCall> {
    for (const { byRoute } of this.#matching(filter)) for (const alike of byRoute.values()) yield* alike;
  }

  /** By instance, and then in the order in which they were made. */
  inOrder(filter: CallFilter): PlacedCall[] {
    const instances = new Set(Array.from(this.select(filter), ({ instance }) => instance));
    return [...instances]
      .sort((a, b) => a.number - b.number)
      .flatMap((instance) => Array.from(instance.calls.open(), (call) => ({ instance, call })))
      .filter(({ call }) => passes(call, filter));
  }

  #matching(filter: CallFilter): Bucket[] {
    return [...this.#buckets.values()].filter((bucket) => passes(bucket, filter));
  }

  #remove(call: Call): PlacedCall | undefined {
    const filed = this.#filed.get(call);
    if (!filed) return undefined;
    const { placed, bucket, route } = filed;
    const alike = bucket.byRoute.get(route);
    this.#filed.delete(call);
    if (alike?.delete(placed) && alike.size === 0) bucket.byRoute.delete(route);
    if (--bucket.size === 0) this.#buckets.delete(nameOf(bucket));
    return placed;
  }
}

function nameOf({ state, partner }: Required<CallFilter>): string {
  return `${state} ${partner}`;
}

function passes({ partner, state }: Required<CallFilter>, filter: CallFilter): boolean {
  return (filter.partner ?? partner) === partner && (filter.state ?? state) === state;
}

/** All that `routeOf` reads of a call, besides its partner and state. */
function routeKeyOf({ instance, call }: PlacedCall): string {
  const tried = call.attempts.findLast(({ address }) => address !== '')?.address;
  const flags = `${!call.asPeer} ${!call.replyTo} ${!call.reliable} ${call.reached > 0}`;
  return `${instance.version} ${call.operation} ${flags} ${call.address} ${tried}`;
}
