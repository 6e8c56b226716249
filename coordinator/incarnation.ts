/** Turns the rows of one store into the first state of a new incarnation, for a restore and for a recovery. */
import { LockstepError } from '../common/errors.js';
import { LATEST_LEVEL } from '../common/levels.js';
import { keyOfCall } from './calls.js';
import { recordCodec } from './entries.js';
import { guardRestoredCall } from './fold/calls.js';
import { fold } from './fold/fold.js';
import { raiseLevel } from './fold/level.js';
import { pauseAllPartners } from './fold/pauses.js';
import { applySequence } from './fold/sequences.js';
import type { Incarnation, Member } from './model.js';
import type { Store } from './ports.js';
import { brokenConstraint, votersOf } from './quorum.js';
import { State, type StateView } from './state.js';

/** A new log begins with a whole segment, since ZooKeeper numbers each segment's records from 0. */
export const FIRST_POSITION_STEP = 10_000;
/** More than any group starts, so that the time gives a number which no lost stretch has reached. */
const INSTANCES_PER_MS = 10;
const MIN_INSTANCE_GAP = 1_000_000_000;
const MAX_FORMER_GATEWAYS = 100;

export interface Beginning {
  cause: Incarnation['cause'];
  /** A fresh string that nobody can guess. */
  id: string;
  now: number;
  /** The voters of the new incarnation. */
  members: string[];
  /** Only when it is proven that no replica ever folded a record which this store lacks. */
  lostNothing?: boolean;
  dryRun?: boolean;
}

/** What a new incarnation begins with. */
export interface Outlook {
  incarnation: Incarnation;
  /** The position that the old log had reached in this store, and the time of its last record. */
  keptUpTo: { position: number; at: number };
  members: string[];
  openInstances: number;
  openRequests: number;
  /** Each as `INSTANCE/CALL`. */
  callsInDoubt: string[];
}

/** The incarnation that was begun in this state, as long as no record of its log has been folded. */
export function unopenedIncarnationOf(state: StateView): Incarnation | undefined {
  const { incarnation } = state.group;
  return incarnation?.firstPosition === state.position ? incarnation : undefined;
}

/** All that a store knows: its checkpoint, and the records that its sidecar folded after that. */
export function latestStateOf(store: Store): State {
  const state = new State(store);
  for (const record of store.journal.read(state.position).records) {
    fold(state, recordCodec.decode(record), record.length);
    state.takeNotices();
  }
  return state;
}

/** Changes the store in one commit, or not at all. No sidecar may be running on it. */
export function beginIncarnation(store: Store, beginning: Beginning): Outlook {
  const { cause, id, now, members, lostNothing, dryRun } = beginning;
  const state = latestStateOf(store);
  const { group } = state;
  if (group.nonce === '') throw new LockstepError('refused', 'Refused: the store holds no group.');
  const keptUpTo = { position: state.position, at: group.clock };
  raiseLevel(state, LATEST_LEVEL);
  seatMembers(state, beginning);
  group.clock = Math.max(group.clock, now);
  group.epoch = { number: group.epoch.number };
  delete group.lastRecord;
  state.position = (Math.floor(state.position / FIRST_POSITION_STEP) + 1) * FIRST_POSITION_STEP;
  const { number: earlier = 1, lost } = group.incarnation ?? {};
  const incarnation: Incarnation = { id, number: earlier + 1, cause, at: now, firstPosition: state.position };
  group.incarnation = { ...incarnation, ...(lost && { lost }) };
  if (!lostNothing) {
    group.incarnation.lost = { since: keptUpTo.at, nextOrder: group.nextOrder, releasedPartners: [] };
    assumeLoss(state, beginning);
  }
  const loss = lostNothing
    ? 'Nothing was lost.'
    : `What happened after ${new Date(keptUpTo.at).toISOString()} is lost, so all partners are paused.`;
  state.report({
    severity: lostNothing ? 'warning' : 'critical',
    type: cause === 'restore' ? 'restored' : 'recovered',
    message: `Incarnation ${incarnation.number} began with ${members.join(', ')}. ${loss}`,
  });
  if (!dryRun) state.checkpoint();
  return outlookOf(state, group.incarnation, keptUpTo);
}

function outlookOf(state: StateView, incarnation: Incarnation, keptUpTo: Outlook['keptUpTo']): Outlook {
  return {
    incarnation,
    keptUpTo,
    members: votersOf(state.group).map((member) => member.id),
    openInstances: state.instances.size,
    openRequests: state.requests.size,
    callsInDoubt: state.openCalls.inOrder({ state: 'doubt' }).map(keyOfCall),
  };
}

function seatMembers(state: State, { cause, members: ids }: Beginning): void {
  const { group } = state;
  const gateways = group.members.flatMap(({ addresses }) => addresses?.gateway ?? []);
  group.formerGateways = [...new Set([...(group.formerGateways ?? []), ...gateways])].slice(-MAX_FORMER_GATEWAYS);
  const seat = (id: string): Member => {
    const { addresses, rebuilds = 0, lostVotes = 0 } = state.member(id) ?? {};
    // The group that a backup came from may still be running at the old addresses.
    return { id, role: 'voter', rebuilds, lostVotes, ...(cause === 'recover' && addresses && { addresses }) };
  };
  const members = [...new Set(ids)].map(seat);
  // Labels are known only once the members have announced themselves.
  const refusal = brokenConstraint({ members, settings: { ...group.settings, spreadVotersBy: [] } });
  if (refusal) throw new LockstepError('refused', `Refused: ${refusal}.`);
  const standbys = group.members.filter(
    ({ id, role }) => cause === 'recover' && role === 'standby' && !ids.includes(id),
  );
  group.members = [...members, ...standbys];
}

function assumeLoss(state: State, { id, now }: Beginning): void {
  const { group } = state;
  pauseAllPartners(state);
  // A client that was acknowledged a lost message would never fill the gap, so it must open a new sequence.
  for (const sequence of [...state.sequences.keys()])
    applySequence(state, { kind: 'sequence', id: sequence, step: { kind: 'terminate' } });
  // A partner would drop a new message under a number that the lost stretch has used.
  for (const { key, value: outbox } of state.tables.outboxes.scan({ limit: Infinity })) {
    if (outbox.sequence) state.tables.outboxes.put(key, { ...outbox, sequence: undefined, abandoned: outbox.sequence });
  }
  state.instances.changeAll({ kind: 'restored', nonce: group.nonce });
  for (const placed of state.openCalls.inOrder({})) {
    if (placed.call.reliable) placed.call.reliable.message = undefined;
    state.saveCall(placed);
    guardRestoredCall(state, placed);
  }
  group.nonce = id;
  // A stateful service's history needs numbers without gaps, and shows them to nobody.
  const isStateful = [...state.versions.values()].some(({ manifest }) => manifest.replicated?.mode === 'stateful');
  if (!group.service && !isStateful)
    group.nextInstance = Math.max(group.nextInstance + MIN_INSTANCE_GAP, now * INSTANCES_PER_MS);
}
