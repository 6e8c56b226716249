import { subscriptionsOf } from '../instances/waits.js';
import { satisfies, slotOfSubscription } from '../matches.js';
import type { Instance } from '../model.js';
import type { State } from '../state.js';

/** Lets go of what has waited for an instance, if it is suspended. The caller then advances it. */
export function endSuspension(state: State, instance: Instance): void {
  if (!instance.suspended) return;
  instance.suspended = undefined;
  state.saveInstance(instance);
  for (const call of instance.calls.open()) state.notify({ kind: 'call', instance, call });
  // It takes one request at a time, and the others must not expire meanwhile for the time that they were kept.
  for (const subscription of subscriptionsOf(instance)) {
    for (const open of state.queuedBySlot.in(slotOfSubscription(subscription)))
      if (open.queued && satisfies(open.queued, subscription)) state.renew(open);
  }
  for (let item; !instance.stepped && (item = instance.inbox.first); instance.inbox.shift())
    instance.inputs.push(item.input);
}
