/** The routine changes that an operator makes to a running group. Any of them may be refused, or go unanswered. */
import { UNIT } from './toys.js';

/** Every try has the same id. A late one could otherwise bring back a member that has since been removed and shut down. */
async function join(world, operator, replaces) {
  const { id: member } = world.addMachine();
  for (let isAdded = false; !isAdded && !world.state?.member(member);) {
    const change = { kind: 'addMember', member, replaces: world.state?.member(replaces)?.id };
    isAdded = await operator.change(change, `add ${member}`);
    await world.sleep(200);
  }
}

/** Resolves with its machine. A group of the first level refuses it, and its sidecar then stays outside. */
export async function addStandby(world, operator, { hasEngine = false } = {}) {
  const machine = world.addMachine({ hasEngine });
  await operator.change({ kind: 'addStandby', member: machine.id });
  return machine;
}

export const CHANGES = {
  add: (world, operator) => join(world, operator),
  addStandby: (world, operator) => addStandby(world, operator),
  async addStandbyThatLaterVotes(world, operator) {
    const { id: member } = await addStandby(world, operator, { hasEngine: true });
    await world.sleep(world.random.spread(1, 2000));
    if (world.state?.member(member)) await operator.change({ kind: 'addMember', member });
  },
  drain: (world, operator, { id }) => operator.change({ kind: 'drainMember', member: id }),
  handOver: (world, operator, { id }) => operator.change({ kind: 'handOver', member: id }),
  rebuild: (world, operator, { id }) => operator.change({ kind: 'rebuildMember', member: id }),
  deploy: (world, operator) => operator.deploy(`v${world.random.between(2, 9)}`, { isLarge: world.random.chance(0.1) }),
  deployFormat2: (world, operator) => operator.deploy(`w${world.random.between(2, 9)}`, { format: 2 }),
  deployBroken: (world, operator) => operator.deploy('bad'),
  rollBack: (world, operator) => operator.change({ kind: 'rollback', unit: UNIT }),
  rebind: (world, operator) =>
    operator.setUnsafePartner({ endpoints: [{ address: `http://unsafe.${world.random.between(1, 9)}.test/` }] }),
  pinCaller: (world, operator, { id }) => operator.setUnsafePartner({ callFrom: { name: id } }),
  pause: (world, operator) =>
    operator.change({ kind: 'pausePartners', partner: world.random.pick([undefined, 'unsafe', 'verifiable']) }),
  async pace(world, operator) {
    if (!(world.state?.level >= 2)) return;
    const { random } = world;
    const pace = { maxCallsInFlight: random.between(1, 3), maxCallsPerSecond: random.pick([3, 50]) };
    const breaker = { failures: random.between(1, 3), maxDelayMs: 300 };
    await operator.editSettings(({ delivery }) => ({ delivery: { ...delivery, ...pace, breaker } }));
  },
  raiseThreshold: (world, operator) => operator.editSettings(() => ({ voteThreshold: 3 })),
  /** Only of requests that have been answered, so that every client still learns what came of its own. */
  async purge(world, operator) {
    const isAnswered = (id) => world.history.some(({ kind, request }) => kind === 'replied' && request === id);
    const traces =
      world.state?.level >= 2 ? world.state.tables.traces.scan({ limit: 50 }).map(({ value }) => value) : [];
    const done = traces.filter(({ inputs }) =>
      inputs.every(({ kind, name }) => kind !== 'request' || isAnswered(name)),
    );
    if (done.length > 0)
      await operator.change({ kind: 'purge', instances: done.map(({ number }) => number), requests: [] });
  },
  /** `keepWatch` resumes them. */
  async suspend(world, operator) {
    const open = world.random.subset([...(world.state?.instances.values() ?? [])]);
    await Promise.all(open.map(({ number }) => operator.change({ kind: 'suspendInstance', instance: number })));
  },
  async fireTimer(world, operator) {
    const instance = world.random.pick(
      [...(world.state?.instances.values() ?? [])].filter(({ waits }) => waits.timers[0]),
    );
    if (!instance) return;
    const { wait } = instance.waits.timers[0];
    // Its client counts on closing it, and would otherwise try for ever.
    world.witness({ kind: 'excused', request: instance.id });
    await operator.change({ kind: 'fireTimer', instance: instance.number, wait });
  },
  async cancel(world, operator) {
    const instance = world.random.pick([...(world.state?.instances.values() ?? [])]);
    if (instance) await operator.cancel(instance);
  },
};

/** A run makes at most one of these, so that the group keeps the majority that its wrong voters need. */
export const DEPARTURES = {
  replace: (world, operator, { id }) => join(world, operator, id),
  async addAndRemove(world, operator, { id }) {
    await join(world, operator);
    await world.until(() => world.state?.group.members.every(({ role }) => role !== 'learner'));
    await operator.change({ kind: 'removeMember', member: id });
  },
};

/** Stops the sidecars that have left the group, as the runbook says: not while a member is getting its blobs. */
export async function retireLeavers(world) {
  const isFilling = ({ id }) => world.machine(id).health?.state === 'rebuilding';
  for (const joinedAt = new Map(); ; await world.sleep(500)) {
    const { state } = world;
    for (const machine of state ? world.machines.filter((each) => !each.isRetired) : []) {
      if (state.member(machine.id)) joinedAt.set(machine, state.position);
      else if (joinedAt.get(machine) < state.position && !state.group.members.some(isFilling)) {
        machine.isRetired = true;
        world.spawn(machine.stop());
      }
    }
  }
}
