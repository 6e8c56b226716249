import { rmSync } from 'node:fs';
import { LockstepError } from '../../common/errors.js';
import type { UnitOptions } from '../../transformer/options.js';
import { engineWideSettingsOf } from '../engine-wide-settings.js';
import { ensureRuntime, requireJava } from '../runtime.js';
import { untilAborted } from '../wait.js';
import { Baseline } from './baseline.js';
import { Group } from './group.js';
import { keepSettings, keptSettings } from './kept-settings.js';
import type { Cluster, Deployment, Launch } from './launch.js';
import { killLeftovers, recordChildren } from './leftovers.js';
import { newPlan, resumedPlan, type Wishes } from './plan.js';
import { lossIn, nothingToRecover, requireKeysFit } from './recovery.js';
import { LocalRestore, type RestoreWish } from './restore.js';
import { CLUSTER_FILE, StateFolder, type Plan } from './state-folder.js';
import { Supervisor } from '../supervisor.js';
import { requireRulesFit } from './stubs.js';
import { requireUnits, transformUnits } from './units.js';

export interface UpOptions extends Wishes {
  units: string[];
  unitOptions?: UnitOptions;
  state: string;
  recover?: boolean | undefined;
  restore?: RestoreWish;
  restartAfterMs: number | 'never';
  /** Stops everything when aborted. */
  signal: AbortSignal;
  say: (line: string) => void;
  /** Called once every unit answers, and again with each change. */
  published: (cluster: Cluster) => void;
}

/** Runs a local group or a baseline until `signal` is aborted. However it ends, nothing that it started is left. */
export async function up(options: UpOptions): Promise<void> {
  requireUnits(options.units);
  await requireJava();
  const restore = options.restore && (await LocalRestore.prepare(options.restore, options));
  const { state, lock } = StateFolder.claim(options.state);
  try {
    // Another launcher may have made a group here before this one had the lock.
    restore?.requireNew();
    const stored = state.readPlan();
    if (options.recover && stored?.kind !== 'group') throw nothingToRecover(state);
    const loss = options.recover ? undefined : lossIn(state);
    rmSync(state.path(CLUSTER_FILE), { force: true });
    killLeftovers(state);
    if (loss) throw loss;
    const plan = restore?.plan ?? (stored ? resumedPlan(stored, options, options.say) : newPlan(options));
    if (plan.kind === 'group') await requireKeysFit(state, plan);
    await run(state, plan, options, restore);
  } catch (error) {
    restore?.undoUnlessWhole();
    if (!options.signal.aborted) throw error;
  } finally {
    lock.release();
  }
}

async function run(state: StateFolder, plan: Plan, options: UpOptions, restore?: LocalRestore): Promise<void> {
  const { say, restartAfterMs } = options;
  if (plan.kind === 'group' && plan.service && options.units.length > 0) {
    throw new LockstepError('other-kind', 'The state folder holds a service, which runs no units. Use another one.');
  }
  const given = engineWideSettingsOf(options.unitOptions);
  const settings = given ?? keptSettings(state, say);
  const unitOptions = { ...options.unitOptions, ...settings };
  const bundles = plan.kind === 'group' ? await transformUnits(options.units, { ...options, unitOptions }) : [];
  requireRulesFit(options.stubs, bundles);
  if (given) keepSettings(state, given);
  const runtime = await ensureRuntime(options);
  await restore?.fillStore();

  const ending = new AbortController();
  const signal = AbortSignal.any([options.signal, ending.signal]);
  let ready = false;
  const changed = () => {
    recordChildren(state, supervisor.pids());
    if (!ready) return;
    const cluster = deployment.describe();
    state.writeJson(CLUSTER_FILE, cluster);
    options.published(cluster);
  };
  const supervisor = new Supervisor({ restartAfterMs, say, started: changed });
  const launch: Launch = { state, runtime, supervisor, signal, recover: options.recover, say, changed };
  const deployment: Deployment =
    plan.kind === 'group' ? new Group(launch, plan, bundles) : new Baseline(launch, plan, options.units, settings);

  try {
    await deployment.start();
    ready = true;
    changed();
    await untilAborted(signal);
    say('Stopping');
  } finally {
    ending.abort();
    await deployment.windDown();
    await supervisor.stopAll();
  }
}
