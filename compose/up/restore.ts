import { randomUUID } from 'node:crypto';
import { existsSync, readdirSync, rmSync } from 'node:fs';
import { LockstepError } from '../../common/errors.js';
import { validated } from '../../common/problems.js';
import { callbackWarning, requireSameKind } from '../../coordinator/backup/fit.js';
import { readBackupFile, type BackupSink } from '../../coordinator/backup/read.js';
import { restoreInto } from '../../coordinator/backup/restore.js';
import type { BackupHeader } from '../../coordinator/backup/sections.js';
import { keyringIn } from '../../proxy/config/group-key.js';
import { stubRules } from '../../proxy/config/stub-rules.js';
import { LOOPBACK } from '../ports.js';
import { newGroupPlan, type Wishes } from './plan.js';
import { PortPlan } from './port-plan.js';
import { PLAN_FILE, StateFolder, type GroupPlan } from './state-folder.js';

export interface RestoreWish {
  file: string;
  progress?: BackupSink['progress'];
}

/** A new local group that begins from a backup. */
export class LocalRestore {
  readonly plan: GroupPlan;
  readonly #wish: RestoreWish;
  readonly #backup: BackupHeader;
  readonly #state: StateFolder;
  readonly #say: (line: string) => void;
  /** What the state folder held before. Absent when there was none. */
  readonly #found?: string[];

  /** Checks the whole file and the state folder, and writes nothing. */
  static async prepare(
    wish: RestoreWish,
    options: Wishes & { state: string; say: (line: string) => void },
  ): Promise<LocalRestore> {
    const backup = await readBackupFile(wish.file, { keys: keyringIn(options.groupKeyFile) });
    const remedy = backup.service ? `Add --service ${backup.service} and its command.` : 'Leave out --service.';
    requireSameKind(backup, options.service?.options.mode, remedy);
    return new LocalRestore(wish, backup, planFor(backup, options), new StateFolder(options.state), options.say);
  }

  private constructor(
    wish: RestoreWish,
    backup: BackupHeader,
    plan: GroupPlan,
    state: StateFolder,
    say: (line: string) => void,
  ) {
    this.#wish = wish;
    this.#backup = backup;
    this.plan = plan;
    this.#state = state;
    this.#say = say;
    this.#found = existsSync(state.root) ? readdirSync(state.root) : undefined;
    this.requireNew();
  }

  requireNew(): void {
    const { root } = this.#state;
    const isOfGroup = (name: string) => name === PLAN_FILE || /^(r|zookeeper)\d+$/.test(name);
    if (!existsSync(root) || !readdirSync(root).some(isOfGroup)) return;
    throw new LockstepError(
      'state-not-empty',
      `${root} already holds a group, and a restore overwrites nothing. Use another --state folder, or leave out --restore to resume this one.`,
    );
  }

  /** Only the first replica gets the state. The others copy it from that one. */
  async fillStore(): Promise<void> {
    const { plan } = this;
    const restoring = {
      ...this.#wish,
      keys: keyringIn(plan.groupKeyFile),
      members: plan.founders,
      id: randomUUID(),
      now: Date.now(),
    };
    const { keptUpTo, callsInDoubt } = await restoreInto(this.#state.path('r1', 'data'), restoring);
    const ports = new PortPlan(plan.port);
    const gateways = plan.replicas.map(({ slot }) => `http://${LOOPBACK}:${ports.replica(slot).gateway}`);
    const notes = [
      `Restored the group as it was at ${new Date(keptUpTo.at).toISOString()}. Calls in doubt: ${callsInDoubt.length}.`,
      'All partners are paused. Make sure that the old group has stopped before you run "lockstep partners resume".',
      plan.stubs && 'Its partners are stubs, and will stay so in this state folder.',
      !plan.timeZone && "Its engines run in this machine's time zone, as instances of release 0.1.0 are open.",
      callbackWarning(this.#backup, gateways),
    ];
    for (const note of notes) if (note) this.#say(note);
  }

  /** Once the plan is written, the folder is whole and resumes like any other. Until then, all of it is taken back. */
  undoUnlessWhole(): void {
    const state = this.#state;
    if (existsSync(state.path(PLAN_FILE))) return;
    const found = this.#found;
    const made = found ? readdirSync(state.root).filter((name) => !found.includes(name)) : ['.'];
    for (const name of made) rmSync(state.path(name), { recursive: true, force: true });
  }
}

function planFor(backup: BackupHeader, wishes: Wishes): GroupPlan {
  // Rehearsed instances must never go on against real partners. A copy of real ones may be rehearsed.
  const held =
    backup.stubRules && validated(stubRules, backup.stubRules, 'backup-damaged', "The backup's set of stub rules");
  const plan = newGroupPlan({ ...wishes, stubs: wishes.stubs ?? held });
  // The first release ran its engines in the machine's zone, and a replay needs the zone of the first run.
  const beganInMachineZone =
    !backup.service && backup.units.some(({ format, openInstances }) => format === 1 && openInstances > 0);
  return beganInMachineZone ? { ...plan, timeZone: undefined } : plan;
}
