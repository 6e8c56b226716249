/** Which replica calls a partner. Two may briefly differ on that: the fold grants each attempt to one of them only. */
import { hasLabels, showLabels } from '../../coordinator/addresses.js';
import { partnerSettings } from '../../coordinator/delivery.js';
import type { Failure } from '../../coordinator/entries.js';
import type { Breaker } from '../../coordinator/model.js';
import { isVoter, votersOf } from '../../coordinator/quorum.js';
import type { StateView } from '../../coordinator/state.js';
import type { Liveness } from '../peers/liveness.js';

export interface Caller {
  id?: string;
  /** The replica that would call if all could reach the partner. */
  firstChoice?: string;
  /** How many replicas could call. */
  choices: number;
  /** What `id` logs as each attempt's result, since no replica may send it. */
  failure?: Failure;
}

/**
 * The leader calls, unless a constraint names other replicas. If none of those is heard, the leader logs a failure.
 * One that has not got through makes way for one that has not tried, and then for the one that tried longest ago.
 */
export function callerOf(state: StateView, liveness: Liveness, partner: string, breaker?: Breaker): Caller {
  const { group } = state;
  const leader =
    group.epoch.leader !== undefined && isVoter(group, group.epoch.leader) ? group.epoch.leader : undefined;
  const callFrom = partnerSettings(group.settings, partner)?.callFrom;
  const failedFrom = breaker?.failedFrom ?? [];
  if (!callFrom && failedFrom.length === 0) return { id: leader, firstChoice: leader, choices: 1 };

  const fitting = votersOf(group).filter(({ addresses }) => hasLabels(addresses?.labels, callFrom));
  const present = fitting
    .map(({ id }) => id)
    .filter((id) => (id === leader && !callFrom) || liveness.of(id)?.mayLead)
    .sort((one, other) => Number(other === leader) - Number(one === leader));
  const [id] = present.toSorted((one, other) => failedFrom.indexOf(one) - failedFrom.indexOf(other));
  if (id !== undefined || !callFrom) return { id, firstChoice: present[0], choices: present.length };

  const which = fitting.length > 0 ? 'no running replica that is not draining' : 'no replica';
  const reason = `${which} has ${showLabels(callFrom)}, which partners.${partner}.callFrom asks for`;
  const failure: Failure =
    fitting.length > 0 ? { kind: 'neverReached', reason, trouble: 'unavailable' } : { kind: 'refused', reason };
  return { id: leader, firstChoice: leader, choices: 1, failure };
}
