/** What the fold and a replica both need to know of calls. */
import type { Call, PlacedCall } from './model.js';
import type { StateView } from './state.js';

export type NewCall = Pick<
  Call,
  'call' | 'partner' | 'operation' | 'oneWay' | 'address' | 'onFailure' | 'asPeer' | 'request' | 'replyTo'
>;

export type { PlacedCall };

export interface CallAddress {
  instance: number;
  call: string;
}

export function readyCall(fields: NewCall, now: number): Call {
  const { call, partner, operation, oneWay, address, onFailure, asPeer, request, replyTo } = fields;
  return {
    ...{ call, partner, operation, oneWay, address, onFailure, request, replyTo },
    ...(asPeer && { asPeer }),
    ...{
      state: 'ready',
      revision: 0,
      madeAt: now,
      changedAt: now,
      notBefore: 0,
      attempts: [],
      failures: 0,
      reached: 0,
    },
  };
}

export function findCall(state: StateView, address: CallAddress): PlacedCall | undefined {
  const instance = state.instances.get(address.instance);
  const call = instance?.calls.get(address.call);
  return instance && call && { instance, call };
}

export function attemptsMade(call: Call): number {
  return call.attempts.at(-1)?.number ?? 0;
}

export function needsOperator(call: Call): boolean {
  return call.state === 'doubt' || call.state === 'held';
}

/** Unique in the group. */
export function keyOfCall({ instance, call }: PlacedCall): string {
  return keyAt({ instance: instance.number, call: call.call });
}

export function keyAt({ instance, call }: CallAddress): string {
  return `${instance}/${call}`;
}
