import { spawn } from 'node:child_process';
import { Client } from './client.js';
import { closedLoop, latencyOf, requireSuccess } from './load.js';
import { alarmsOf } from './overload.js';
import type { Group } from './sides.js';
import { CONVERSATION_STEPS } from './workloads.js';

const CONVERSATIONS = 200;
const CLIENTS = 16;
const HANG_TIMEOUT_VARIABLE = 'LOCKSTEP_ENGINE_HANG_TIMEOUT_MS';
/** It ends with the benchmark, however that ends. */
const BUSY_LOOP = 'for (const parent = process.ppid; process.ppid === parent; );';

export interface OutageConditions {
  /** How many processes do nothing but use a processor while the group returns. */
  busyProcesses: number;
  hangTimeoutMs: number;
}

export interface Outage extends OutageConditions {
  conversations: number;
  finished: number;
  setAside: number;
  /** The other events that load must not cause, once the group is back. */
  alarms: string[];
  /** From the restart until the last conversation has ended. */
  durationMs: number;
}

/** Kills every process of a group that has conversations open, resumes it, and goes on with all of them at once. */
export async function measureOutage(group: Group, conditions: OutageConditions): Promise<Outage> {
  const name = Date.now().toString(36);
  const [before, after] = [new Client(group.gateway), new Client(group.gateway)];
  let [opened, closed] = [0, 0];
  const open = async (id: string) => {
    await CONVERSATION_STEPS.start(before, id);
    await CONVERSATION_STEPS.add(before, id);
  };
  await requireSuccess(() => open(`${name}-${opened++}`), CLIENTS, CONVERSATIONS);
  await before.close();
  const setAsideOf = (alarms: string[]) => alarms.filter((type) => type === 'setAside').length;
  const setAsideBefore = setAsideOf(await alarmsOf(group));

  for (const pid of Object.values(group.pids).flat()) process.kill(pid, 'SIGKILL');
  const busy = Array.from({ length: conditions.busyProcesses }, () =>
    spawn(process.execPath, ['-e', BUSY_LOOP], { stdio: 'ignore' }),
  );
  const startedAt = performance.now();
  try {
    process.env[HANG_TIMEOUT_VARIABLE] = String(conditions.hangTimeoutMs);
    await group.whileStopped(() => Promise.resolve());
    const alarmsAtReturn = (await alarmsOf(group)).length;
    const close = () => CONVERSATION_STEPS.close(after, `${name}-${closed++}`);
    const { failed } = latencyOf(await closedLoop(close, CONVERSATIONS, CONVERSATIONS));
    const alarms = await alarmsOf(group);
    return {
      ...conditions,
      conversations: CONVERSATIONS,
      finished: CONVERSATIONS - failed,
      setAside: setAsideOf(alarms) - setAsideBefore,
      alarms: alarms.slice(alarmsAtReturn).filter((type) => type !== 'setAside'),
      durationMs: performance.now() - startedAt,
    };
  } finally {
    delete process.env[HANG_TIMEOUT_VARIABLE];
    for (const each of busy) each.kill();
    await after.close();
  }
}
