import { NO_ENGINE } from '../../dist/replica/execution/no-engine.js';
import { EngineHost, FakeEngine } from './fakes/engine.js';
import { FakeLog } from './fakes/log.js';
import { FakeNetwork } from './fakes/network.js';
import { FakePartners } from './fakes/partners.js';
import { Process } from './fakes/process.js';
import { Disk, FakeStore } from './fakes/store.js';
import { isTooOld, RELEASES } from './releases.js';
import { readKeys } from './toys.js';

const ignore = () => {};

/** One replica's disk and engine, and the production `Replica` that runs on them, one life after another. */
export class Machine {
  disk = new Disk();
  clockSkewMs = 0;
  /** How long a dead sidecar stays down. */
  downMs = 1000;
  /** The release that its next life runs. `runs` is that of the present one. */
  release;
  timesTooOld = 0;
  #world;
  #lives = 0;

  constructor(world, id, { hasEngine = true } = {}) {
    this.hasEngine = hasEngine;
    this.#world = world;
    this.id = id;
    this.release = world.release;
    this.engine = new EngineHost(world.scheduler);
  }

  get isRunning() {
    return this.process?.isAlive ?? false;
  }

  /** What its replica says of itself, once it is a member. */
  get health() {
    return this.replica.health().find(({ id }) => id === this.id);
  }

  start() {
    if (this.isRunning) return;
    const [world, id] = [this.#world, this.id];
    const process = (this.process = new Process(world, this));
    const life = `${id}.${++this.#lives}`;
    const note = (fields, message) => process.isAlive && world.note(id, message, fields);
    const info = (fields, message) => {
      // A snapshot carries its source's faults, and the alarm that follows is a true one.
      if (message === 'installed a snapshot' && world.wrongStates.has(fields.source)) world.wrongStates.add(this.id);
      note(fields, message);
    };
    let ids = 0;
    world.note(id, 'starts');
    process.onExit(() => {
      world.note(id, 'is dead');
      if (this.downMs < Infinity) world.scheduler.after(this.downMs, () => this.downMs < Infinity && this.start());
    });
    const runs = (this.runs = this.release);
    const onFatal = (error) => {
      if (!process.isAlive) return;
      if (!isTooOld(world, runs, error)) return world.fail(error);
      world.note(id, 'is too old for the group');
      this.timesTooOld += 1;
      this.release = 'latest';
      process.kill();
    };
    const options = {
      id,
      addresses: { peer: `${id}:1`, gateway: `http://${id}:2`, admin: `http://${id}:3`, labels: { name: id } },
      processors: 2,
      ...world.replicaOptions,
      clock: process.clock,
      log: new FakeLog(process),
      store: new FakeStore(this.disk, process),
      network: new FakeNetwork(process),
      engine: this.hasEngine || runs === 'first' ? new FakeEngine(process, this.engine) : NO_ENGINE,
      partners: new FakePartners(process),
      readKeys,
      logger: { debug: ignore, info, warn: note, error: note },
      observer: { requestAnswered: ignore, attemptEnded: ignore, recordAppended: ignore, event: ignore },
      randomId: () => `${life}-${ids++}`,
      onFatal,
    };
    try {
      this.replica = RELEASES[runs](options);
      world.spawn(this.replica.start());
    } catch (error) {
      onFatal(error);
    }
  }

  /** At once, or in the middle of a step, after a few more effects on the outside. */
  crash({ downMs = Infinity, afterEffects } = {}) {
    this.downMs = downMs;
    if (afterEffects === undefined) this.process.kill();
    else this.process.effectsLeft = afterEffects;
  }

  /** As on SIGTERM. */
  async stop({ downMs = Infinity } = {}) {
    const { process } = this;
    this.downMs = downMs;
    this.#world.note(this.id, 'is told to stop');
    await this.ask((replica) => replica.stop());
    process.kill();
  }

  /** Runs an action in the sidecar, as a connection to it would. Resolves with nothing if the sidecar dies first. */
  ask(action) {
    const { process, replica } = this;
    if (!this.isRunning) return Promise.resolve();
    return new Promise((resolve, reject) => {
      process.onExit(resolve);
      process.post(this.#world.latencyMs(), () => action(replica).then(resolve, reject), 'callers');
    });
  }
}
