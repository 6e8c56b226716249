/** The entries about clients' requests. */
import type { ChangeOf, EntryOf } from '../entries.js';
import type { OpenRequest } from '../model.js';
import { asTyped } from '../request-ids.js';
import type { State, StateView } from '../state.js';
import { keeperOf } from '../suspensions.js';
import { answer } from './answers.js';
import type { Plan } from './plan.js';
import { accept, isKnown, route } from './routing.js';
import { receive, takesMessage } from './sequences.js';

export function applyRequest(state: State, { request, madeAt }: EntryOf<'request'>, origin: string): void {
  const { id, oneWay, replyTo, sequence } = request;
  // The receipt of a first copy may have expired by now, so a copy this old cannot be told from a new request.
  if (madeAt + state.group.settings.retentionMs <= state.group.clock) return;
  if (isKnown(state, request) || (sequence && !takesMessage(state, sequence))) return;
  const open = accept(state, request, origin);
  if (sequence) receive(state, sequence.id, { number: sequence.number, request: id, hasReply: !oneWay && !replyTo });
  else route(state, open);
}

export function applyKeys(state: State, entry: EntryOf<'keys'>): void {
  const open = state.requests.get(entry.request);
  if (open?.order !== entry.order) return;
  state.addKeys(open, entry.keys);
  route(state, open);
}

/** A request waits for an instance as long as its caller does. One that was acknowledged already waits far longer. */
export function expiryOf(state: StateView, { at, renewedAt = at, queued, service }: OpenRequest): number {
  const { settings } = state.group;
  if (queued?.oneWay || queued?.replyTo) return renewedAt + settings.unmatchedRequestMs;
  return renewedAt + (state.provider(service)?.service.timeoutMs ?? settings.requestTimeoutMs);
}

export function applyExpire(state: State, entry: EntryOf<'expire'>): void {
  const open = state.requests.get(entry.request);
  if (!open?.queued || open.order !== entry.order || open.renewedAt !== entry.renewedAt) return;
  if (keeperOf(state, open) !== undefined) return state.renew(open);
  const message = `No instance took the request ${open.id} for ${open.service}/${open.operation}, so it was dropped.`;
  state.report({ severity: open.queued.oneWay ? 'error' : 'warning', type: 'requestExpired', message });
  answer(state, open, { kind: 'refused', refusal: 'noInstance' });
}

export function planDropRequest(state: State, { request, order }: ChangeOf<'dropRequest'>): Plan {
  const open = state.requests.get(request);
  if (!open?.queued || open.order !== order) return { refusal: 'that message no longer waits for an instance' };
  return {
    summary: `The message ${asTyped(open.id)} for ${open.service}/${open.operation} is dropped, and no instance gets it`,
    apply: () => answer(state, open, { kind: 'refused', refusal: 'noInstance' }),
  };
}
