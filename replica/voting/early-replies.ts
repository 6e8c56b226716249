/**
 * When an agreed reply may leave before its output is logged. The inputs are logged, so any replay gives that reply
 * again.
 */
import { satisfies } from '../../coordinator/matches.js';
import type { Effect, Output } from '../../coordinator/messages.js';
import type { Instance } from '../../coordinator/model.js';
import { subscriptionsOf, type StateView } from '../../coordinator/state.js';

/**
 * The caller's next request may overtake the output. The log must then hold it for this instance rather than start
 * another, so whatever the instance will wait for must be among what the log already knows it to want.
 */
export function mayReplyEarly(instance: Instance, { after, effects }: Output): boolean {
  if (!instance.stepped) return true;
  if (!after.every((key) => instance.outputs.has(key))) return false;
  const known = subscriptionsOf(instance);
  return effects
    .flatMap((effect) => (effect.kind === 'waits' ? [...effect.listens, ...effect.expects] : []))
    .every((subscription) => known.some((other) => satisfies(subscription, other)));
}

/** Whether nothing waits for this output, so that it can share a later entry's write. */
export function mayLinger(state: StateView, instance: Instance, output: Output): boolean {
  if (!output.effects.every(startsNothing)) return false;
  return (
    !instance.stepped || (instance.inbox.length === 0 && state.queued.size === 0 && mayReplyEarly(instance, output))
  );
}

function startsNothing(effect: Effect): boolean {
  switch (effect.kind) {
    case 'reply':
    case 'state':
      return true;
    case 'waits':
      return effect.timers.length === 0;
    case 'end':
      return !effect.reply;
    case 'call':
      return false;
  }
}
