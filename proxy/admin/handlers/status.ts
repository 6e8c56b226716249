import { LockstepError } from '../../../common/errors.js';
import { thresholdOf } from '../../../coordinator/quorum.js';
import { limitOf, openBytesOf } from '../../../coordinator/replay.js';
import type { Status } from '../views.js';
import type { AdminReplica } from './context.js';
import { partnerStatusOf } from './partners.js';
import { recoveryStatusOf } from './recovery.js';

/** Whether what this replica reads is what the group has agreed on by now. */
export function isCurrent(replica: AdminReplica): boolean {
  const own = replica.health().find(({ id }) => id === replica.id);
  return own !== undefined && !['cutOff', 'catchingUp', 'diverged'].includes(own.state);
}

/** For a change that is worked out from what this replica reads. The client then asks the next replica. */
export function requireCurrent(replica: AdminReplica): void {
  if (!isCurrent(replica)) throw new LockstepError('unavailable', `${replica.id} has not caught up with the log.`);
}

export function statusOf(group: string, replica: AdminReplica): Status {
  const { state } = replica;
  return {
    group,
    self: replica.id,
    ready: replica.ready,
    leader: state.group.epoch.leader,
    epoch: state.group.epoch.number,
    level: state.level,
    position: state.position,
    voteThreshold: thresholdOf(state.group),
    openInstances: state.instances.size,
    openBytes: openBytesOf(state),
    maxOpenBytes: limitOf(state, 'maxOpenBytes'),
    unmatchedRequests: state.queued.size,
    instancesSetAside: state.instances.setAside.size,
    instancesSuspended: state.instances.suspended.size,
    callsInDoubt: state.openCalls.count({ state: 'doubt' }),
    callsHeld: state.openCalls.count({ state: 'held' }),
    ...recoveryStatusOf(replica),
    ...partnerStatusOf(state),
    replicas: replica.health().map(({ keys, ...health }) => {
      const { lostVotes = 0, addresses } = state.member(health.id) ?? {};
      const { labels = {}, gateway, admin } = addresses ?? {};
      return { ...health, lostVotes, labels, gateway, admin, groupKey: keys?.writesWith };
    }),
  };
}
