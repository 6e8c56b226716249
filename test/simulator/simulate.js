import assert from 'node:assert/strict';
import { CHANGES, DEPARTURES, retireLeavers } from './changes.js';
import { assertGuarantees, assertSameState, unrest } from './checks.js';
import { Clients } from './clients.js';
import { DISASTERS, rise } from './disasters.js';
import { GROUP_FAULTS, heal, MINORITY_FAULTS, REPLICA_FAULTS } from './faults.js';
import { Operator } from './operator.js';
import { Random } from './random.js';
import { finishUpgrade, RELEASE_CHANGES, UPGRADE } from './releases.js';
import { POLICIES } from './toys.js';
import { NO_HAZARDS, World } from './world.js';
import { STATE_FAULTS } from './wrong-states.js';

/** Simulated time. A run that needs more has stalled. */
const LIMIT_MS = 300_000;

/**
 * One run. It throws when a guarantee breaks, and otherwise returns its world. There are four kinds:
 *
 * - `storm`: any faults and changes at once. Safety must hold throughout, and liveness once they have ended.
 * - `minority`: a minority fails and may never come back. The others' clients must not notice.
 * - `routine`: changes and clean restarts only. No call may be left in doubt.
 * - `disaster`: more than a minority is lost, and a new incarnation begins. It repeats no call of a kept instance.
 *
 * One run in four begins with the first release, mixes it with this one, and must end at the latest level. Most of
 * the others save states, far more often than a real group does.
 */
export async function simulate(seed, { trace } = {}) {
  const random = new Random(~seed);
  const kind = random.pick(['storm', 'storm', 'storm', 'storm', 'minority', 'minority', 'routine', 'disaster']);
  const replicas = random.pick(kind === 'storm' ? [1, 3, 3, 3, 3, 3, 3, 5] : [3, 3, 3, 3, 5]);
  const spareAllowance = random.pick([undefined, { burst: 0, perSecond: 0 }, { burst: 2, perSecond: 1 }]);
  const maxResidentInstances = random.pick([1, 3, 100]);
  const release = random.chance(0.25) ? 'first' : 'latest';
  const saving = release === 'latest' && random.chance(0.7);
  const settings = saving
    ? { saveStateEverySteps: random.pick([1, 1, 2, 3]), maxKeptSteps: random.pick([1, 1, 4]) }
    : {};
  const format = saving ? 2 : 1;
  const world = new World(seed, { replicas, maxResidentInstances, spareAllowance, release, format, settings, trace });
  world.note('world', `is a ${kind} run of ${replicas}, with the ${release} release`);
  const run = new Run(world);
  const isTold = await world
    .run(() => run[kind]().then(() => run.settle()), LIMIT_MS)
    .catch((error) => {
      assertGuarantees(world, { settled: false });
      throw error;
    });
  assertGuarantees(world, { settled: isTold });
  assert.ok(isTold, `the guarantee "live" is broken: ${unrest(world) ?? 'a client or the operator still waits'}`);
  return Object.assign(world, { happenings: run.happenings, finalState: assertSameState(world) });
}

class Run {
  /** The names of the faults and changes, in order. */
  happenings = [];
  #changes = [];

  constructor(world) {
    this.world = world;
    this.random = world.random;
    this.isMixed = world.release === 'first';
    this.clients = new Clients(world);
    this.operator = new Operator(world);
    this.durationMs = this.random.spread(300, 4000);
    const ids = world.machines.map(({ id }) => id);
    const first = this.random.between(0, ids.length - 1);
    this.culprits = [...ids, ...ids].slice(first, first + (ids.length >> 1)).map((id) => world.machine(id));
    world.spawn(this.operator.keepWatch());
    world.spawn(retireLeavers(world));
  }

