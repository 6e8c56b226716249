import { isInOutage } from '../../coordinator/breakers.js';
import type { Instance, PlacedCall } from '../../coordinator/model.js';
import { isBusy, type StateView } from '../../coordinator/state.js';

/** How long a caller keeps waiting while a call is in each state that may last until an operator acts. */
const PATIENCE_MS = { held: 500, doubt: 15_000, failing: 25_000 };

/** Whether an instance is unlikely to answer soon, so that its callers are better told than left waiting. */
export function isStalled(state: StateView, instance: Instance, now: number, callerDeadline: number): boolean {
  if (instance.setAside) return true;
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
