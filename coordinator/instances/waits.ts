/** What an instance waits for. */
import { CARRY_ON, type Match } from '../messages.js';
import type { Instance } from '../model.js';

/** An instance's subscriptions: the requests that it takes now, or may take later. */
export function subscriptionsOf({ waits }: Pick<Instance, 'waits'>): Match[] {
  return [...waits.listens, ...waits.expects];
}

/** Whether the engines owe an output for a stepped instance's last input. */
export function isBusy(instance: Instance): boolean {
  return instance.stepped && instance.steps < instance.inputs.length;
}

/** Whether nothing happens to an instance until a request, a timer or an operator wakes it. */
export function isAtRest(instance: Instance): boolean {
  if (instance.calls.openCount > 0) return false;
  return instance.setAside !== undefined || (instance.stepped && !isBusy(instance));
}

/** Without the one by which a step that ended early goes on. */
export function ownTimersOf({ waits }: Instance): Instance['waits']['timers'] {
  return waits.timers.filter(({ wait }) => wait !== CARRY_ON.wait);
}

export function nextTimerOf(instance: Instance): Instance['waits']['timers'][number] | undefined {
  return instance.waits.timers.toSorted((a, b) => a.dueAt - b.dueAt)[0];
}
