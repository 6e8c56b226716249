import { settingsSchema } from '../../dist/coordinator/settings.js';
import { Ensemble } from './fakes/log.js';
import { Wires } from './fakes/network.js';
import { Machine } from './machine.js';
import { Random } from './random.js';
import { Scheduler } from './scheduler.js';
import { DELIVERY_SETTINGS } from './toys.js';

/** How likely each small mishap is, each time it could happen. */
export const NO_HAZARDS = Object.freeze({
  slowLink: 0,
  lostMessage: 0,
  lostAppend: 0,
  failedRun: 0,
  refusedCall: 0,
  lostCall: 0,
  slowCall: 0,
});

/** Short, so that a run meets them. */
const SETTINGS = { requestTimeoutMs: 20_000, delivery: { timeoutMs: 2000, retry: { maxDelayMs: 1000 } } };
const LIMITS = { logLimits: { truncateRecords: 5, maxLagRecords: 12 }, readStoreEveryMs: 15_000 };

/** A whole group with its surroundings. Everything that happens in it follows from the seed. */
export class World {
  scheduler = new Scheduler();
  ensemble = new Ensemble();
  wires = new Wires(this);
  machines = [];
  hazards = NO_HAZARDS;
  /** What clients and partners saw, for `checkHistory`. */
  history = [];
  /** The answer that a partner gave, for each call that it has acted on. */
  partnerBooks = new Map();
  /** The ids of the replicas whose engines have been made to go wrong. */
  wrongVoters = new Set();
  /** The ids of the replicas whose states have been made wrong, or are expected to be disputed. */
  wrongStates = new Set();
  /** One of `OUTAGES`, by the name or the host of a partner. */
  partnerOutages = new Map();
  /** The ids of the replicas that can reach no partner. */
  cutFromPartners = new Set();
  /** Each time that a sidecar turned to a partner, as `{ partner, hostname, by, at }`. */
  tries = [];
  /** What partners add to each reply. */
  replyPadding = Buffer.alloc(0);
  /** After a disaster: the disk that the new incarnation began with, and, if something was lost, the state that was kept. */
  firstDisk;
  restored;
  error;
  #trace;

  constructor(
    seed,
    {
      replicas = 3,
      maxResidentInstances = 100,
      spareAllowance,
      settings = {},
      release = 'latest',
      format = 1,
      trace,
    } = {},
  ) {
    this.random = new Random(seed);
    /** What new machines run. */
    this.release = release;
    /** That of the first unit. Only one of format 2 saves states. */
    this.format = format;
    this.#trace = trace;
    const founders = Array.from({ length: replicas }, (_, index) => `r${index + 1}`);
    const parsed = settingsSchema.parse({ ...SETTINGS, partners: DELIVERY_SETTINGS, ...settings });
    this.replicaOptions = { founders, settings: parsed, maxResidentInstances, spareAllowance, ...LIMITS };
    if (trace) this.ensemble.onCommit = (position, record) => trace(this.scheduler.now, 'log', position, record);
    while (this.machines.length < replicas) this.addMachine();
  }

  addMachine(options) {
    const machine = new Machine(this, `r${this.machines.length + 1}`, options);
    this.machines.push(machine);
    machine.start();
    return machine;
  }

  machine(id) {
    return this.machines.find((machine) => machine.id === id);
  }

  /** The state of the running replica that has read the most. */
  get state() {
    const states = this.machines.filter((machine) => machine.isRunning).map((machine) => machine.replica.state);
    return states.sort((a, b) => b.position - a.position)[0];
  }

  get leader() {
    return this.machine(this.state?.group.epoch.leader);
  }

  latencyMs() {
    return this.random.chance(this.hazards.slowLink) ? this.random.spread(5, 1000) : this.random.between(1, 3);
  }

  sleep(delayMs) {
    return this.scheduler.sleep(delayMs);
  }

  async until(condition, intervalMs = 50) {
    while (!condition()) await this.sleep(intervalMs);
  }

  /** Cuts both directions between these replicas and all others. */
  isolate(...ids) {
    for (const id of ids) {
      for (const other of this.machines.filter((machine) => !ids.includes(machine.id))) {
        this.wires.cut(id, other.id);
        this.wires.cut(other.id, id);
      }
    }
  }

  witness(event) {
    this.history.push(event);
    this.note('outside', event.kind, event);
  }

  note(who, what, details) {
    this.#trace?.(this.scheduler.now, who, what, details);
  }

  spawn(task) {
    task.catch((error) => this.fail(error));
  }

  fail(error) {
    this.error ??= error;
  }

  /** Lets time pass until the story is told. Returns false if it is not by `limitMs`, and throws what went wrong. */
  async run(story, limitMs) {
    let isTold = false;
    this.spawn(story().then(() => (isTold = true)));
    await this.scheduler.run(limitMs, () => isTold || this.error);
    if (this.error) throw this.error;
    return isTold;
  }
}
