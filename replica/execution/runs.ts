import { isDeepStrictEqual } from 'node:util';
import { bodiesOfInput, isBlob, mapInput } from '../../coordinator/bodies.js';
import type { Body, Input, Output } from '../../coordinator/messages.js';
import type { Instance } from '../../coordinator/model.js';
import { isBusy } from '../../coordinator/state.js';
import type { Engine, RunTarget } from '../ports/engine.js';
import type { Blobs } from '../blobs/blobs.js';
import type { Context } from '../context.js';
import { EagerRun } from './eager-run.js';
import type { Installer } from './installer.js';
import { Strikes } from './strikes.js';

/** How many instances the engine is asked to begin at once. One that waits for a partner or a request is not counted. */
const MAX_WORKING = 128;
/** An engine that is still working on this many instances which have ended is behind, and more would keep it there. */
const MAX_OVERTAKEN = 8;

export interface RunsListener {
  output(instance: Instance, output: Output<Buffer>): void;
  /** The engine cannot run this instance. */
  surrender(instance: Instance, reason: string): void;
  /** The engine has one instance less to work on. */
  eased(): void;
}

/** An input that is likely to be an instance's next, or its first. */
export interface Guess {
  target: RunTarget;
  earlierInputs: number;
  input: Input<Buffer>;
}

interface Resident {
  instance: Instance;
  run: EagerRun;
  fed: number;
  isLoading: boolean;
}

/**
 * The input proxy. It gives the engine each instance's inputs in order, once. The engine is only a cache: an instance
 * that it does not hold is replayed from its first input, and a rebuild is nothing more than that.
 */
export class Runs {
  private isEngineUp = false;
  /** Least recently used first. */
  private readonly residents = new Map<number, Resident>();
  private readonly working = new Set<number>();
  private readonly waiting = new Set<Instance>();
  /** Waiting for their unit, or for another suspect to finish. */
  private readonly blocked = new Set<Instance>();
  /** For an instance that is not resident: how many inputs the engine had used when it let go. */
  private readonly used = new Map<number, number>();
  /** What the present rebuild has yet to replay. */
  private readonly rebuilding = new Set<number>();
  /** For the instances that have been resumed: how often. */
  private readonly resumes = new Map<number, number>();
  /** The run of an instance that the log does not have yet. */
  private unborn?: EagerRun;
  private readonly strikes = new Strikes();

  constructor(
    private readonly context: Context,
    private readonly engine: Engine,
    private readonly installer: Installer,
    private readonly blobs: Blobs,
    private readonly maxResident: number,
    private readonly listener: RunsListener,
  ) {}

  get residentCount(): number {
    return this.residents.size;
  }

  get isRebuilding(): boolean {
    return this.rebuilding.size > 0;
  }

  /** How many open instances the engine is working on. */
  get load(): number {
    return this.working.size - this.overtaken;
  }

  get isReadyToGuess(): boolean {
    return this.engine.isSealed === true && this.isEngineUp && this.working.size === 0;
  }

  goAhead({ target, earlierInputs, input }: Guess): void {
    if (!this.isReadyToGuess) return;
    const resident = this.residents.get(target.number);
    if (resident?.fed === earlierInputs) return resident.run.goAhead(input);
    if (earlierInputs > 0 || !this.installer.isInstalled(target.version)) return;
    this.unborn?.abandon();
    this.unborn = new EagerRun(this.context, this.engine, target);
    this.unborn.goAhead(input);
  }

  engineUp(): void {
    this.isEngineUp = true;
  }

  /** Whatever was running when an engine failed by itself may be the cause. */
  engineDown(blamesWork: boolean): void {
    if (blamesWork) {
      for (const number of this.working) {
        const instance = this.residents.get(number)?.instance;
        if (instance) this.strikes.crashed(instance);
      }
    }
    this.isEngineUp = false;
    this.clear();
  }

