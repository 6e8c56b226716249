import type { CurrentParts } from './current-parts.js';
import { missingVersionsOf } from './execution/installations.js';
import type { LastingParts } from './lasting-parts.js';
import type { Heartbeat } from './peers/messages.js';

/** What this replica says of itself. Its peers, its own parts and `lockstep status` all judge it by this. */
export function heartbeatOf(lasting: LastingParts, current: CurrentParts | undefined): Heartbeat {
  const { id, log, admission, engineMonitor, stateCheck } = lasting;
  const { state } = lasting.view;
  return {
    kind: 'heartbeat',
    incarnation: lasting.startId,
    groupIncarnation: lasting.strangers.ownIncarnation,
    wallTime: lasting.clock.now(),
    uptimeMs: Math.round(lasting.clock.elapsed()),
    condition: log.connected ? (current?.condition ?? 'catchingUp') : 'cutOff',
    position: state.position,
    // A state that has diverged is no reason to cut the log, no source of a snapshot, and no witness against another.
    checkpoint: stateCheck.hasDiverged ? { position: 0, logBytes: 0 } : lasting.checkpoints.latest,
    digests: stateCheck.hasDiverged ? [] : lasting.applier.digests.latest,
    soundness: stateCheck.soundness,
    mayLead: state.member(id)?.role === 'voter' && admission.isOpen && log.connected,
    deposes: current?.election.deposes,
    isWorn: engineMonitor.isWorn,
    lacksEngine: lasting.engine.isAbsent,
    residentInstances: current?.execution?.runs.residentCount ?? 0,
    pendingInstalls: lasting.view.isStandby
      ? 0
      : (current?.execution?.installer.pending ?? missingVersionsOf(state, engineMonitor.installations)),
    release: lasting.release,
    keys: lasting.sealing?.report,
  };
}
