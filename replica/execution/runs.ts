import { invariant } from '../../common/errors.js';
import type { Logger } from '../../common/logger.js';
import { bodiesOfInput, isBlob, mapInput } from '../../coordinator/bodies.js';
import type { Body, Input, Output, SavedState } from '../../coordinator/messages.js';
import type { Instance } from '../../coordinator/model.js';
import { hasLimits, savedStateOf } from '../../coordinator/replay.js';
import { isBusy } from '../../coordinator/state.js';
import type { Blobs } from '../blobs/blobs.js';
import type { Appender } from '../log/appender.js';
import type { Run, Runner } from '../ports/engine.js';
import type { Scheduler } from '../scheduler.js';
import type { View } from '../view.js';
import type { Standing, Voter } from '../voting/voter.js';
import type { EngineMonitor } from './engine-monitor.js';
import { isInstalled, type Installations } from './installations.js';
import { RunQueue, urgencyOf } from './run-queue.js';
import type { Circumstances, Suspects } from './suspects.js';
import type { Workload } from './workload.js';

/** A run that is further than this behind its instance's saved state begins again from there. */
const MAX_LAG_STEPS = 200;

/** An instance that the engine holds. */
interface Resident {
  instance: Instance;
  run: Run;
  /** How many of the instance's inputs the run has been given, with those that its saved state stood for. */
  fed: number;
  /** How many steps it has finished, counted likewise. Absent where no state can be saved. */
  steps?: number;
  /** Its saved state or its next input is a blob that is being read. */
  isLoading: boolean;
  /** How many runs had failed when its latest turn began. */
  failuresBefore: number;
}

interface Deps {
  scheduler: Scheduler;
  view: View;
  logger: Logger;
  runner: Runner;
  installations: Installations;
  workload: Workload;
  suspects: Suspects;
  engineMonitor: EngineMonitor;
  appender: Appender;
  blobs: Blobs;
  voter: Voter;
  maxResidentInstances: number;
}

/**
 * Gives the engine each instance's inputs in order, once. The engine is only a cache: an instance
 * that it does not hold is replayed from its newest saved state, or else from its first input.
 */
export class Runs {
  readonly #deps: Deps;
  /** Least recently used first. */
  readonly #residents = new Map<number, Resident>();
  /** Waiting for a slot in the workload. */
  readonly #waiting: RunQueue;
  /** The suspect that has the engine to itself, or will once the others' turns have ended. */
  #soloist?: Instance;
  /** Waiting for their unit, or for another suspect to finish. */
  readonly #blocked = new Set<Instance>();
  /** For an instance that is not resident: how many inputs the engine had used when it let go. */
  readonly #used = new Map<number, number>();
  /** What the present rebuild has yet to replay. */
  readonly #rebuilding = new Set<number>();
  /** For the instances that have been resumed: how often. */
  readonly #resumes = new Map<number, number>();

  constructor(deps: Deps) {
    this.#deps = deps;
    this.#waiting = new RunQueue(deps.workload);
  }

  get residentCount(): number {
    return this.#residents.size;
  }

  get isRebuilding(): boolean {
    return this.#rebuilding.size > 0;
  }

  /** Replays the open instances: first those that owe an output, then as many others as the engine holds. */
  start(): void {
    const { view, suspects, maxResidentInstances } = this.#deps;
    const { instances } = view.state;
    suspects.keepOnly(instances);
    const isRunning = (instance: Instance) => !instance.ended && !instance.setAside;
    const owesOutput = (instance: Instance) => !instance.stepped || isBusy(instance);
    const chosen = [...instances.awake()].filter((instance) => isRunning(instance) && owesOutput(instance));
    chosen.sort((a, b) => a.number - b.number);
    for (const number of instances.newestFirst()) {
      if (chosen.length >= maxResidentInstances) break;
      const instance = instances.setAside.has(number) ? undefined : instances.get(number);
      if (instance && isRunning(instance) && !owesOutput(instance)) chosen.push(instance);
    }
    for (const instance of chosen) {
      this.#enqueue(instance);
      this.#rebuilding.add(instance.number);
    }
    this.#serveQueue();
  }

