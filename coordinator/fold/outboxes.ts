/**
 * Reliable sequences toward partners. The calls to one partner wait in an outbox, and only the first is sent. So they
 * arrive in order whatever the partner does about order, and a call that is given up leaves no gap for others to wait at.
 */
import { attemptsMade, findCall, type PlacedCall } from '../calls.js';
import { partnerOf, partnerSettings, routeOf } from '../delivery.js';
import type { EntryOf } from '../entries.js';
import type { Call, Outbox } from '../model.js';
import type { State, StateView } from '../state.js';

type Reliable = NonNullable<Call['reliable']>;

/** Decided once for each call, so that a change of settings cannot make a repeat go out unprotected. */
export function assignOutbox(state: State, placed: PlacedCall): void {
  const { instance, call } = placed;
  if (!partnerSettings(state.group.settings, call.partner)?.reliableMessaging) return;
  const partner = partnerOf(state, instance, call);
  if (partner?.binding !== 'soap' || routeOf(state, instance, call) !== undefined) return;
  call.reliable = { lane: `${call.partner} ${call.address ?? partner.address}`, hasTurn: false };
  keepInOutbox(state, placed);
}

export function awaitsTurn({ reliable }: Call): boolean {
  return reliable?.hasTurn === false;
}

export function outboxOf(state: StateView, { lane: name }: Reliable): Outbox {
  return state.tables.outboxes.get(name) ?? { nextTicket: 0, serving: 0 };
}

/** Follows each change of a call's state. One that waits for an operator lets the others pass. */
export function keepInOutbox(state: State, placed: PlacedCall): void {
  const { state: stage, reliable, attempts } = placed.call;
  if (!reliable) return;
  if (stage === 'sending') return assignNumber(state, reliable);
  if (stage === 'ready') return reliable.ticket === undefined ? join(state, placed, reliable) : undefined;
  if (attempts.at(-1)?.result !== 'answered') abandonSequence(state, reliable);
  leave(state, reliable);
}

/** The call's message will not be sent again, and may not have arrived. What comes next needs a new sequence. */
export function abandonSequence(state: State, reliable: Reliable): void {
  if (!reliable.message) return;
  reliable.message = undefined;
  const outbox = outboxOf(state, reliable);
  save(state, reliable, { ...outbox, sequence: undefined, abandoned: outbox.sequence });
}

export function applySequenceOpened(state: State, entry: EntryOf<'sequenceOpened'>): void {
  const placed = findCall(state, entry);
  const reliable = placed?.call.reliable;
  if (!reliable || reliable.message || placed.call.state !== 'sending' || attemptsMade(placed.call) !== entry.number)
    return;
  const sequence = { ...entry.sequence, number: 0 };
  save(state, reliable, { ...outboxOf(state, reliable), sequence, abandoned: undefined });
  assignNumber(state, reliable);
  state.saveCall(placed);
}

function assignNumber(state: State, reliable: Reliable): void {
  const outbox = outboxOf(state, reliable);
  if (reliable.message || !outbox.sequence) return;
  reliable.message = { ...outbox.sequence, number: outbox.sequence.number + 1 };
  save(state, reliable, { ...outbox, sequence: reliable.message });
}

function join(state: State, { instance, call }: PlacedCall, reliable: Reliable): void {
  const outbox = outboxOf(state, reliable);
  reliable.ticket = outbox.nextTicket;
  reliable.hasTurn = outbox.serving === outbox.nextTicket;
  state.tables.tickets.willCreate(ticketKey(reliable, reliable.ticket));
  state.tables.tickets.put(ticketKey(reliable, reliable.ticket), { instance: instance.number, call: call.call });
  save(state, reliable, { ...outbox, nextTicket: outbox.nextTicket + 1 });
}

function leave(state: State, reliable: Reliable): void {
  const { ticket, hasTurn } = reliable;
  if (ticket === undefined) return;
  state.tables.tickets.remove(ticketKey(reliable, ticket));
  Object.assign(reliable, { ticket: undefined, hasTurn: false, message: undefined });
  if (hasTurn) passTurn(state, reliable);
}

function passTurn(state: State, reliable: Reliable): void {
  const outbox = { ...outboxOf(state, reliable) };
  let next: PlacedCall | undefined;
  while (!next && ++outbox.serving < outbox.nextTicket) {
    const address = state.tables.tickets.get(ticketKey(reliable, outbox.serving));
    next = address && findCall(state, address);
  }
  save(state, reliable, outbox);
  if (!next?.call.reliable) return;
  next.call.reliable.hasTurn = true;
  state.saveCall(next);
  state.notify({ kind: 'call', ...next });
}

/** An empty outbox expires, since processes may choose addresses without end. */
function save(state: State, reliable: Reliable, outbox: Outbox): void {
  state.tables.outboxes.put(
    reliable.lane,
    outbox,
    outbox.serving === outbox.nextTicket ? state.retainedUntil : undefined,
  );
}

function ticketKey({ lane: name }: Reliable, ticket: number): string {
  return `${ticket} ${name}`;
}
