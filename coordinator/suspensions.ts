/** What waits because an operator has suspended an instance. */
import type { OpenRequest, PlacedCall } from './model.js';
import type { StateView } from './state.js';

/**
 * Whether a call must not be sent for now. A reply to a client still goes, and so does a call in a reliable sequence,
 * which would hold up the calls of other instances behind it.
 */
export function isWithheld({ instance, call }: PlacedCall): boolean {
  return instance.suspended !== undefined && call.state === 'ready' && !call.reliable && !call.replyTo;
}

/** The suspended instance for which an unmatched request is kept, if there is one. */
export function keeperOf(state: StateView, { queued }: OpenRequest): number | undefined {
  for (const { number, suspended } of queued ? state.instances.subscribersOf(queued) : []) if (suspended) return number;
  return undefined;
}
