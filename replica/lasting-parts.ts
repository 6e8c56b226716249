import { messageOf } from '../common/errors.js';
import type { LogRecord } from '../coordinator/entries.js';
import { Backups } from './backups.js';
import { Blobs } from './blobs/blobs.js';
import { Attempts } from './calls/attempts.js';
import { Sender } from './calls/sender.js';
import { EngineMonitor } from './execution/engine-monitor.js';
import { Suspects } from './execution/suspects.js';
import { Workload } from './execution/workload.js';
import { GroupTime } from './group-time.js';
import { Appender } from './log/appender.js';
import { Applier, type ApplierListener } from './log/applier.js';
import { Checkpoints } from './log/checkpoints.js';
import { Recovery } from './log/recovery.js';
import { SnapshotServer } from './log/snapshot-server.js';
import { Throttle } from './log/throttle.js';
import { StateCheck } from './membership/state-check.js';
import { Operator } from './operator.js';
import type { ReplicaOptions } from './options.js';
import { Liveness } from './peers/liveness.js';
import type { Heartbeat } from './peers/messages.js';
import { Peers } from './peers/peers.js';
import { Strangers } from './peers/strangers.js';
import { Admission } from './requests/admission.js';
import { Backlog } from './requests/backlog.js';
import { Catalog } from './requests/catalog.js';
import { InboundSequences } from './requests/inbound-sequences.js';
import { PendingRequests } from './requests/pending-requests.js';
import { WaitingRoom } from './requests/waiting-room.js';
import { Scheduler } from './scheduler.js';
import { View } from './view.js';

/** The only ways in which a lasting part reaches the parts above it. */
export interface Hooks {
  listener: ApplierListener;
  ownHeartbeat: () => Heartbeat;
  onProposed: (record: Buffer, decoded: LogRecord) => void;
}

/**
 * The parts that live as long as the sidecar, because what they hold must outlast a snapshot: links, waiting callers,
 * unwritten entries and calls under way. Each uses only those made before it.
 */
export function createLastingParts(options: ReplicaOptions, { listener, ownHeartbeat, onProposed }: Hooks) {
  const { id, clock, logger, engine, processors } = options;
  const scheduler = new Scheduler(clock, (error) => {
    logger.error({ reason: messageOf(error) }, 'the replica cannot go on');
    options.onFatal(error);
  });
  const time = new GroupTime(clock);
  const applier = new Applier({ ...options, scheduler, listener });
  const view = new View(id, applier, time);
  // The start id tells this run of the sidecar from earlier ones with the same id.
  const base = { ...options, startId: options.randomId(), scheduler, time, view };

  const peers = new Peers(base);
  const strangers = new Strangers(base);
  const liveness = new Liveness({ ...base, peers, ownHeartbeat });
  const blobs = new Blobs({ ...base, peers, liveness });

  const workload = new Workload(engine, processors, clock);
  const appender = new Appender({ ...base, applier, peers, workload, onProposed });
  const throttle = new Throttle({ ...base, appender });
  const checkpoints = new Checkpoints({ ...base, applier, liveness, appender });
  const snapshotServer = new SnapshotServer(base);
  const recovery = new Recovery({ ...base, applier, peers, liveness, throttle, checkpoints, snapshotServer });
  const stateCheck = new StateCheck({ ...base, applier, appender, liveness, recovery });

  const catalog = new Catalog({ ...base, blobs });
  const admission = new Admission({ ...base, liveness, checkpoints, appender });
  const sequences = new InboundSequences({ ...base, appender, admission });
  const backlog = new Backlog({ clock, workload });
  const waitingRoom = new WaitingRoom({ id, clock, backlog, appender });
  const intake = { catalog, admission, backlog, waitingRoom };
  const requests = new PendingRequests({ ...base, ...intake, appender, liveness, blobs, sequences });
  const operator = new Operator({ ...base, appender, liveness, blobs });
  const backups = new Backups({ ...base, appender, checkpoints, blobs, liveness, stateCheck });

  const attempts = new Attempts({ ...base, appender, sender: new Sender({ ...base, appender, blobs }) });
  const suspects = new Suspects();
  const engineMonitor = new EngineMonitor({ ...base, appender, liveness, workload, suspects });

  return {
    ...base,
    ...{ peers, liveness, blobs, appender, throttle, checkpoints, snapshotServer, recovery, applier, stateCheck },
    strangers,
    ...intake,
    ...{ requests, operator, backups, attempts, workload, suspects, engineMonitor },
  };
}

export type LastingParts = ReturnType<typeof createLastingParts>;
