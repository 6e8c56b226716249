/** When a caller need not wait for an agreed output to be logged. Its inputs are, so any replay gives the same reply. */
import { satisfies } from '../../coordinator/matches.js';
import type { Effect, Output } from '../../coordinator/messages.js';
import type { Instance } from '../../coordinator/model.js';
import { wishesOf, type State } from '../../coordinator/state.js';

/**
 * The caller's next request may overtake the output. The log must then hold it for this instance rather than start
 * another, so whatever the instance will wait for must be among what the log already knows it to want.
 */
export function mayReplyEarly(instance: Instance, { after, effects }: Output): boolean {
  if (!instance.stepped) return true;
  if (!after.every((key) => instance.outputs.has(key))) return false;
  const known = wishesOf(instance);
  return effects
    .flatMap((effect) => (effect.kind === 'waits' ? [...effect.listens, ...effect.expects] : []))
    .every((wish) => known.some((other) => satisfies(wish, other)));
}

/** Whether nothing waits for this output, so that it can share a later entry's write. */
export function mayLinger(state: State, instance: Instance, output: Output): boolean {
  if (!output.effects.every(startsNothing)) return false;
  return (
    !instance.stepped || (instance.inbox.length === 0 && state.queued.size === 0 && mayReplyEarly(instance, output))
  );
}

function startsNothing(effect: Effect): boolean {
  switch (effect.kind) {
    case 'reply':
      return true;
    case 'waits':
      return effect.timers.length === 0;
    case 'end':
      return !effect.reply;
    case 'call':
      return false;
  }
}
