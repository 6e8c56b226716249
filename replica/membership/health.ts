import { FIRST_RELEASE } from '../../common/levels.js';
import type { Member } from '../../coordinator/model.js';
import type { KeyReport } from '../../coordinator/sealing/key-report.js';
import type { StateView } from '../../coordinator/state.js';
import type { Condition, Heartbeat, Soundness } from '../peers/messages.js';

/** A replica further behind than this is not called live. */
const MAX_LIVE_LAG_RECORDS = 2000;

/** `live` is a voter that is caught up and votes. `down` is one that this replica does not hear. */
export type MemberState =
  'live' | 'learner' | 'draining' | 'standby' | 'diverged' | 'down' | Exclude<Condition, 'sound'>;

export interface MemberHealth {
  id: string;
  role: Member['role'];
  state: MemberState;
  leader: boolean;
  /** The rest is absent for a member that is down. */
  position?: number;
  /** How many records it is behind the furthest member. */
  lag?: number;
  residentInstances?: number;
  pendingInstalls?: number;
  release?: string;
  /** The highest level that its release can run. */
  maxLevel?: number;
  /** Absent too for a member of the first release. */
  soundness?: Soundness;
  /** Absent too for a member with no group key. */
  keys?: KeyReport;
}

export function healthOf({ group }: StateView, heartbeatOf: (id: string) => Heartbeat | undefined): MemberHealth[] {
  const heard = group.members.map((member) => ({ member, heartbeat: heartbeatOf(member.id) }));
  const furthest = Math.max(
    ...heard.map(({ heartbeat }) => (heartbeat && !hasDiverged(heartbeat) ? heartbeat.position : 0)),
  );
  return heard.map(({ member: { id, role }, heartbeat }) => {
    const leader = group.epoch.leader === id;
    if (!heartbeat) return { id, role, leader, state: 'down' };
    const { position, residentInstances, pendingInstalls, soundness, keys } = heartbeat;
    const lag = Math.max(0, furthest - position);
    const state = stateOf(role, heartbeat, lag);
    const { version: release, maxLevel } = heartbeat.release ?? FIRST_RELEASE;
    return {
      id,
      role,
      leader,
      state,
      position,
      lag,
      residentInstances,
      pendingInstalls,
      release,
      maxLevel,
      soundness,
      ...(keys && { keys }),
    };
  });
}

function hasDiverged({ soundness }: Heartbeat): boolean {
  return soundness?.verdict === 'diverged';
}

function stateOf(role: Member['role'], heartbeat: Heartbeat, lag: number): MemberState {
  if (hasDiverged(heartbeat)) return 'diverged';
  if (heartbeat.condition !== 'sound') return heartbeat.condition;
  if (lag > MAX_LIVE_LAG_RECORDS) return 'catchingUp';
  return role === 'voter' ? 'live' : role;
}
