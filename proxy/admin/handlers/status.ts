import type { Call } from '../../../coordinator/model.js';
import { thresholdOf } from '../../../coordinator/quorum.js';
import type { StateView } from '../../../coordinator/state.js';
import type { Status } from '../views.js';
import type { AdminReplica } from './context.js';
import { pauseStatusOf } from './partners.js';
import { recoveryStatusOf } from './recovery.js';

/** Whether what this replica reads is what the group has agreed on by now. */
export function isCurrent(replica: AdminReplica): boolean {
  const own = replica.health().find(({ id }) => id === replica.id);
  return own !== undefined && !['cutOff', 'catchingUp', 'diverged'].includes(own.state);
}

function countStuck(state: StateView): Pick<Status, 'instancesSetAside' | 'callsInDoubt' | 'callsHeld'> {
  const calls: Partial<Record<Call['state'], number>> = {};
  let instancesSetAside = 0;
  for (const instance of state.instances.values()) {
    if (instance.setAside) instancesSetAside += 1;
    for (const call of instance.calls.values()) calls[call.state] = (calls[call.state] ?? 0) + 1;
  }
  return { instancesSetAside, callsInDoubt: calls.doubt ?? 0, callsHeld: calls.held ?? 0 };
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
    unmatchedRequests: state.queued.size,
    ...countStuck(state),
    ...recoveryStatusOf(replica),
    ...pauseStatusOf(state),
    replicas: replica.health().map((health) => {
      const { lostVotes = 0, addresses } = state.member(health.id) ?? {};
      const { labels = {}, gateway, admin } = addresses ?? {};
      return { ...health, lostVotes, labels, gateway, admin };
    }),
  };
}