  /** Replays the open instances: first those that owe an output, then as many others as the engine holds. */
  rebuild(): void {
    this.clear();
    const { instances } = this.context.state;
    this.strikes.keepOnly(instances);
    if (!this.isEngineUp) return;
    const running = [...instances.values()].filter((instance) => !instance.ended && !instance.setAside);
    const owing = running.filter((instance) => !instance.stepped || isBusy(instance));
    const resting = running.filter((instance) => instance.stepped && !isBusy(instance));
    for (const instance of [...owing, ...resting.reverse().slice(0, Math.max(0, this.maxResident - owing.length))]) {
      this.waiting.add(instance);
      this.rebuilding.add(instance.number);
    }
    this.pump();
  }

  look(instance: Instance): void {
    const { number } = instance;
    this.startOverIfResumed(instance);
    const resident = this.residents.get(number);
    if (instance.ended || instance.setAside) {
      // A run that has begun is left to finish, so that a slow engine's output is still compared.
      if (resident && instance.ended && instance.ended.how !== 'discarded') this.feed(resident);
      if (resident && (instance.setAside || !this.working.has(number))) this.release(resident);
      return this.forget(instance);
    }
    if (resident) return this.feed(resident);
    const isOwed = instance.stepped ? isBusy(instance) : true;
    if (!this.isEngineUp || !isOwed || instance.inputs.length <= (this.used.get(number) ?? 0)) return;
    this.waiting.add(instance);
    this.pump();
  }

  /** This engine's run of the instance has gone wrong, so it starts over. */
  diverged(instance: Instance): void {
    this.retry(instance, 'its replay differs from the log');
  }

  unblock(): void {
    for (const instance of this.blocked) this.waiting.add(instance);
    this.blocked.clear();
    this.pump();
  }

  /** One record can set an instance aside and resume it, so that it is never seen set aside. */
  private startOverIfResumed(instance: Instance): void {
    if (instance.ended || instance.resumes === (this.resumes.get(instance.number) ?? 0)) return;
    const resident = this.residents.get(instance.number);
    if (resident) this.release(resident);
    this.forget(instance);
    this.resumes.set(instance.number, instance.resumes);
  }

  private get isFull(): boolean {
    return this.working.size >= MAX_WORKING || this.overtaken >= MAX_OVERTAKEN;
  }

  private get overtaken(): number {
    let overtaken = 0;
    for (const number of this.working) if (this.residents.get(number)?.instance.ended) overtaken += 1;
    return overtaken;
  }

  private pump(): void {
    for (const instance of this.waiting) {
      if (this.isFull) return;
      this.waiting.delete(instance);
      const reason = this.strikes.reasonToSurrender(instance);
      if (reason !== undefined) {
        this.used.set(instance.number, Infinity);
        this.rebuilding.delete(instance.number);
        this.listener.surrender(instance, reason);
      } else if (this.mustWait(instance)) this.blocked.add(instance);
      else if (!this.residents.has(instance.number)) this.begin(instance);
    }
  }

  /** Suspects run one at a time, so that the next crash tells which of them is the cause. */
  private mustWait(instance: Instance): boolean {
    if (!this.installer.isInstalled(instance.version)) return true;
    return this.strikes.has(instance.number) && [...this.working].some((number) => this.strikes.has(number));
  }

  private begin(instance: Instance): void {
    this.makeRoom();
    const { id, number, version, process } = instance;
    const ifResident = (task: () => void) =>
      this.context.guard(() => this.residents.get(number) === resident && task());
    const run = this.runOf({ id, number, version, process });
    run.reportTo({
      output: (output) => ifResident(() => this.produced(resident, output)),
      idle: () => ifResident(() => resident.isLoading || this.rest(resident)),
      expired: () => ifResident(() => this.evict(resident)),
      failed: (reason) => ifResident(() => this.retry(instance, reason)),
      misled: () => ifResident(() => this.startOver(instance)),
    });
    const resident: Resident = { instance, run, fed: 0, isLoading: false };
    this.residents.set(number, resident);
    this.used.delete(number);
    this.feed(resident);
  }

