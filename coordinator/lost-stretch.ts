/**
 * Which calls may repeat one that was made in the lost stretch of the log. No call of a restored instance can be shown
 * to be new: a message or a timer may have taken the instance to any of its invokes, and all trace of that is gone.
 */
import type { PlacedCall } from './calls.js';
import { deliveryOf, routeOf } from './delivery.js';
import type { Instance, OpenRequest } from './model.js';
import type { StateView } from './state.js';

/** What keeps a call from being sent as usual: the partner's query, or an operator's word. */
export function safeguardOf(state: StateView, { instance, call }: PlacedCall): 'query' | 'operator' | undefined {
  const lost = state.group.incarnation?.lost;
  if (!lost || !instance.restored || lost.releasedPartners.includes(call.partner)) return undefined;
  // The receiver of an inner call was put back too. Its own calls are guarded in their turn.
  if (routeOf(state, instance, call)?.target) return undefined;
  if (instance.restored === 'rerun') return 'operator';
  const { policy } = deliveryOf(state, instance, call);
  return ({ idempotent: undefined, verifiable: 'query', unsafe: 'operator' } as const)[policy];
}

/** Whether the lost stretch could have started an instance from this very request. */
export function restoredFrom(state: StateView, request: OpenRequest): Pick<Instance, 'restored'> {
  const lost = state.group.incarnation?.lost;
  if (!lost) return {};
  // An inner call's request id is the call's message id.
  const isOld = request.order < lost.nextOrder || state.tables.restoredCalls.get(request.id);
  return isOld ? { restored: 'rerun' } : {};
}

/** A call that is in doubt only because of the lost stretch. None of its own attempts can have arrived. */
export function awaitsRelease({ call }: PlacedCall): boolean {
  return call.state === 'doubt' && call.mayBeRepeat === true && call.reached === 0;
}
