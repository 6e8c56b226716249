import assert from 'node:assert/strict';
import { recordCodec } from '../../dist/coordinator/entries.js';
import { fold } from '../../dist/coordinator/fold/fold.js';
import { State } from '../../dist/coordinator/state.js';
import { checkHistory } from '../support/history.js';
import { assertNoInstanceRows, assertSameContents } from '../support/state-contents.js';
import { START_OF_TIME } from './fakes/process.js';
import { FakeStore } from './fakes/store.js';
import { assertFormatFits } from './releases.js';

const membersOf = (world) => world.state?.group.members.map(({ id }) => world.machine(id)) ?? [];

/** Sidecars of the first release compare no digests. */
function isConfirmed(world, { soundness }) {
  if (membersOf(world).some(({ runs }) => runs === 'first')) return true;
  return soundness.verdict === 'confirmed' && soundness.position === world.ensemble.records.length;
}

/** What keeps a healed group from being at rest: every member voting and caught up, and no business left. */
export function unrest(world) {
  const { state, ensemble } = world;
  if (!state?.member(state.group.epoch.leader)) return 'no member leads';
  const [instance] = state.instances.values();
  if (instance) return `instance ${instance.number} (${instance.id}) is open`;
  if (state.tables.remains?.scan({ limit: 1 }).length > 0) return 'rows of a closed instance are still to be cleared';
  for (const { id, isRunning, replica } of membersOf(world)) {
    if (!isRunning || replica.state.position < ensemble.records.length) return `${id} is behind`;
    const own = world.machine(id).health;
    if (!['live', 'draining', 'standby', 'outvoted'].includes(own.state)) return `${id} is ${own.state}`;
    if (!isConfirmed(world, own)) return `the state of ${id} is not confirmed`;
    if (own.residentInstances > 0) return `the engine of ${id} still holds an instance`;
  }
  return undefined;
}

export function assertGuarantees(world, options) {
  assertNoIdReused(world);
  const [violation] = checkHistory(world.restored ? historyAfterLoss(world) : world.history, options);
  if (violation) assert.fail(`the guarantee "${violation.guarantee}" is broken: ${violation.message}`);
}

/** However a member came by its state, through restarts and snapshots, it is what folding the whole log gives. */
export function assertSameState(world) {
  const reference = new State(new FakeStore(world.firstDisk));
  for (const record of world.ensemble.records.slice(reference.position)) {
    fold(reference, recordCodec.decode(record), record.length);
    assertFormatFits(record, reference);
  }
  assert.ok(reference.group.clock < START_OF_TIME + world.scheduler.now + 3000, "the log's time has run ahead");
  assertSameContents(
    membersOf(world).map(({ replica }) => replica.state),
    reference,
  );
  if (reference.instances.size === 0) assertNoInstanceRows(reference);
  for (const { value } of reference.tables.lostVotes.scan({ limit: Infinity })) {
    assert.ok(world.wrongVoters.has(value.replica), `the sound engine of ${value.replica} was outvoted`);
  }
  for (const { value } of reference.tables.events.scan({ limit: Infinity })) {
    const isFalseAlarm = /^state[A-Z]/.test(value.type) && !world.wrongStates.has(value.replica);
    assert.ok(!isFalseAlarm, `a false alarm: ${value.message}`);
  }
  return reference;
}

/**
 * What is still promised after a loss: no call of the business that was kept is repeated without an operator's word, and
 * an instance that was open keeps its message ids. Its values may differ, since a race may end otherwise this time.
 */
function historyAfterLoss({ history, restored }) {
  const wereOpen = new Set(Array.from(restored.instances.values(), ({ id }) => id));
  const calls = history.flatMap(({ kind, call, policy, messageId }) => {
    const id = call?.split('/')[0];
    if (id === undefined || !(wereOpen.has(id) || restored.requests.has(id) || restored.tables.receipts.get(id)))
      return [];
    return { kind, call, policy, messageId: wereOpen.has(id) ? messageId : undefined };
  });
  // A request that expects nothing tells the checker that the expected calls are not all known.
  return [{ kind: 'sent' }, ...calls];
}

function assertNoIdReused({ history }) {
  const owners = new Map();
  for (const { call, messageId } of history.filter(({ kind }) => kind === 'received')) {
    const owner = owners.get(messageId) ?? call;
    assert.equal(owner, call, `the guarantee "once" is broken: ${call} has the message id of ${owner}`);
    owners.set(messageId, call);
  }
}
