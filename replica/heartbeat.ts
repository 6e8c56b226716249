import type { CurrentParts } from './current-parts.js';
import { missingVersionsOf } from './execution/installations.js';
import type { LastingParts } from './lasting-parts.js';
import type { Heartbeat } from './peers/messages.js';

/** What this replica says of itself. Its peers, its own parts and `lockstep status` all judge it by this. */
export function heartbeatOf(lasting: LastingParts, current: CurrentParts | undefined): Heartbeat {
  const { id, log, admission, engineMonitor } = lasting;
  const { state } = lasting.view;
  return {
    kind: 'heartbeat',
    incarnation: lasting.incarnation,
    wallTime: lasting.clock.now(),
    condition: log.connected ? (current?.condition ?? 'catchingUp') : 'cutOff',
    position: state.position,
    checkpoint: lasting.checkpoints.latest,
    mayLead: state.member(id)?.role === 'voter' && admission.isOpen && log.connected,
    deposes: current?.election.deposes,
    isWorn: engineMonitor.isWorn,
    residentInstances: current?.execution?.runs.residentCount ?? 0,
    pendingInstalls: current?.execution?.installer.pending ?? missingVersionsOf(state, engineMonitor.installations),
    release: lasting.release,
  };
}
