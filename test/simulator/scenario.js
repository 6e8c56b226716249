import assert from 'node:assert/strict';
import { assertGuarantees, assertSameState, unrest } from './checks.js';
import { Clients } from './clients.js';
import { heal } from './faults.js';
import { Operator } from './operator.js';
import { World } from './world.js';

/**
 * Tells one written story in a simulated group that is at rest, led by `leader`. Afterwards the group is healed and
 * must come to rest with every guarantee kept, as in a run by chance.
 */
export async function scenario(story, { limitMs = 600_000, ...options } = {}) {
  const world = new World(1, options);
  const [clients, operator] = [new Clients(world), new Operator(world)];
  const atRest = () => world.until(() => !unrest(world));
  const events = (type) =>
    world.state.tables.events.scan({ limit: Infinity }).flatMap(({ value }) => (value.type === type ? value : []));
  const received = (call) => world.history.filter((event) => event.kind === 'received' && event.call === call);
  const callOf = (id, call) => [...world.state.instances.values()].find((each) => each.id === id)?.calls.get(call);

  const isTold = await world.run(async () => {
    await operator.deployFirst();
    await atRest();
    const { leader } = world;
    const followers = world.machines.filter((machine) => machine !== leader);
    await story({ world, clients, operator, leader, followers, events, received, callOf });
    heal(world);
    await clients.repeatAll();
    await atRest();
  }, limitMs);
  assertGuarantees(world, { settled: isTold });
  assert.ok(isTold, `the story did not end: ${unrest(world) ?? 'it waits for something'}`);
  assertSameState(world);
}