  dispose(): void {
    for (const resident of [...this.#residents.values()]) this.#release(resident);
    this.#waiting.clear();
    this.#blocked.clear();
    this.#deps.workload.clear();
  }

  /** The instance has changed. Whatever comes of that may free a slot, so the queue is served after it. */
  look(instance: Instance): void {
    this.#startOverIfResumed(instance);
    this.#follow(instance);
    this.#serveQueue();
  }

  /** The engine's measured speed may have earned it more slots. */
  tick(): void {
    this.#deps.workload.tick();
    this.#serveQueue();
  }

  /** This engine's run of the instance has gone wrong, so it starts over. */
  outvoted(instance: Instance): void {
    this.#retry(instance, 'its replay differs from the log');
    this.#deps.engineMonitor.outvoted();
  }

  /** Lets the blocked instances try again. */
  unblock(): void {
    for (const instance of this.#blocked) this.#enqueue(instance);
    this.#blocked.clear();
    this.#serveQueue();
  }

  #follow(instance: Instance): void {
    const resident = this.#residents.get(instance.number);
    invariant(!resident || resident.instance === instance, 'no run outlives the state that it was begun for');
    if (instance.ended || instance.setAside) {
      // A run that has begun is left to finish, so that a slow engine's output is still compared.
      const hasSlot = this.#deps.workload.has(instance) || (!this.#deps.workload.isFull && !this.#soloist);
      if (resident && hasSlot && instance.ended && instance.ended.how !== 'discarded') this.#feed(resident);
      if (resident && (instance.setAside || !this.#deps.workload.has(instance))) this.#release(resident);
      return this.#forget(instance);
    }
    if (resident && isLeftBehind(resident)) return this.#startOver(instance);
    if (resident && this.#deps.workload.has(instance)) return this.#feed(resident);
    if (resident) return resident.fed < instance.inputs.length ? this.#enqueue(instance) : undefined;
    const owesOutput = instance.stepped ? isBusy(instance) : true;
    if (owesOutput && instance.inputs.length > (this.#used.get(instance.number) ?? 0)) this.#enqueue(instance);
  }

  #enqueue(instance: Instance): void {
    if (instance === this.#soloist) return;
    this.#waiting.add(instance, instance.stepped && !isBusy(instance) ? 'background' : urgencyOf(instance));
  }

  /** One record can set an instance aside and resume it, so that it is never seen set aside. */
  #startOverIfResumed(instance: Instance): void {
    if (instance.ended || instance.resumes === (this.#resumes.get(instance.number) ?? 0)) return;
    const resident = this.#residents.get(instance.number);
    if (resident) this.#release(resident);
    this.#forget(instance);
    this.#resumes.set(instance.number, instance.resumes);
  }

  /** Gives waiting instances their turns for as long as there are free slots. */
  #serveQueue(): void {
    const { workload, suspects, voter } = this.#deps;
    for (let instance; !this.#soloist && !workload.isFull && (instance = this.#waiting.take());) {
      const reason = suspects.reasonToSurrender(instance);
      if (reason !== undefined) {
        this.#used.set(instance.number, Infinity);
        this.#rebuilding.delete(instance.number);
        voter.surrender(instance, reason);
      } else if (this.#mustWait(instance)) this.#blocked.add(instance);
      else if (suspects.mustRunAlone(instance.number)) this.#soloist = instance;
      else this.#giveTurn(instance);
    }
    if (this.#soloist && workload.isIdle) this.#giveTurn(this.#soloist);
  }

  #giveTurn(instance: Instance): void {
    const resident = this.#residents.get(instance.number);
    if (!resident) return this.#begin(instance);
    resident.failuresBefore = this.#deps.suspects.failureCount;
    this.#feed(resident);
  }

  #mustWait(instance: Instance): boolean {
    const { installations, suspects, workload } = this.#deps;
    if (!isInstalled(installations, instance.version)) return true;
    return (
      suspects.has(instance.number) &&
      workload.instances.some((other) => other !== instance && suspects.has(other.number))
    );
  }

  #begin(instance: Instance): void {
    const { scheduler, view, runner, workload, suspects } = this.#deps;
    const { id, number, version, process } = instance;
    this.#makeRoom();
    const ifResident = (task: () => void) => scheduler.guard(() => this.#residents.get(number) === resident && task());
    const run = runner.run(
      { id, number, version, process },
      {
        output: (output) => ifResident(() => this.#produced(resident, output)),
        idle: () => ifResident(() => resident.isLoading || this.#rest(resident)),
        expired: () => ifResident(() => (workload.has(instance) ? this.#startOver(instance) : this.#evict(resident))),
        failed: (reason) => ifResident(() => this.#failed(resident, reason)),
      },
    );
    const resident: Resident = { instance, run, fed: 0, isLoading: false, failuresBefore: suspects.failureCount };
    this.#residents.set(number, resident);
    this.#used.delete(number);
    const saved = savedStateOf(view.state, instance);
    if (instance.stepped && hasLimits(view.state, version)) resident.steps = resident.fed = saved?.steps ?? 0;
    if (!saved) return this.#feed(resident);
    workload.add(instance);
    if (isBlob(saved.state)) scheduler.spawn(this.#restoreLarge(resident, saved));
    else this.#restore(resident, { ...saved, state: saved.state });
  }

  #restore(resident: Resident, saved: SavedState<Buffer>): void {
    invariant(typeof resident.run.restore === 'function', 'an engine that saves states can restore them');
    resident.run.restore(saved);
    this.#feed(resident);
  }

  /** If no replica has the blob, a newer state may have taken its place. */
  async #restoreLarge(resident: Resident, saved: SavedState): Promise<void> {
    resident.isLoading = true;
    const state = await this.#deps.blobs.load(saved.state).catch(() => undefined);
    resident.isLoading = false;
    if (this.#residents.get(resident.instance.number) !== resident) return;
    if (state) this.#restore(resident, { ...saved, state });
    else this.#startOver(resident.instance);
  }

  #feed(resident: Resident): void {
    const { instance } = resident;
    for (let input; !resident.isLoading && (input = instance.inputs.at(resident.fed));) {
      if (this.#residents.get(instance.number) !== resident) return;
      this.#deps.workload.add(instance);
      if (bodiesOfInput(input).some(isBlob)) return this.#deps.scheduler.spawn(this.#feedLarge(resident, input));
      resident.fed += 1;
      resident.run.feed(input as Input<Buffer>);
    }
  }

  async #feedLarge(resident: Resident, input: Input): Promise<void> {
    resident.isLoading = true;
    const [body] = bodiesOfInput<Body>(input);
    const data = body && (await this.#deps.blobs.load(body).catch(() => undefined));
    const loaded = data && mapInput(input, () => data);
    if (loaded) await resident.run.prepare?.(loaded);
    resident.isLoading = false;
    if (this.#residents.get(resident.instance.number) !== resident) return;
    if (loaded) {
      resident.fed += 1;
      resident.run.feed(loaded);
    } else if (resident.instance.ended) return this.#rest(resident);
    this.#feed(resident);
  }

  #produced(resident: Resident, given: Output<Buffer>): void {
    const { instance } = resident;
    const output = resident.steps === undefined ? given : { ...given, step: ++resident.steps };
    if (output.effects.some((effect) => effect.kind === 'end')) {
      this.#residents.delete(instance.number);
      if (!instance.ended) this.#used.set(instance.number, Infinity);
      this.#vote(instance, output);
      if (!this.#residents.has(instance.number)) this.#stoppedWorking(instance);
    } else this.#vote(instance, output);
  }

  #vote(instance: Instance, output: Output<Buffer>): void {
    const { scheduler, voter } = this.#deps;
    const heed = ({ isOutvoted }: Standing) => scheduler.guard(() => isOutvoted && this.outvoted(instance));
    if (voter.isLarge(instance, output)) scheduler.spawn(voter.castLarge(instance, output).then(heed));
    else heed(voter.cast(instance, output));
  }

  /** The run has used all its inputs. It becomes the most recently used, or is let go if its instance has ended. */
  #rest(resident: Resident): void {
    const { instance } = resident;
    this.#residents.delete(instance.number);
    this.#residents.set(instance.number, resident);
    if (instance.ended) this.#release(resident);
    this.#stoppedWorking(instance);
  }

  #stoppedWorking(instance: Instance): void {
    const { workload, suspects, appender } = this.#deps;
    workload.finish(instance);
    if (this.#soloist === instance) this.#soloist = undefined;
    this.#rebuilding.delete(instance.number);
    if (suspects.acquit(instance)) this.unblock();
    else this.#serveQueue();
    appender.review();
  }

  #failed({ instance, failuresBefore }: Resident, reason: string): void {
    const { workload } = this.#deps;
    this.#retry(
      instance,
      reason,
      workload.isComputing ? { hadRivals: workload.hasRivals(instance), failuresBefore } : undefined,
    );
  }

  #retry(instance: Instance, reason: string, circumstances?: Circumstances): void {
    this.#deps.logger.warn({ instance: instance.number, reason }, 'a run failed');
    if (!instance.ended && !instance.setAside) this.#deps.suspects.failed(instance, reason, circumstances);
    this.#startOver(instance);
  }

  #startOver(instance: Instance): void {
    const resident = this.#residents.get(instance.number);
    if (resident) this.#release(resident);
    if (!instance.ended && !instance.setAside) {
      this.#used.delete(instance.number);
      this.#enqueue(instance);
    }
    this.unblock();
  }

  #makeRoom(): void {
    for (const resident of this.#residents.values()) {
      if (this.#residents.size < this.#deps.maxResidentInstances) return;
      if (!this.#deps.workload.has(resident.instance)) this.#evict(resident);
    }
  }

  #evict(resident: Resident): void {
    this.#release(resident);
    this.#used.set(resident.instance.number, resident.fed);
  }

  #release({ instance, run }: Resident): void {
    this.#residents.delete(instance.number);
    this.#deps.workload.delete(instance);
    if (this.#soloist === instance) this.#soloist = undefined;
    run.abandon();
  }

  #forget(instance: Instance): void {
    this.#waiting.delete(instance);
    this.#blocked.delete(instance);
    if (this.#soloist === instance) this.#soloist = undefined;
    this.#used.delete(instance.number);
    this.#resumes.delete(instance.number);
    this.#rebuilding.delete(instance.number);
    if (this.#deps.suspects.forget(instance.number)) this.unblock();
  }
}

/** Whether a run should skip to the newest saved state: it is far behind, or its next input is no longer kept. */
function isLeftBehind({ instance: { saved, past }, fed, steps = 0 }: Resident): boolean {
  return saved !== undefined && (saved.steps - steps > MAX_LAG_STEPS || Math.max(1, fed) < past.firstKeptInput);
}
