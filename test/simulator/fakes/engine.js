import assert from 'node:assert/strict';
import { LockstepError } from '../../../dist/common/errors.js';
import { decode, startToy } from '../toys.js';

const RESTART_MS = 2000;
const HANG_TIMEOUT_MS = 4000;

/** The engine's process, which outlives its sidecar. */
export class EngineHost {
  /** `up`, `gone` or `hung`. */
  state = 'up';
  slowness = 1;
  /** How likely a run is to go wrong at each value that it sends. */
  wrongness = 0;
  /** How likely it is to make a call that no other engine makes. */
  strayness = 0;
  /** How likely a run is to break at each input. */
  brittleness = 0;
  /** With it, the engine has one processor, which each input takes for this long. */
  inputMs;
  busyUntil = 0;
  /** The inputs that it has been given and has not used. */
  working = 0;
  /** Breaks each run that it is working on. */
  breakers = new Set();
  /** How many runs it has begun, how many of them from a saved state, and how many inputs it has been fed. */
  runs = 0;
  restores = 0;
  inputs = 0;
  /** Until it is next killed. */
  isWorn = false;
  /** What becomes of a sidecar's restart command. */
  restart = async () => this.kill();
  onChange = () => {};
  #scheduler;
  #cancelStart = () => {};

  constructor(scheduler) {
    this.#scheduler = scheduler;
  }

  /** Something outside starts it again, empty. */
  kill(downMs = RESTART_MS) {
    this.isWorn = false;
    this.#cancelStart();
    this.#cancelStart = this.#scheduler.after(downMs, () => this.#become('up'));
    this.#become('gone');
  }

  /** As when a stall makes all of them run out of time at once. */
  breakRuns() {
    for (const breaker of this.breakers) breaker();
  }

  hang() {
    if (this.state === 'up') this.#become('hung');
  }

  #become(state) {
    this.state = state;
    this.breakers.clear();
    this.onChange();
  }
}

export class FakeEngine {
  isSealed = true;
  #process;
  #host;
  #watcher;
  #isUp = false;
  /** Grows whenever the host changes, which voids all that was under way. */
  #generation = 0;
  #installed = new Set();

  constructor(process, host) {
    this.#process = process;
    this.#host = host;
  }

  get isWorn() {
    return this.#host.isWorn;
  }

  async open(watcher) {
    this.#watcher = watcher;
    this.#host.onChange = () => this.#hostChanged();
    this.#hostChanged();
  }

  async install({ manifest }) {
    const generation = this.#generation;
    await this.#process.sleep(this.#process.world.random.spread(5, 200), 'engine');
    if (!this.#isUp || generation !== this.#generation) throw new LockstepError('engine-down', 'The engine is down.');
    if (manifest.version.startsWith('bad')) throw new LockstepError('unit-rejected', 'It does not compile.');
    this.#installed.add(manifest.version);
  }

  async uninstall(version) {
    this.#installed.delete(version);
  }

  run(target, sink) {
    assert.ok(this.#isUp && this.#installed.has(target.version), 'only an installed version is run');
    const { random, scheduler, hazards } = this.#process.world;
    const host = this.#host;
    host.runs += 1;
    const generation = this.#generation;
    const distort = (value) => (random.chance(host.wrongness) ? `wrong ${value}` : value);
    let toy = startToy(target, distort);
    let isVoid = false;
    let [unused, busyUntil] = [0, 0];
    const isRunning = () => !isVoid && generation === this.#generation && host.state === 'up';

    const fail = () => {
      if (!isRunning()) return;
      isVoid = true;
      sink.failed('the connection to the engine broke');
    };
    const breaker = () => this.#process.post(0, fail, 'engine');
    /** Restoring a state is work like any other, only with no input and no output. */
    const use = (input) => {
      host.working -= 1;
      host.breakers.delete(breaker);
      if (!isRunning()) return;
      if (input?.request && decode(input.request.message.body).isPoison) return host.kill();
      if (input?.request && decode(input.request.message.body).isUnrunnable) return fail();
      if (random.chance(hazards.failedRun + host.brittleness)) return fail();
      const outputs = input ? toy(input) : [];
      if (outputs[0]?.effects[0].kind === 'call' && target.process === 'order' && random.chance(host.strayness)) {
        outputs.unshift({ ...outputs[0], key: 'stray', digest: 'stray' });
      }
      for (const output of outputs) if (isRunning()) sink.output(output);
      if (--unused === 0 && isRunning()) sink.idle();
    };
    const feed = (input) => {
      unused += 1;
      host.inputs += input ? 1 : 0;
      host.working += 1;
      host.breakers.add(breaker);
      const takesMs = (host.inputMs ?? random.spread(1, 20)) * host.slowness;
      busyUntil = Math.max(busyUntil, scheduler.now, host.inputMs ? host.busyUntil : 0) + takesMs;
      if (host.inputMs) host.busyUntil = busyUntil;
      this.#process.post(busyUntil - scheduler.now, () => use(input), 'engine');
    };
    return {
      restore: (saved) => {
        assert.equal(busyUntil, 0, 'a state is restored before any input');
        host.restores += 1;
        toy = startToy(target, distort, saved);
        feed();
      },
      feed,
      abandon: () => (isVoid = true),
    };
  }

  async restart() {
    await this.#host.restart();
    return true;
  }

  async close() {
    this.#generation += 1;
    this.#watcher = undefined;
  }

  #hostChanged() {
    const generation = ++this.#generation;
    const { state } = this.#host;
    const notice = () => {
      if (generation !== this.#generation) return;
      if (this.#isUp || state === 'hung') {
        this.#isUp = false;
        this.#installed.clear();
        this.#watcher?.down(state === 'up' ? 'restarted' : state);
      }
      if (state !== 'up' || generation !== this.#generation) return;
      this.#isUp = true;
      this.#watcher?.up();
    };
    const delayMs = state === 'hung' ? HANG_TIMEOUT_MS : this.#process.world.random.spread(1, 300);
    this.#process.post(delayMs, notice, 'engine');
  }
}
