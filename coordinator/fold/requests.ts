/** The entries about clients' requests. */
import type { EntryOf } from '../entries.js';
import type { State } from '../state.js';
import { answer } from './answers.js';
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

export function applyExpire(state: State, entry: EntryOf<'expire'>): void {
  const open = state.requests.get(entry.request);
  if (!open?.queued || open.order !== entry.order) return;
  const message = `No instance took the request ${open.id} for ${open.service}/${open.operation}, so it was dropped.`;
  state.report({ severity: open.queued.oneWay ? 'error' : 'warning', type: 'requestExpired', message });
  answer(state, open, { kind: 'refused', refusal: 'noInstance' });
}
