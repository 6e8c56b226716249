/** What can befall a group. Each fault takes the world, a machine and a duration, and mends itself when that is over. */
import { OUTAGES } from './fakes/partners.js';
import { Disk } from './fakes/store.js';
import { POLICIES } from './toys.js';

const later = (world, delayMs, task) => delayMs < Infinity && world.scheduler.after(delayMs, task);
const othersOf = (world, machine) => world.machines.filter((other) => other !== machine);

/** Faults that count as the loss of one replica. */
export const REPLICA_FAULTS = {
  crash: (world, machine, downMs) => machine.crash({ downMs }),
  crashMidStep: (world, machine, downMs) => machine.crash({ downMs, afterEffects: world.random.spread(1, 40) - 1 }),
  crashWithEngine(world, machine, downMs) {
    machine.crash({ downMs });
    machine.engine.kill(world.random.spread(100, 3000));
  },
  stop: (world, machine, downMs) => world.spawn(machine.stop({ downMs })),
  pause(world, { process }, durationMs) {
    process.pause();
    later(world, durationMs, () => process.resume());
  },
  isolate(world, machine, durationMs) {
    world.isolate(machine.id);
    later(world, durationMs, () => world.wires.mendAll(machine.id));
  },
  loseSession(world, { id }, durationMs) {
    world.ensemble.cutOff.add(id);
    later(world, durationMs, () => world.ensemble.cutOff.delete(id));
  },
  cutOffWholly(...parameters) {
    REPLICA_FAULTS.isolate(...parameters);
    REPLICA_FAULTS.loseSession(...parameters);
  },
  killEngine: (world, { engine }, downMs) => engine.kill(downMs),
  hangEngine: (world, { engine }) => engine.hang(),
  slowEngine(world, { engine }, durationMs) {
    engine.slowness = 50;
    later(world, durationMs, () => (engine.slowness = 1));
  },
  breakRuns: (world, { engine }) => engine.breakRuns(),
  fillDisk(world, { disk }, durationMs) {
    disk.space = world.random.pick(['low', 'full', 'full']);
    later(world, durationMs, () => (disk.space = 'ample'));
  },
};

/** Faults that can break safety if they strike more than a minority, so a run keeps them to its culprits. */
export const MINORITY_FAULTS = {
  goWrong(world, { id, engine }, durationMs) {
    world.wrongVoters.add(id);
    const kind = world.random.pick(['wrongness', 'wrongness', 'strayness', 'brittleness']);
    engine[kind] = world.random.pick([0.3, 1]);
    later(world, durationMs, () => (engine[kind] = 0));
  },
  breakClock(world, machine, durationMs) {
    // A founder has no one to compare its clock with.
    if (world.machines.some(({ replica }) => replica.state.group.nonce === '')) return;
    machine.clockSkewMs = world.random.pick([-1, 1, 1]) * world.random.spread(5000, 100 * 86_400_000);
    later(world, durationMs, () => (machine.clockSkewMs = 0));
  },
  loseDisk(world, machine, downMs) {
    machine.crash({ downMs });
    machine.disk = new Disk();
  },
};

export const GROUP_FAULTS = {
  totalOutage(world, _, durationMs) {
    GROUP_FAULTS.loseQuorum(world, _, world.random.spread(10, durationMs));
    for (const machine of world.machines.filter((each) => each.isRunning && each.downMs < Infinity)) {
      REPLICA_FAULTS.crashWithEngine(world, machine, world.random.spread(10, durationMs));
    }
  },
  loseQuorum(world, _, durationMs) {
    world.ensemble.isUp = false;
    later(world, durationMs, () => (world.ensemble.isUp = true));
  },
  refuseAppends(world, _, durationMs) {
    world.ensemble.refusal = 'quota-exceeded';
    later(world, durationMs, () => (world.ensemble.refusal = undefined));
  },
  /** A starved host: its engines crawl, and its sidecars stall again and again, for ever longer. */
  starve(world, _, durationMs) {
    const startedAt = world.scheduler.now;
    const stall = async (machine) => {
      machine.engine.slowness = 20;
      for (
        let longestMs = 600;
        world.scheduler.now - startedAt < durationMs;
        longestMs = Math.min(3000, 1.3 * longestMs)
      ) {
        const { process } = machine;
        process.pause();
        await world.sleep(world.random.between(longestMs / 1.5, longestMs));
        process.resume();
        await world.sleep(world.random.between(20, 300));
      }
      machine.engine.slowness = 1;
    };
    for (const machine of world.machines) world.spawn(stall(machine));
  },
  split(world, _, durationMs) {
    world.isolate(...world.random.subset(world.machines).map(({ id }) => id));
    later(world, durationMs, () => world.wires.mendAll());
  },
  cutOneWay(world, machine, durationMs) {
    for (const other of world.random.subset(othersOf(world, machine), 0.7)) {
      const ends = world.random.chance(0.5) ? [machine.id, other.id] : [other.id, machine.id];
      world.wires.cut(...ends);
      later(world, durationMs, () => world.wires.mend(...ends));
    }
  },
  partnerOutage(world, _, durationMs) {
    const partner = world.random.pick(POLICIES);
    world.partnerOutages.set(partner, world.random.pick(OUTAGES));
    later(world, durationMs, () => world.partnerOutages.delete(partner));
  },
  cutFromPartners(world, { id }, durationMs) {
    world.cutFromPartners.add(id);
    later(world, durationMs, () => world.cutFromPartners.delete(id));
  },
  skewClock: (world, machine) => (machine.clockSkewMs = world.random.between(-700, 700)),
};

/** Ends every fault, except that a machine which was taken away for good stays away. */
export function heal(world) {
  world.note('world', 'heals');
  world.ensemble.isUp = true;
  world.ensemble.refusal = undefined;
  world.ensemble.cutOff.clear();
  world.partnerOutages.clear();
  world.cutFromPartners.clear();
  world.wires.mendAll();
  for (const machine of world.machines.filter((each) => !each.isRetired)) {
    Object.assign(machine.engine, { slowness: 1, wrongness: 0, strayness: 0, brittleness: 0 });
    if (machine.engine.state !== 'up') machine.engine.kill(100);
    machine.disk.space = 'ample';
    machine.downMs = 100;
    machine.clockSkewMs = 0;
    machine.process.effectsLeft = Infinity;
    machine.process.resume();
    machine.start();
  }
}
