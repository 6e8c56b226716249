import { digestOf } from '../../../common/digest.js';
import type { Effect, EndingFault, Output, Reply, WaitsEffect } from '../../../coordinator/messages.js';
import type { Digested } from './messages.js';
import { digestOfState } from './saving/state.js';

export type Ending = Extract<Effect, { kind: 'end' }>['how'];

/** An effect, and what counts of it in a vote. */
export interface Voted {
  effect: Effect<Buffer>;
  meaning: unknown;
}

export function outputOf(key: string, after: string[], effects: Voted[]): Output<Buffer> {
  const digest = digestOf(JSON.stringify([after, effects.map(({ meaning }) => meaning)]));
  return { key, after, effects: effects.map(({ effect }) => effect), digest };
}

export function replyEffect(request: string, { message, digest }: Digested<Reply<Buffer>>): Voted {
  return { effect: { kind: 'reply', request, reply: message }, meaning: ['reply', request, digest] };
}

/** A run that began from a saved state may know less of where a fault came from, so no vote counts `fault`. */
export function endEffect(how: Ending, reply?: Digested<Reply<Buffer>>, fault?: EndingFault): Voted {
  return {
    effect: { kind: 'end', how, ...(reply && { reply: reply.message }), ...(fault && { fault }) },
    meaning: ['end', how, reply?.digest],
  };
}

export function stateEffect(state: Buffer): Voted {
  return { effect: { kind: 'state', state }, meaning: ['state', digestOfState(state)] };
}

export function waitsEffect(waits: Omit<WaitsEffect, 'kind'>): Voted {
  return { effect: { kind: 'waits', ...waits }, meaning: waits };
}
