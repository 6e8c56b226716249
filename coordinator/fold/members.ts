import { levelAfter, type ChangeOf, type EntryOf } from '../entries.js';
import type { Member } from '../model.js';
import { brokenConstraint, isStandby, isVoter } from '../quorum.js';
import type { State } from '../state.js';
import { raiseLevel } from './level.js';
import type { Plan } from './plan.js';

const MAX_MEMBERS = 15;

function newMember(id: string, role: Member['role'], replaces?: string): Member {
  return { id, role, replaces, rebuilds: 0, lostVotes: 0 };
}

export function applyFound(state: State, entry: EntryOf<'found'>): void {
  // The level rises even if an older founder came first, since that one stops when it meets this record's format.
  raiseLevel(state, levelAfter(entry));
  if (state.group.nonce !== '') return;
  state.group.nonce = entry.nonce;
  state.group.members = [...new Set(entry.founders)].map((id) => newMember(id, 'voter'));
  state.group.settings = entry.settings;
  state.report({
    severity: 'info',
    type: 'founded',
    message: `The group was founded by ${entry.founders.join(', ')}.`,
  });
  state.notify({ kind: 'group' });
}

export function applyAnnounce(state: State, { peer, gateway, admin, labels }: EntryOf<'announce'>, by: string): void {
  const member = state.member(by);
  if (!member) return;
  member.addresses = { peer, gateway, admin, labels };
  state.notify({ kind: 'group' });
}

export function applyEpoch(state: State, entry: EntryOf<'epoch'>, by: string): void {
  const { number, leader } = state.group.epoch;
  if (entry.number !== number + 1 || !isVoter(state.group, by)) return;
  beginEpoch(state, by);
  state.report(
    leader === undefined
      ? { severity: 'info', type: 'leader', replica: by, message: `${by} leads epoch ${entry.number}.` }
      : { severity: 'warning', type: 'takeover', replica: by, message: `${by} took over from ${leader}.` },
  );
}

function beginEpoch(state: State, leader: string): void {
  state.group.epoch = { number: state.group.epoch.number + 1, leader };
  state.notify({ kind: 'group' });
}

export function planAddMember(state: State, { member: id, replaces }: ChangeOf<'addMember'>): Plan {
  const existing = state.member(id);
  if (existing?.role === 'draining')
    return withMembers(state, `${id} takes requests again`, withRole(state, id, 'voter'));
  if (existing && existing.role !== 'standby') return { refusal: `${id} is a member already` };
  if (replaces !== undefined && !state.member(replaces)) return notAMember(replaces);
  if (replaces === id) return { refusal: `${id} cannot replace itself` };
  const purpose = replaces === undefined ? '' : `, to replace ${replaces}`;
  if (!existing) return withNewMember(state, `${id} joins as a learner${purpose}`, newMember(id, 'learner', replaces));
  return withMembers(state, `The standby ${id} becomes a learner${purpose}`, withRole(state, id, 'learner', replaces));
}

export function planAddStandby(state: State, { member: id }: ChangeOf<'addStandby'>): Plan {
  const role = state.member(id)?.role;
  if (!role) return withNewMember(state, `${id} joins as a standby`, newMember(id, 'standby'));
  if (role === 'learner') return withMembers(state, `${id} becomes a standby`, withRole(state, id, 'standby'));
  return { refusal: role === 'standby' ? `${id} is a standby already` : `${id} is a voter. Remove it first` };
}

export function planPromoteMember(state: State, { member: id }: ChangeOf<'promoteMember'>): Plan {
  const member = state.member(id);
  if (member?.role !== 'learner') return { refusal: `${id} is not a learner` };
  const members = withRole(state, id, 'voter').filter((other) => other.id !== member.replaces);
  const summary = `${id} has caught up and votes${member.replaces ? ` in place of ${member.replaces}` : ''}`;
  return member.replaces ? withFewerMembers(state, summary, members) : withMembers(state, summary, members);
}

export function planDrainMember(state: State, { member: id }: ChangeOf<'drainMember'>): Plan {
  if (!isVoter(state.group, id)) return { refusal: `${id} is not a voter` };
  const members = withRole(state, id, 'draining');
  return refusalIfNoneLeads(members) ?? withMembers(state, `${id} takes no more requests and does not lead`, members);
}

export function planRemoveMember(state: State, { member: id }: ChangeOf<'removeMember'>, rules: number): Plan {
  const leaver = state.member(id);
  if (!leaver) return notAMember(id);
  const members = state.group.members.filter((member) => member.id !== id);
  const plan = withFewerMembers(state, `${id} leaves the group`, members);
  // At level 1 the fold lets the last one go, and logs of that level must fold as they always have.
  if ('refusal' in plan || leaver.role !== 'voter' || rules < 2) return plan;
  return refusalIfNoneLeads(members) ?? plan;
}

export function planRebuildMember(state: State, { member: id }: ChangeOf<'rebuildMember'>): Plan {
  if (!state.member(id)) return notAMember(id);
  if (isStandby(state.group, id)) return { refusal: `${id} is a standby, which runs no engine` };
  const members = state.group.members.map((each) => (each.id === id ? { ...each, rebuilds: each.rebuilds + 1 } : each));
  return withMembers(state, `${id} rebuilds its engine from the log`, members);
}

export function planHandOver(state: State, { member: id }: ChangeOf<'handOver'>): Plan {
  if (state.member(id)?.role !== 'voter') return { refusal: `${id} is not a voter that may lead` };
  return { summary: `${id} leads`, apply: () => beginEpoch(state, id) };
}

/** Learners, standbys and draining members neither lead nor take requests, so one full voter must stay. */
function refusalIfNoneLeads(members: Member[]): Plan | undefined {
  return members.some(({ role }) => role === 'voter')
    ? undefined
    : { refusal: 'no other voter is left to take requests' };
}

function notAMember(id: string): Plan {
  return { refusal: `${id} is not a member` };
}

function withRole(state: State, id: string, role: Member['role'], replaces?: string): Member[] {
  return state.group.members.map((member) => (member.id === id ? { ...member, role, replaces } : member));
}

function withNewMember(state: State, summary: string, member: Member): Plan {
  const { members } = state.group;
  if (members.length >= MAX_MEMBERS) return { refusal: `a group has at most ${MAX_MEMBERS} members` };
  return withMembers(state, summary, [...members, member]);
}

function withFewerMembers(state: State, summary: string, members: Member[]): Plan {
  const refusal = brokenConstraint({ members, settings: state.group.settings });
  return refusal ? { refusal } : withMembers(state, summary, members);
}

function withMembers(state: State, summary: string, members: Member[]): Plan {
  return {
    summary,
    apply() {
      state.group.members = members;
      state.notify({ kind: 'group' });
    },
  };
}
