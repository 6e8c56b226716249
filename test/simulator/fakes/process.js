export const START_OF_TIME = Date.UTC(2030, 0, 1);

/** One life of a sidecar. Whatever reaches the sidecar goes through `post`, so a pause holds it and a crash drops it. */
export class Process {
  isAlive = true;
  isPaused = false;
  /** Set to crash in the middle of a step: after this many more writes to the log, the disk, a peer or a partner. */
  effectsLeft = Infinity;
  #held = new Map();
  #exitHandlers = [];

  constructor(world, machine) {
    this.world = world;
    this.id = machine.id;
    const { scheduler } = world;
    const startedAt = scheduler.now;
    this.clock = {
      now: () => START_OF_TIME + scheduler.now + machine.clockSkewMs,
      elapsed: () => scheduler.now - startedAt,
      after: (delayMs, task) => {
        let isCancelled = false;
        const cancel = this.post(delayMs, () => isCancelled || task());
        return () => {
          isCancelled = true;
          cancel();
        };
      },
    };
  }

  /** Tasks of one `source` keep their order across a pause. Those of different sources need not. */
  post(delayMs, task, source = 'timers') {
    return this.world.scheduler.after(delayMs, () => this.#run(task, source));
  }

  sleep(delayMs, source) {
    return new Promise((resolve) => this.post(delayMs, resolve, source));
  }

  /** Asked before each effect on the outside. False once the process is dead, though its code may still be running. */
  mayAct() {
    if (this.isAlive && this.effectsLeft-- <= 0) this.kill();
    return this.isAlive;
  }

  onExit(handler) {
    this.#exitHandlers.push(handler);
  }

  kill() {
    if (!this.isAlive) return;
    this.isAlive = false;
    for (const handler of this.#exitHandlers) handler();
  }

  pause() {
    this.isPaused = true;
    this.world.wires.checkSoon();
  }

  resume() {
    const { random, scheduler } = this.world;
    this.isPaused = false;
    this.world.wires.checkSoon();
    const sources = [...this.#held.values()];
    while (sources.length > 0) {
      const [tasks] = sources.splice(random.between(0, sources.length - 1), 1);
      for (let count = tasks.length; count > 0; count -= 1) scheduler.after(0, () => this.#runOldest(tasks));
    }
  }

  #run(task, source) {
    if (!this.#held.has(source)) this.#held.set(source, []);
    const tasks = this.#held.get(source);
    tasks.push(task);
    this.#runOldest(tasks);
  }

  #runOldest(tasks) {
    if (this.isAlive && !this.isPaused) tasks.shift()?.();
  }
}