  private runOf(target: RunTarget): EagerRun {
    const { unborn } = this;
    if (unborn?.target.number === target.number) {
      this.unborn = undefined;
      if (!unborn.isVoid && isDeepStrictEqual(unborn.target, target)) return unborn;
      unborn.abandon();
    }
    return new EagerRun(this.context, this.engine, target);
  }

  private feed(resident: Resident): void {
    const { instance } = resident;
    for (let input; !resident.isLoading && (input = instance.inputs[resident.fed]);) {
      if (this.residents.get(instance.number) !== resident) return;
      this.working.add(instance.number);
      if (bodiesOfInput(input).some(isBlob)) return this.context.spawn(this.feedLarge(resident, input));
      resident.fed += 1;
      resident.run.feed(input as Input<Buffer>);
    }
  }

  private async feedLarge(resident: Resident, input: Input): Promise<void> {
    resident.isLoading = true;
    const [body] = bodiesOfInput<Body>(input);
    const data = body && (await this.blobs.load(body).catch(() => undefined));
    const loaded = data && mapInput(input, () => data);
    if (loaded) await resident.run.prepare(loaded);
    resident.isLoading = false;
    if (this.residents.get(resident.instance.number) !== resident) return;
    if (loaded) {
      resident.fed += 1;
      resident.run.feed(loaded);
    } else if (resident.instance.ended) return this.rest(resident);
    this.feed(resident);
  }

  private produced(resident: Resident, output: Output<Buffer>): void {
    const { instance } = resident;
    if (output.effects.some((effect) => effect.kind === 'end')) {
      this.residents.delete(instance.number);
      if (!instance.ended) this.used.set(instance.number, Infinity);
      this.listener.output(instance, output);
      if (!this.residents.has(instance.number)) this.stoppedWorking(instance);
    } else this.listener.output(instance, output);
  }

  private rest(resident: Resident): void {
    const { instance } = resident;
    this.residents.delete(instance.number);
    this.residents.set(instance.number, resident);
    if (instance.ended) this.release(resident);
    this.stoppedWorking(instance);
  }

  private stoppedWorking(instance: Instance): void {
    this.working.delete(instance.number);
    this.rebuilding.delete(instance.number);
    if (this.strikes.acquit(instance.number)) this.unblock();
    else this.pump();
    this.listener.eased();
  }

  private retry(instance: Instance, reason: string): void {
    this.context.logger.warn({ instance: instance.number, reason }, 'a run failed');
    this.startOver(instance, reason);
  }

  private startOver(instance: Instance, failure?: string): void {
    const resident = this.residents.get(instance.number);
    if (resident) this.release(resident);
    if (!instance.ended && !instance.setAside && this.isEngineUp) {
      if (failure !== undefined) this.strikes.failed(instance, failure);
      this.used.delete(instance.number);
      this.waiting.add(instance);
    }
    this.unblock();
  }

  private makeRoom(): void {
    for (const [number, resident] of this.residents) {
      if (this.residents.size < this.maxResident) return;
      if (!this.working.has(number)) this.evict(resident);
    }
  }

  private evict(resident: Resident): void {
    this.release(resident);
    this.used.set(resident.instance.number, resident.fed);
  }

  private release({ instance, run }: Resident): void {
    this.residents.delete(instance.number);
    this.working.delete(instance.number);
    run.abandon();
  }

  private forget(instance: Instance): void {
    this.waiting.delete(instance);
    this.blocked.delete(instance);
    this.used.delete(instance.number);
    this.resumes.delete(instance.number);
    this.rebuilding.delete(instance.number);
    if (this.strikes.forget(instance.number)) this.unblock();
  }

  private clear(): void {
    this.unborn?.abandon();
    for (const resident of [...this.residents.values()]) this.release(resident);
    for (const collection of [this.working, this.waiting, this.blocked, this.used, this.resumes, this.rebuilding])
      collection.clear();
  }
}
