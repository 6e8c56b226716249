import type { Group, Member } from './model.js';

type Voting = Pick<Group, 'members' | 'settings'>;

function votes({ role }: Member): boolean {
  return role === 'voter' || role === 'draining';
}

export function votersOf(group: Pick<Group, 'members'>): Member[] {
  return group.members.filter(votes);
}

export function isVoter(group: Pick<Group, 'members'>, id: string): boolean {
  return group.members.some((member) => member.id === id && votes(member));
}

export function isStandby(group: Pick<Group, 'members'>, id: string): boolean {
  return group.members.some((member) => member.id === id && member.role === 'standby');
}

/** How many voters must store something, so that it survives the loss of any minority. */
export function majorityOf(group: Pick<Group, 'members'>): number {
  return Math.floor(votersOf(group).length / 2) + 1;
}

/** How many voters must produce an output before it leaves. */
export function thresholdOf(group: Voting): number {
  const { voteThreshold } = group.settings;
  return voteThreshold === 'majority' ? majorityOf(group) : voteThreshold;
}

/** Why these members and settings do not go together, if they do not. */
export function brokenConstraint(group: Voting): string | undefined {
  const voters = votersOf(group);
  if (voters.length === 0) return 'the group would have no voter';
  if (thresholdOf(group) > voters.length) {
    return `voteThreshold is ${thresholdOf(group)}, and the group would have ${voters.length} voters`;
  }
  const alike = group.settings.spreadVotersBy.find(
    (label) => new Set(voters.flatMap((voter) => voter.addresses?.labels[label] ?? [])).size < 2,
  );
  return alike && `spreadVotersBy names "${alike}", and the voters would not differ in it`;
}

/**
 * Just enough voters for a majority. The leader and the replica that took the request come first: their votes need not
 * travel.
 */
export function firstVotersOf(group: Group, origin: string | undefined): string[] {
  const preferred = [group.epoch.leader, origin].flatMap((id) => (id !== undefined && isVoter(group, id) ? id : []));
  return [...new Set([...preferred, ...votersOf(group).map(({ id }) => id)])].slice(0, thresholdOf(group));
}
