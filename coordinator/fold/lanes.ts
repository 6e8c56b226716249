/**
 * Reliable sequences toward partners. The calls to one partner wait in a lane, and only the first is sent. So they
 * arrive in order whatever the partner does about order, and a call that is given up leaves no gap for others to wait at.
 */
import { partnerOf, partnerSettings, routeOf } from '../delivery.js';
import type { EntryOf } from '../entries.js';
import type { Call, Lane } from '../model.js';
import type { State } from '../state.js';
import { attemptsMade, findCall, type PlacedCall } from './calls.js';

type Place = NonNullable<Call['reliable']>;

/** Decided once for each call, so that a change of settings cannot make a repeat go out unprotected. */
export function assignLane(state: State, placed: PlacedCall): void {
  const { instance, call } = placed;
  if (!partnerSettings(state.group.settings, call.partner)?.reliableMessaging) return;
  const partner = partnerOf(state, instance, call);
  if (partner?.binding !== 'soap' || routeOf(state, instance, call) !== undefined) return;
  call.reliable = { lane: `${call.partner} ${call.address ?? partner.address}`, hasTurn: false };
  keepInLane(state, placed);
}

export function awaitsTurn({ reliable }: Call): boolean {
  return reliable?.hasTurn === false;
}

export function laneOf(state: State, { lane }: Place): Lane {
  return state.tables.lanes.get(lane) ?? { nextTicket: 0, serving: 0 };
}

/** Follows each change of a call's state. One that waits for an operator lets the others pass. */
export function keepInLane(state: State, placed: PlacedCall): void {
  const { state: stage, reliable: place, attempts } = placed.call;
  if (!place) return;
  if (stage === 'sending') return number(state, place);
  if (stage === 'ready') return place.ticket === undefined ? join(state, placed, place) : undefined;
  if (attempts.at(-1)?.result !== 'answered') abandonSequence(state, place);
  leave(state, place);
}

/** The call's message will not be sent again, and may not have arrived. What comes next needs a new sequence. */
export function abandonSequence(state: State, place: Place): void {
  if (!place.message) return;
  place.message = undefined;
  const lane = laneOf(state, place);
  save(state, place, { ...lane, sequence: undefined, abandoned: lane.sequence });
}

export function applySequenceOpened(state: State, entry: EntryOf<'sequenceOpened'>): void {
  const placed = findCall(state, entry);
  const place = placed?.call.reliable;
  if (!place || place.message || placed.call.state !== 'sending' || attemptsMade(placed.call) !== entry.number) return;
  const sequence = { ...entry.sequence, number: 0 };
  save(state, place, { ...laneOf(state, place), sequence, abandoned: undefined });
  number(state, place);
  state.saveInstance(placed.instance);
}

function number(state: State, place: Place): void {
  const lane = laneOf(state, place);
  if (place.message || !lane.sequence) return;
  place.message = { ...lane.sequence, number: lane.sequence.number + 1 };
  save(state, place, { ...lane, sequence: place.message });
}

function join(state: State, { instance, call }: PlacedCall, place: Place): void {
  const lane = laneOf(state, place);
  place.ticket = lane.nextTicket;
  place.hasTurn = lane.serving === lane.nextTicket;
  state.tables.tickets.willCreate(ticketKey(place, place.ticket));
  state.tables.tickets.put(ticketKey(place, place.ticket), { instance: instance.number, call: call.call });
  save(state, place, { ...lane, nextTicket: lane.nextTicket + 1 });
}

function leave(state: State, place: Place): void {
  const { ticket, hasTurn } = place;
  if (ticket === undefined) return;
  state.tables.tickets.remove(ticketKey(place, ticket));
  Object.assign(place, { ticket: undefined, hasTurn: false, message: undefined });
  if (hasTurn) passTurn(state, place);
}

function passTurn(state: State, place: Place): void {
  const lane = { ...laneOf(state, place) };
  let next: PlacedCall | undefined;
  while (!next && ++lane.serving < lane.nextTicket) {
    const address = state.tables.tickets.get(ticketKey(place, lane.serving));
    next = address && findCall(state, address);
  }
  save(state, place, lane);
  if (!next?.call.reliable) return;
  next.call.reliable.hasTurn = true;
  state.saveInstance(next.instance);
  state.notify({ kind: 'call', ...next });
}

/** An empty lane expires, since processes may choose addresses without end. */
function save(state: State, place: Place, lane: Lane): void {
  state.tables.lanes.put(place.lane, lane, lane.serving === lane.nextTicket ? state.retainedUntil : undefined);
}

function ticketKey({ lane }: Place, ticket: number): string {
  return `${ticket} ${lane}`;
}