  async storm() {
    const { world, random } = this;
    if (this.isMixed && random.chance(0.2)) this.#mixFounders();
    const deployment = this.operator.deployFirst();
    if (random.chance(0.9)) await deployment;
    const rate = () => (random.chance(0.5) ? random.pick([0.02, 0.1, 0.4]) : 0);
    world.hazards = Object.fromEntries(Object.keys(NO_HAZARDS).map((name) => [name, rate()]));
    const business = [deployment, this.#load()];
    if (random.chance(0.02)) business.push(this.clients.order({ id: 'poison', branches: [], isPoison: true }));
    const target = () => (random.chance(0.5) && world.leader) || random.pick(world.machines);
    await Promise.all([
      this.#repeat(7, () => this.#strike({ ...REPLICA_FAULTS, ...GROUP_FAULTS }, target())),
      this.#repeat(this.culprits.length > 0 ? 2.5 : 0, () => this.#strike(MINORITY_FAULTS, random.pick(this.culprits))),
      this.#repeat(2, () => this.#change(CHANGES)),
      this.#repeat(this.isMixed ? 6 : 0, () => this.#change(RELEASE_CHANGES)),
      this.#repeat(random.chance(0.2) ? 1 : 0, () => this.#change(DEPARTURES)),
    ]);
    await world.sleep(random.spread(10, 4000));
    world.hazards = NO_HAZARDS;
    heal(world);
    await Promise.all(business);
  }

  async minority() {
    const { world, random, clients, culprits } = this;
    await this.#deployToAll();
    for (const machine of this.isMixed ? random.subset(world.machines) : []) {
      await RELEASE_CHANGES.goForward(world, this.operator, machine);
      await world.until(() => !unrest(world));
    }
    clients.gateways = world.machines.filter((machine) => !culprits.includes(machine));
    const faults = { ...REPLICA_FAULTS, ...MINORITY_FAULTS, ...(!this.isMixed && STATE_FAULTS) };
    const strike = () => this.#strike(faults, random.pick(culprits), random.chance(0.5) ? Infinity : undefined);
    await Promise.all([this.#load(), this.#repeat(3, strike)]);
    await world.until(() => world.state.instances.size === 0);
    const doubts = this.operator.interventions.filter(({ why }) => why === 'unsafe doubt');
    assert.deepEqual(this.operator.interventions, doubts, 'the loss of a minority needs no operator');
    assert.deepEqual(clients.refusals, [], 'the loss of a minority fails no request');
    heal(world);
  }

  async routine() {
    const { world, random } = this;
    await this.#deployToAll();
    const restartEach = async () => {
      for (const machine of this.isMixed ? [...world.machines] : random.subset(world.machines)) {
        await world.sleep(random.spread(1, 500));
        if (machine.isRetired) continue;
        machine.release = 'latest';
        await machine.stop({ downMs: 100 });
        await world.until(
          () =>
            machine.isRetired ||
            (machine.isRunning && machine.replica.ready) ||
            !machine.replica.state.member(machine.id),
        );
      }
      if (this.isMixed) await this.operator.change(UPGRADE);
    };
    const { add, addStandby, deploy, deployBroken, handOver, pause, rebind, rollBack } = CHANGES;
    await Promise.all([
      this.#load(),
      restartEach(),
      this.#repeat(4, () => this.#change({ add, addStandby, deploy, deployBroken, handOver, pause, rebind, rollBack })),
      this.#repeat(1, () => this.#change(DEPARTURES)),
    ]);
    assert.deepEqual(this.operator.interventions, [], 'routine changes need no operator');
    heal(world);
  }

  async disaster() {
    const { world, random, clients, operator } = this;
    await this.#deployToAll();
    await world.sleep(1000);
    const name = random.pick(Object.keys(DISASTERS).filter((each) => each !== 'loseSite' || !this.isMixed));
    const strike = await DISASTERS[name](world, operator);
    // Every booking has a timer, since the request that would close it may be lost.
    const book = (id) =>
      clients.booking(
        { id, partner: random.pick(POLICIES), timeoutMs: random.between(300, 8000), rounds: random.pick([0, 2]) },
        random.chance(0.6) ? random.between(1, 3000) : undefined,
      );
    const order = (id) => clients.order({ id, branches: [POLICIES.map(() => random.pick(POLICIES))] });
    const business = Array.from({ length: random.between(5, 12) }, async (_, index) => {
      await world.sleep(this.#moment());
      await random.pick([book, book, order])(`q${index}`);
    });
    await this.#awaitMoment();
    await world.sleep(random.pick([0, 0, 100, 1500]));
    world.note('world', `suffers ${name}`);
    const facts = await rise(world, operator, await strike(), name === 'restoreBackup' ? 'restore' : 'recover');
    this.happenings.push(name, ...Object.keys(facts).filter((fact) => facts[fact]));
    if (name === 'loseLog' && !this.isMixed)
      assert.ok(facts.lostNothing, 'sidecars that were only killed lose nothing');
    await Promise.all([...business, order('later')]);
  }

  async settle() {
    await Promise.all(this.#changes);
    if (this.isMixed) await finishUpgrade(this.world, this.operator);
    if (this.random.chance(0.25)) this.#change({ purge: CHANGES.purge });
    await Promise.all(this.#changes);
    await this.clients.repeatAll();
    await this.world.until(() => !unrest(this.world));
  }

  #mixFounders() {
    this.happenings.push('mixedFounders');
    for (const machine of this.random.subset(this.world.machines)) {
      machine.release = 'latest';
      machine.crash({ downMs: this.random.between(0, 3) });
    }
  }

  async #deployToAll() {
    await this.operator.deployFirst();
    await this.world.until(() => !unrest(this.world));
  }

  #load() {
    const { world, random } = this;
    const largeShare = random.chance(0.1) ? 0.3 : 0;
    const requests = Array.from({ length: random.between(3, 12) }, async (_, index) => {
      await world.sleep(this.#moment());
      await this.clients.any(`q${index}`, { largeShare });
    });
    return Promise.all(requests);
  }

  /** Requests and faults gather at a few moments, since a fault finds most in an instance's busy milliseconds. */
  #moment() {
    return Math.floor(this.random.between(0, 3) * (this.durationMs / 3)) + this.random.between(0, 60);
  }

  /** Does something up to `most` times, at moments chosen by chance. */
  #repeat(most, action) {
    const count = Math.round(this.random.fraction() * most);
    return Promise.all(Array.from({ length: count }, () => this.#awaitMoment().then(action)));
  }

  /** Most often within a few milliseconds of a record, when replicas differ in what they know. */
  async #awaitMoment() {
    const { world, random } = this;
    await world.sleep(this.#moment());
    if (random.chance(0.3)) return;
    await Promise.race([world.ensemble.nextCommit(), world.sleep(500)]);
    await world.sleep(random.between(0, 12));
  }

  #strike(faults, machine, durationMs = this.random.spread(50, 7000)) {
    const name = this.random.pick(Object.keys(faults));
    if (machine.isRetired) return;
    this.happenings.push(name);
    this.world.note(machine.id, `suffers ${name} for ${durationMs} ms`);
    faults[name](this.world, machine, durationMs);
  }

  #change(changes) {
    const [name, machine] = [this.random.pick(Object.keys(changes)), this.random.pick(this.world.machines)];
    this.happenings.push(name);
    this.world.note('operator', `begins ${name} with ${machine.id}`);
    const change = changes[name](this.world, this.operator, machine);
    this.world.spawn(change);
    this.#changes.push(change);
  }
}
