import { isInOutage } from '../../coordinator/breakers.js';
import type { Instance, OpenRequest, PlacedCall } from '../../coordinator/model.js';
import { isBusy, type StateView } from '../../coordinator/state.js';
import { keeperOf } from '../../coordinator/suspensions.js';

/** How long a caller keeps waiting while a call is in each state that may last until an operator acts. */
const PATIENCE_MS = { held: 500, doubt: 15_000, failing: 25_000 };

/** Whether a request is unlikely to be answered soon, so that its caller is better told than left waiting. */
export function isRequestStalled(state: StateView, request: OpenRequest, now: number, callerDeadline: number): boolean {
  if (request.instance === undefined)
    return state.instances.suspended.size > 0 && keeperOf(state, request) !== undefined;
  const instance = state.instances.get(request.instance);
  return instance !== undefined && isStalled(state, instance, now, callerDeadline);
}

function isStalled(state: StateView, instance: Instance, now: number, callerDeadline: number): boolean {
  if (instance.setAside || (instance.suspended && !isBusy(instance))) return true;
  if (isBusy(instance) || instance.waits.timers.some(({ dueAt }) => dueAt < callerDeadline)) return false;
  if (instance.calls.awaitedCount === 0) return false;
  for (const call of instance.calls.open()) if (!call.oneWay && !isStuck(state, { instance, call }, now)) return false;
  return true;
}

function isStuck(state: StateView, placed: PlacedCall, now: number): boolean {
  const { call } = placed;
  if (call.state === 'held' || call.state === 'doubt') return now - call.changedAt > PATIENCE_MS[call.state];
  if (call.state !== 'ready' || now - call.madeAt <= PATIENCE_MS.failing) return false;
  return call.failures > 0 || isInOutage(state, placed);
}
