import type { Call, Instance } from '../../coordinator/model.js';
import { isBusy } from '../../coordinator/state.js';

/** How long a caller keeps waiting while a call is in each state that may last until an operator acts. */
const PATIENCE_MS = { held: 500, doubt: 15_000, failing: 25_000 };

/** Whether an instance is unlikely to answer soon, so that its callers are better told than left waiting. */
export function isStalled(instance: Instance, now: number, callerDeadline: number): boolean {
  if (instance.setAside) return true;
  if (isBusy(instance) || instance.waits.timers.some(({ dueAt }) => dueAt < callerDeadline)) return false;
  for (const call of instance.calls.open()) if (!call.oneWay && !isStuck(call, now)) return false;
  return instance.calls.awaitedCount > 0;
}

function isStuck(call: Call, now: number): boolean {
  if (call.state === 'held' || call.state === 'doubt') return now - call.changedAt > PATIENCE_MS[call.state];
  return call.state === 'ready' && call.failures > 0 && now - call.madeAt > PATIENCE_MS.failing;
}
