/** Reliable sequences from clients. A message is logged once whenever it comes, and routed only after those before it. */
import { invariant } from '../../common/errors.js';
import type { EntryOf } from '../entries.js';
import type { Request } from '../messages.js';
import type { InboundSequence } from '../model.js';
import type { State, StateView } from '../state.js';
import { answer } from './answers.js';
import { route } from './routing.js';

/** How far past a gap a sequence's messages are kept. Later ones are not acknowledged, so they come again. */
export const SEQUENCE_WINDOW = 256;
/** Far longer than any append is retried, so that a second copy of its `create` cannot bring a sequence back. */
const TERMINATED_RETENTION_MS = 24 * 3_600_000;

type Place = NonNullable<Request['sequence']>;

export function findSequence(state: StateView, id: string): InboundSequence | undefined {
  return state.sequences.get(id) ?? state.tables.sequences.get(id);
}

export function hasReceived({ delivered, early }: InboundSequence, number: number): boolean {
  return number <= delivered || early.some((each) => each.number === number);
}

/** The number of a message's reply in the sequence that its client offered. */
export function replyNumberOf(state: StateView, { id, number }: Place): number | undefined {
  return state.tables.replyNumbers.get(`${id}/${number}`);
}

/** Whether the message is new, and there is room for it. */
export function takesMessage(state: State, { id, number }: Place): boolean {
  const sequence = state.sequences.get(id);
  if (sequence?.state !== 'open' || hasReceived(sequence, number)) return false;
  const hasRoom = state.group.earlyRequests < state.group.settings.maxUnmatchedRequests;
  return number === sequence.delivered + 1 || (hasRoom && number <= sequence.delivered + SEQUENCE_WINDOW);
}

/** Only for a message that `takesMessage` has let in. */
export function receive(state: State, id: string, message: InboundSequence['early'][number]): void {
  const sequence = state.sequences.get(id);
  invariant(sequence && !hasReceived(sequence, message.number), 'a sequence receives each number once');
  sequence.activeAt = state.group.clock;
  sequence.early = [...sequence.early, message].sort((a, b) => a.number - b.number);
  state.group.earlyRequests += 1;
  while (sequence.early[0]?.number === sequence.delivered + 1) {
    const next = sequence.early.shift()!;
    sequence.delivered += 1;
    state.group.earlyRequests -= 1;
    if (next.hasReply) state.tables.replyNumbers.put(`${id}/${next.number}`, ++sequence.replies, state.retainedUntil);
    const open = next.request === undefined ? undefined : state.requests.get(next.request);
    if (!open) continue;
    state.enqueue(open);
    route(state, open);
  }
  state.tables.sequences.put(id, sequence);
}

export function applySequence(state: State, { id, step }: EntryOf<'sequence'>): void {
  const sequence = state.sequences.get(id);
  switch (step.kind) {
    case 'create':
      return create(state, id, step);
    case 'skip':
      if (takesMessage(state, { id, number: step.number }))
        receive(state, id, { number: step.number, hasReply: step.hasReply });
      return;
    case 'close':
      return sequence && state.tables.sequences.put(id, Object.assign(sequence, { state: 'closed' }));
    case 'terminate':
      return sequence && terminate(state, sequence);
    case 'expire':
      return sequence?.activeAt === step.activeAt ? terminate(state, sequence) : undefined;
    case 'read':
      return;
  }
}

function create(state: State, id: string, { terms }: Extract<EntryOf<'sequence'>['step'], { kind: 'create' }>): void {
  if (findSequence(state, id) || state.sequences.size >= state.group.settings.maxSequences) return;
  const activeAt = state.group.clock;
  const sequence: InboundSequence = { ...terms, id, state: 'open', delivered: 0, early: [], replies: 0, activeAt };
  state.sequences.set(id, sequence);
  state.tables.sequences.put(id, sequence);
}

/** What follows a gap is dropped, as the client was told when it created the sequence. */
function terminate(state: State, sequence: InboundSequence): void {
  const { id, early, delivered } = sequence;
  for (const open of early.flatMap(({ request }) => state.requests.get(request ?? '') ?? [])) {
    answer(state, open, { kind: 'refused', refusal: 'noInstance' });
  }
  state.group.earlyRequests -= early.length;
  invariant(state.group.earlyRequests >= 0, 'every early request is counted');
  state.sequences.delete(id);
  state.tables.sequences.put(id, { ...sequence, state: 'terminated' }, state.group.clock + TERMINATED_RETENTION_MS);
  if (early.length === 0) return;
  const message = `A reliable sequence ended without its message ${delivered + 1}, so ${early.length} later ones were dropped.`;
  state.report({ severity: 'error', type: 'sequenceIncomplete', message });
}
