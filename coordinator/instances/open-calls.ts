import type { Call, PlacedCall } from '../model.js';
import { CallAges } from './call-ages.js';

export interface CallFilter {
  partner?: string;
  state?: Call['state'];
}

export type OpenCallsView = Pick<OpenCalls, 'count' | 'countWhere' | 'select' | 'inOrder' | 'oldestMadeAt'>;

/** It is put to one call of each kind, so it may look only at what `kindOf` covers, and at the partner and the state. */
type KindTest = (placed: PlacedCall) => boolean;

/** The calls to one partner that are in one state. */
interface Bucket extends Required<CallFilter> {
  size: number;
  byKind: Map<string, Set<PlacedCall>>;
}

interface Filed {
  placed: PlacedCall;
  bucket: Bucket;
  kind: string;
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
      byKind: new Map<string, Set<PlacedCall>>(),
    };
    const kind = kindOf(placed);
    this.#buckets.set(nameOf(call), bucket);
    bucket.byKind.set(kind, (bucket.byKind.get(kind) ?? new Set<PlacedCall>()).add(placed));
    bucket.size += 1;
    this.#filed.set(call, { placed, bucket, kind });
  }

  count(filter: CallFilter): number {
    return this.#matching(filter).reduce((sum, { size }) => sum + size, 0);
  }

  /** Of a partner's calls that need no operator. */
  oldestMadeAt(partner: string): number | undefined {
    return this.#ages.oldestMadeAt(partner);
  }

  countWhere(filter: CallFilter, test: KindTest): number {
    return [...this.#alike(filter, test)].reduce((sum, { size }) => sum + size, 0);
  }

  /** In an order that differs between members. No call may change meanwhile. */
  *select(filter: CallFilter, test: KindTest = () => true): Generator<PlacedCall> {
    for (const alike of this.#alike(filter, test)) yield* alike;
  }

  /** By instance, and then in the order in which they were made. */
  inOrder(filter: CallFilter): PlacedCall[] {
    const instances = new Set(Array.from(this.select(filter), ({ instance }) => instance));
    return [...instances]
      .sort((a, b) => a.number - b.number)
      .flatMap((instance) => Array.from(instance.calls.open(), (call) => ({ instance, call })))
      .filter(({ call }) => passes(call, filter));
  }

  *#alike(filter: CallFilter, test: KindTest): Generator<Set<PlacedCall>> {
    for (const { byKind } of this.#matching(filter)) {
      for (const alike of byKind.values()) {
        const [sample] = alike;
        if (sample && test(sample)) yield alike;
      }
    }
  }

  #matching(filter: CallFilter): Bucket[] {
    return [...this.#buckets.values()].filter((bucket) => passes(bucket, filter));
  }

  #remove(call: Call): PlacedCall | undefined {
    const filed = this.#filed.get(call);
    if (!filed) return undefined;
    const { placed, bucket, kind } = filed;
    const alike = bucket.byKind.get(kind);
    this.#filed.delete(call);
    if (alike?.delete(placed) && alike.size === 0) bucket.byKind.delete(kind);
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

/** All that `routeOf` reads of a call, and whether its latest attempt failed for its credentials. */
function kindOf({ instance, call }: PlacedCall): string {
  const tried = call.attempts.findLast(({ address }) => address !== '')?.address;
  const flags = `${!call.asPeer} ${!call.replyTo} ${!call.reliable} ${call.reached > 0}`;
  return `${instance.version} ${call.operation} ${flags} ${call.attempts.at(-1)?.credentials} ${call.address} ${tried}`;
}
