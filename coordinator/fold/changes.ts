import { LATEST_LEVEL } from '../../common/levels.js';
import { deliveryProblem } from '../delivery.js';
import type { Change, ChangeOf, EntryOf } from '../entries.js';
import type { Applied } from '../model.js';
import { brokenConstraint, majorityOf, thresholdOf } from '../quorum.js';
import type { State, StateView } from '../state.js';
import { forgetChangedPartners } from './breakers.js';
import { planCancelInstance, planResolveCall } from './calls.js';
import { planDiscardInstance, planFireTimer, planResumeInstance, planSuspendInstance } from './interventions.js';
import { planUpgrade, refusalByLevel } from './level.js';
import * as members from './members.js';
import { planPause } from './pauses.js';
import type { Plan, Preview } from './plan.js';
import { planPurge } from './purge.js';
import { planRelease } from './release.js';
import { planDropRequest } from './requests.js';
import { planDeploy, planRollback, planUndeploy } from './units.js';

export function applyChange(state: State, { actor, change }: EntryOf<'change'>): Applied {
  const plan = planChange(state, change);
  if ('refusal' in plan) return { refusal: plan.refusal };
  const replica = 'member' in change ? change.member : undefined;
  const { instance, summary } = plan;
  state.report({ severity: 'info', type: change.kind, actor, replica, instance, message: `${summary}.` });
  plan.apply();
  return {};
}

/** What a change would do, or why it would be refused. It is judged by the latest rules, whatever the group's level. */
export function previewChange(state: StateView, change: Change): Preview {
  // Making a plan changes nothing, and this one is never applied.
  const plan = planChange(state as State, change, LATEST_LEVEL);
  return 'refusal' in plan ? plan : { summary: plan.summary };
}

/** `rules` is the level whose checks apply. The fold must use the group's own; a writer may be stricter. */
export function planChange(state: State, change: Change, rules = state.level): Plan {
  return refusalByLevel(state, change) ?? planByKind(state, change, rules);
}

function planByKind(state: State, change: Change, rules: number): Plan {
  switch (change.kind) {
    case 'addMember':
      return members.planAddMember(state, change);
    case 'addStandby':
      return members.planAddStandby(state, change);
    case 'promoteMember':
      return members.planPromoteMember(state, change);
    case 'drainMember':
      return members.planDrainMember(state, change);
    case 'removeMember':
      return members.planRemoveMember(state, change, rules);
    case 'rebuildMember':
      return members.planRebuildMember(state, change);
    case 'handOver':
      return members.planHandOver(state, change);
    case 'deploy':
      return planDeploy(state, change);
    case 'undeploy':
      return planUndeploy(state, change);
    case 'rollback':
      return planRollback(state, change);
    case 'setSettings':
      return planSetSettings(state, change);
    case 'resolveCall':
      return planResolveCall(state, change);
    case 'cancelInstance':
      return planCancelInstance(state, change);
    case 'suspendInstance':
      return planSuspendInstance(state, change);
    case 'fireTimer':
      return planFireTimer(state, change);
    case 'dropRequest':
      return planDropRequest(state, change);
    case 'resumeInstance':
      return planResumeInstance(state, change);
    case 'discardInstance':
      return planDiscardInstance(state, change);
    case 'pausePartners':
    case 'resumePartners':
      return planPause(state, change);
    case 'purge':
      return planPurge(state, change);
    case 'release':
      return planRelease(state, change);
    case 'upgrade':
      return planUpgrade(state, change);
  }
}

function planSetSettings(state: State, { revision, settings }: ChangeOf<'setSettings'>): Plan {
  const { group } = state;
  if (revision !== group.settingsRevision) return { refusal: 'the settings have changed since they were read' };
  const next = { members: group.members, settings };
  const refusal = brokenConstraint(next) ?? deliveryProblem(settings);
  if (refusal) return { refusal };
  const givenUp =
    thresholdOf(next) < majorityOf(next)
      ? `. A vote of ${thresholdOf(next)} is less than a majority: wrong engines can now answer clients and call partners`
      : '';
  return {
    summary: `The settings move to revision ${revision + 1}${givenUp}`,
    apply() {
      forgetChangedPartners(state, group.settings, settings);
      group.settings = settings;
      group.settingsRevision += 1;
      state.notify({ kind: 'group' });
    },
  };
}
