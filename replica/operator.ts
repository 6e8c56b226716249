import { LockstepError } from '../common/errors.js';
import { FIRST_RELEASE } from '../common/levels.js';
import type { Bundle } from '../common/manifest.js';
import { bundleCodec } from '../coordinator/bodies.js';
import type { Change } from '../coordinator/entries.js';
import { previewChange } from '../coordinator/fold/changes.js';
import type { Preview } from '../coordinator/fold/plan.js';
import { versionsOf } from '../coordinator/fold/units.js';
import type { EventFields } from '../coordinator/model.js';
import { thresholdOf, votersOf } from '../coordinator/quorum.js';
import type { Blobs } from './blobs/blobs.js';
import type { Appender } from './log/appender.js';
import type { Liveness } from './peers/liveness.js';
import type { Scheduler } from './scheduler.js';
import type { View } from './view.js';

const CHANGE_TIMEOUT_MS = 15_000;
const RECORD_TIMEOUT_MS = 2000;
const ACTIVATION_TIMEOUT_MS = 10 * 60_000;

interface Deps {
  id: string;
  randomId: () => string;
  scheduler: Scheduler;
  view: View;
  appender: Appender;
  liveness: Liveness;
  blobs: Blobs;
}

/** Takes an operator's changes to the log, after the checks that need to know who is running. */
export class Operator {
  readonly #deps: Deps;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  preview(change: Change): Preview {
    const plan = previewChange(this.#deps.view.state, change);
    if ('refusal' in plan) {
      if (plan.needsLevel === undefined) return plan;
      const obstacles = this.#obstaclesTo(plan.needsLevel);
      const remedy = obstacles ? `${obstacles}. Once every member can, run` : 'Every member can run it: run';
      return { refusal: `${plan.refusal}. ${remedy} "lockstep upgrade"` };
    }
    const danger = this.#dangerOf(change);
    return danger === undefined ? plan : { refusal: danger };
  }

  /** Rejects with `refused` or `unavailable`. A change sent again with the same id is applied once. */
  async change(change: Change, actor: string, id = this.#deps.randomId()): Promise<{ summary: string }> {
    const { view, appender, scheduler } = this.#deps;
    const applied = () => view.state.tables.applied.get(id);
    await this.#awaitGroup();
    const preview = applied() ? { summary: 'The change had been made already' } : this.preview(change);
    if ('refusal' in preview) throw refusal(preview.refusal);

    let isWanted = !applied();
    const appended = appender.append({ kind: 'change', id, actor, change }, { wanted: () => isWanted });
    await Promise.race([appended, scheduler.sleep(CHANGE_TIMEOUT_MS)]).finally(() => (isWanted = false));
    const result = applied();
    if (!result)
      throw new LockstepError('unavailable', 'ZooKeeper did not confirm the change. It may still take effect.');
    if (result.refusal !== undefined) throw refusal(result.refusal);
    return preview;
  }

  /** Logs what an operator did, and resolves with whether the log has it. In an outage it is written later, if at all. */
  record(event: EventFields): Promise<boolean> {
    const { appender, randomId, scheduler, view } = this.#deps;
    const id = randomId();
    appender.inform({ kind: 'event', id, event });
    return scheduler.until(() => view.state.tables.applied.get(id) !== undefined, RECORD_TIMEOUT_MS);
  }

  /** Resolves once the version is active. Deploying the active version again logs nothing. */
  async deploy(bundle: Bundle, actor: string): Promise<void> {
    const { manifest } = bundle;
    await this.#awaitGroup();
    const current = versionsOf(this.#deps.view.state, manifest.unit).filter(
      ({ state }) => state === 'active' || state === 'staged',
    );
    if (current[0]?.manifest.version !== manifest.version) {
      await this.change(
        { kind: 'deploy', manifest, bundle: await this.#deps.blobs.share(bundleCodec.encode(bundle)) },
        actor,
      );
    }
    await this.activation(manifest.version);
  }

  /** Waits for a staged version. Rejects with `unit-rejected` and the engine's reason, `refused` or `unavailable`. */
  async activation(version: string): Promise<void> {
    const current = () => this.#deps.view.state.versions.get(version);
    await this.#deps.scheduler.until(() => current()?.state !== 'staged', ACTIVATION_TIMEOUT_MS);
    const { state, rejection, manifest } = current() ?? {};
    if (state === 'active') return;
    if (state === 'rejected')
      throw new LockstepError('unit-rejected', `The engine rejected ${manifest?.unit}: ${rejection}`);
    if (state === 'staged')
      throw new LockstepError('unavailable', 'Too few engines have installed it. It stays staged.');
    throw refusal('another change to the unit came first');
  }

  async #awaitGroup(): Promise<void> {
    const { view, scheduler, id } = this.#deps;
    const isReady = () => view.isCurrent && view.state.group.nonce !== '';
    if (await scheduler.until(isReady, CHANGE_TIMEOUT_MS)) return;
    throw new LockstepError('unavailable', `${id} has not caught up with the log. Nothing was changed.`);
  }

  /** Names the members that hold the group below a level. One that is down may come back with any release. */
  #obstaclesTo(level: number): string | undefined {
    const reasons = this.#deps.view.state.group.members.flatMap(({ id }) =>
      this.#deps.liveness.of(id) ? (this.#tooOld(id, level) ?? []) : `${id} is down, so its release is not known`,
    );
    return reasons.length > 0 ? reasons.join('; ') : undefined;
  }

  #tooOld(id: string, level: number): string | undefined {
    const heartbeat = this.#deps.liveness.of(id);
    const { version, maxLevel } = heartbeat?.release ?? FIRST_RELEASE;
    return heartbeat && maxLevel < level ? `${id} runs release ${version}, which cannot run level ${level}` : undefined;
  }

  #dangerOf(change: Change): string | undefined {
    const { view, liveness } = this.#deps;
    const { group } = view.state;
    const voting = liveness.voting();
    const shortfall = (left: number, needed: number) =>
      left < needed
        ? `the group would lose its majority: ${needed} working voters are needed, and ${left} would be left`
        : undefined;
    switch (change.kind) {
      case 'removeMember': {
        const members = group.members.filter(({ id }) => id !== change.member);
        // Removing a member that does not vote anyway can only help.
        if (!voting.includes(change.member)) return undefined;
        return shortfall(voting.length - 1, thresholdOf({ members, settings: group.settings }));
      }
      case 'rebuildMember': {
        const hasSpare = votersOf(group).length > thresholdOf(group);
        return hasSpare && voting.includes(change.member)
          ? shortfall(voting.length - 1, thresholdOf(group))
          : undefined;
      }
      case 'setSettings': {
        const needed = thresholdOf({ members: group.members, settings: change.settings });
        return needed > thresholdOf(group) ? shortfall(voting.length, needed) : undefined;
      }
      case 'upgrade':
        return this.#obstaclesTo(change.level);
      case 'addMember':
        if (liveness.lastOf(change.member)?.lacksEngine)
          return `${change.member} has no engine in its configuration, so it can only be a standby`;
        return this.#tooOld(change.member, view.state.level);
      case 'addStandby':
        return this.#tooOld(change.member, view.state.level);
      case 'handOver':
        return liveness.of(change.member)?.mayLead ? undefined : `${change.member} is not running, or not caught up`;
      default:
        return undefined;
    }
  }
}

function refusal(reason: string): LockstepError {
  return new LockstepError('refused', `Refused: ${reason}.`);
}
