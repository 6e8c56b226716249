import assert from 'node:assert/strict';
import { savedStateOf } from '../../../dist/coordinator/replay.js';
import { BLOB_GRACE_MS } from '../../../dist/replica/blobs/blobs.js';
import { Disk } from '../../simulator/fakes/store.js';
import { scenario } from '../../simulator/scenario.js';
import { closeOf, decode, requestOf } from '../../simulator/toys.js';

const saving = (settings, more) => ({ format: 2, settings: { maxKeptSteps: 2, ...settings }, ...more });
const instanceOf = (world, id) => [...(world.state?.instances.values() ?? [])].find((each) => each.id === id);
const isOpened = (world, id) => instanceOf(world, id)?.waits.listens.length > 0;
const close = (machine, id) =>
  machine.ask((replica) =>
    replica.requests.submit(requestOf(closeOf(id), { id: `${id}/end`, booking: id }), 'replied'),
  );

describe('a simulated group that saves states', () => {
  it('replays only what follows the newest, after every engine was killed', () =>
    scenario(async ({ world, clients, events }) => {
      const booking = clients.booking({ id: 'a', rounds: 22 }, 30_000);
      await world.until(() => isOpened(world, 'a'));
      assert.equal(instanceOf(world, 'a').steps, 46);
      for (const { engine } of world.machines) Object.assign(engine, { inputs: 0, restores: 0 }).kill();
      await world.sleep(5000);
      for (const { engine } of world.machines) assert.deepEqual([engine.restores, engine.inputs], [1, 6]);
      assert.equal(await booking, 'closed a');
      assert.deepEqual(events('lostVote'), []);
    }, saving()));

  // A step that saves a state is voted on, shared if it is large, logged, sent to the peers, stored and acted on.
  for (const [victims, isLarge, lastEffect] of [
    ['the leader', false, 24],
    ['a follower', false, 12],
    ['the leader', true, 30],
    ['every replica', true, 12],
  ]) {
    it(`loses nothing when ${victims} crashes at any point of saving a ${isLarge ? 'large' : 'small'} state`, () =>
      scenario(
        async ({ world, clients }) => {
          for (let afterEffects = 0; afterEffects <= lastEffect; afterEffects++) {
            const id = `a${afterEffects}`;
            const booking = clients.booking({ id, rounds: 1, isLarge }, 1);
            await world.until(() => instanceOf(world, id)?.inputs.length >= 2, 0.5);
            const others = world.machines.filter((machine) => machine !== world.leader);
            const chosen = { 'the leader': [world.leader], 'a follower': [others[0]] }[victims] ?? world.machines;
            const lives = chosen.map(({ process }) => process);
            for (const machine of chosen) machine.crash({ downMs: 50, afterEffects });
            assert.equal(await booking, `closed ${id}`);
            await world.until(() => lives.every(({ isAlive }) => !isAlive));
            await world.until(() => world.machines.every(({ isRunning, replica }) => isRunning && replica.ready));
          }
          assert.ok(world.machines.some(({ engine }) => engine.restores > 0));
        },
        saving({ saveStateEverySteps: 2 }),
      ));
  }

  it('logs no state that only a wrong engine has', () =>
    scenario(
      async ({ world, clients, leader, events }) => {
        const booking = clients.booking({ id: 'a', rounds: 3 }, 5000);
        // The step that takes an outcome and then pauses has no effect but its state.
        await world.until(() => instanceOf(world, 'a')?.steps === 1, 0.5);
        world.wrongVoters.add(leader.id);
        leader.engine.wrongness = 1;
        await world.until(() => events('lostVote').length > 0, 0.5);
        leader.engine.wrongness = 0;
        assert.match(events('lostVote')[0].message, /output step 1 /);
        assert.doesNotMatch(savedStateOf(world.state, instanceOf(world, 'a')).state.toString(), /wrong/);
        assert.equal(await booking, 'closed a');
      },
      saving({ saveStateEverySteps: 1 }),
    ));

  it('lets a slow engine skip to the newest, without blaming it for outputs that are no longer kept', () =>
    scenario(async ({ world, clients, leader, followers: [slow, other], events }) => {
      clients.gateways = [leader];
      slow.engine.slowness = 30;
      const booking = clients.booking({ id: 'a', rounds: 150 }, 19_000);
      await world.until(() => isOpened(world, 'a'));
      assert.ok(slow.engine.restores > 0);
      slow.engine.slowness = 1;
      other.crash();
      assert.equal(await booking, 'closed a');
      assert.deepEqual(events('lostVote'), []);
    }, saving()));

  it('gives a large state to a replica that lost its disk, and sweeps the older ones', () =>
    scenario(
      async ({ world, clients, leader, followers: [emptied, other] }) => {
        clients.gateways = [leader];
        await clients.booking({ id: 'a', rounds: 2, isLarge: true });
        await world.until(() => isOpened(world, 'a'));
        const { state } = savedStateOf(world.state, instanceOf(world, 'a'));
        const statesOn = ({ disk }) => [...disk.blobs].flatMap(([name, { data }]) => (decode(data).place ? name : []));
        assert.equal(statesOn(leader).length, 6);
        emptied.crash({ downMs: 100 });
        emptied.disk = new Disk();
        await world.until(() => emptied.disk.blobs.has(state.blob));
        for (const { process } of world.machines) process.pause();
        await world.sleep(BLOB_GRACE_MS + 60_000);
        for (const { process } of world.machines) process.resume();
        await world.sleep(10_000);
        assert.deepEqual(statesOn(leader), [state.blob]);
        other.crash();
        emptied.engine.kill();
        world.witness({ kind: 'excused', request: 'a' });
        world.history.find(({ kind }) => kind === 'sent').calls['a/settle'] = 'request';
        assert.equal((await close(leader, 'a')).kind, 'reply');
      },
      saving({ saveStateEverySteps: 1 }, { limitMs: 2 * BLOB_GRACE_MS }),
    ));

  it('ends an instance that cannot save one at its limit, and no other', () =>
    scenario(
      async ({ world, clients, events, received }) => {
        world.witness({ kind: 'excused', request: 'a' });
        const [, sound] = await Promise.all([
          clients.booking({ id: 'a', rounds: 15, cannotSave: true }),
          clients.booking({ id: 'b', rounds: 15 }, 5000),
        ]);
        assert.equal(sound, 'closed b');
        assert.equal(world.state.tables.receipts.get('a').answer.refusal, 'noReply');
        assert.deepEqual([received('a/poll4').length, received('a/poll5').length], [1, 0]);
        assert.deepEqual([events('historyLong').length, events('historyTooLong').length], [1, 1]);
      },
      saving({ maxReplaySteps: 10 }),
    ));
});
