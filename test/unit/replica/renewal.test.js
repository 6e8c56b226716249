import assert from 'node:assert/strict';
import { createOdeEngine } from '../../../dist/proxy/input/ode/engine.js';
import { scenario } from '../../simulator/scenario.js';

const areWorn = (world) => world.machines.map(({ engine }) => engine.isWorn);

describe('worn engines', () => {
  for (const commandMs of [0, 20_000]) {
    it(`are renewed one at a time under load, by a command that takes effect after ${commandMs} ms`, async () => {
      // Whichever wears out first, and however closely the others follow.
      for (const lagMs of [0, 2900, 3100, 3300]) {
        await scenario(async ({ world, clients, events }) => {
          const replace = (engine) => {
            assert.deepEqual(new Set(world.machines.map((each) => each.engine.state)), new Set(['up']));
            engine.kill(5000);
          };
          for (const [index, { engine }] of world.machines.toReversed().entries()) {
            engine.restart = async () => world.spawn(world.sleep(commandMs).then(() => replace(engine)));
            world.scheduler.after(index * lagMs, () => (engine.isWorn = true));
          }
          const isDone = () => events('engineRestarted').length === 3 && !areWorn(world).includes(true);
          for (let count = 0; !isDone(); count += 1) {
            const startedAt = world.scheduler.now;
            await clients.order({ id: `order-${count}`, branches: [['unsafe']] });
            assert.ok(world.scheduler.now - startedAt < 500, 'no request waits for an engine');
            await world.sleep(300);
          }
          const renewed = events('engineRestarted').map(({ replica }) => replica);
          assert.deepEqual([renewed.sort(), events('engineDown'), clients.refusals], [['r1', 'r2', 'r3'], [], []]);
        });
      }
    });
  }

  it('wait while another replica is down', () =>
    scenario(async ({ world, leader, followers: [other] }) => {
      other.engine.kill(60_000);
      leader.engine.isWorn = true;
      await world.sleep(59_000);
      assert.ok(leader.engine.isWorn);
      await world.until(() => !leader.engine.isWorn);
    }));

  it('are left alone in a group that needs every vote', () =>
    scenario(
      async ({ world, leader }) => {
        leader.engine.isWorn = true;
        await world.sleep(30_000);
        assert.deepEqual(areWorn(world).sort(), [false, true]);
      },
      { replicas: 2 },
    ));

  it('go on taking turns past one whose restart fails, and the operator is told once', () =>
    scenario(async ({ world, events }) => {
      for (const { engine } of world.machines) engine.isWorn = true;
      world.machines[0].engine.restart = () => Promise.reject(new Error('permission denied'));
      await world.sleep(60_000);
      assert.deepEqual(areWorn(world), [true, false, false]);
      assert.deepEqual(
        events('engineNeedsRestart').map(({ message }) => message),
        ['The engine of r1 needs a restart, and permission denied. Restart it before its heap fills.'],
      );
    }));

  it('are not said to be restarted when the command fails, and their next crash is reported', async () => {
    const outputProxy = { listen: '127.0.0.1:0' };
    const ode = createOdeEngine({ url: 'http://127.0.0.1:1/ode', outputProxy, restartCommand: ['false'] });
    const restart = ode.restart();
    await assert.rejects(restart, { code: 'restart-failed' });
    await ode.close();

    await scenario(async ({ world, events, leader: { engine } }) => {
      engine.restart = () => restart;
      engine.isWorn = true;
      await world.until(() => events('engineNeedsRestart').length === 1);
      engine.kill(5000);
      await world.until(() => events('engineDown').length === 1);
      assert.deepEqual(events('engineRestarted'), []);
    });
  });
});
