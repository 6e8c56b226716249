import { isDeepStrictEqual } from 'node:util';
import { LockstepError } from '../../common/errors.js';
import type { StubRules } from '../../proxy/config/stub-rules.js';
import { ENGINE_TIME_ZONE } from '../../proxy/kinds/ode/time-zone.js';
import { DEFAULTS } from './limits.js';
import type { PlannedService } from './service.js';
import { STATE_FORMAT, type BaselinePlan, type GroupPlan, type Plan } from './state-folder.js';
import { resumedStubs } from './stubs.js';

/** What the user asked for. What is absent comes from the state folder, or from `DEFAULTS` when that is new. */
export interface Wishes {
  port?: number | undefined;
  replicas?: number | undefined;
  zookeepers?: number | undefined;
  baseline?: BaselinePlan['mode'] | undefined;
  settings?: Record<string, unknown> | undefined;
  service?: PlannedService | undefined;
  stubs?: StubRules | undefined;
  groupKeyFile?: string | undefined;
}

export function newPlan(wishes: Wishes): Plan {
  return wishes.baseline ? { ...commonPart(wishes), kind: 'baseline', mode: wishes.baseline } : newGroupPlan(wishes);
}

function commonPart(wishes: Wishes): Pick<Plan, 'format' | 'port'> {
  return { format: STATE_FORMAT, port: wishes.port ?? DEFAULTS.port };
}

export function newGroupPlan(wishes: Wishes): GroupPlan {
  const replicas = Array.from({ length: wishes.replicas ?? DEFAULTS.replicas }, (_, slot) => ({
    id: `r${slot + 1}`,
    slot,
  }));
  return {
    ...commonPart(wishes),
    kind: 'group',
    zookeepers: wishes.zookeepers ?? DEFAULTS.zookeepers,
    founders: replicas.map(({ id }) => id),
    // A stub stands in at any address, and the addresses that stubs make up are on no list.
    firstSettings: { ...(wishes.stubs && { allowedAddresses: ['*'] }), ...wishes.settings },
    replicas,
    replicasEverMade: replicas.length,
    timeZone: ENGINE_TIME_ZONE,
    service: wishes.service,
    stubs: wishes.stubs,
    groupKeyFile: wishes.groupKeyFile,
  };
}

/** A group resumes as it was, so that the command line that made it still works after it was changed. */
export function resumedPlan(stored: Plan, wishes: Wishes, say: (line: string) => void): Plan {
  const held = stored.kind === 'group' ? 'a replicated group' : `a ${stored.mode} baseline`;
  if (wishes.baseline && (stored.kind !== 'baseline' || stored.mode !== wishes.baseline)) {
    throw new LockstepError(
      'other-kind',
      `The state folder holds ${held}, not a ${wishes.baseline} baseline. Use another --state folder.`,
    );
  }
  const service = stored.kind === 'group' ? stored.service : undefined;
  if (wishes.service && wishes.service.options.mode !== service?.options.mode) {
    throw new LockstepError(
      'other-kind',
      `The state folder does not hold a ${wishes.service.options.mode} service. Use another --state folder.`,
    );
  }
  say(`Resuming ${held}`);
  if (stored.kind === 'group') ignoredWishes(stored, wishes).forEach((line) => say(line));
  const stubs = resumedStubs(stored, wishes.stubs, say);
  const { port = stored.port, groupKeyFile } = wishes;
  if (groupKeyFile && stored.kind !== 'group')
    throw new LockstepError('other-kind', `The state folder holds ${held}, which has no group key.`);
  return {
    ...stored,
    port,
    ...stubs,
    ...(wishes.service && { service: wishes.service }),
    ...(groupKeyFile && { groupKeyFile }),
  };
}

function ignoredWishes(plan: GroupPlan, { replicas, zookeepers, settings }: Wishes): string[] {
  const differs = (wish: unknown, held: unknown) => wish !== undefined && !isDeepStrictEqual(wish, held);
  const size = plan.replicas.filter(({ standby }) => !standby).length;
  return [
    differs(replicas, size) && `It has ${size} replicas, so --replicas is ignored. "lockstep scale" changes that.`,
    differs(zookeepers, plan.zookeepers) && `It has ${plan.zookeepers} ZooKeeper servers, so --zookeepers is ignored.`,
    differs(settings, plan.firstSettings) &&
      'Its settings are in its log, so --settings is ignored. "lockstep settings" changes them.',
  ].filter((line) => line !== false);
}
