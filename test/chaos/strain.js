import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import zookeeper from 'node-zookeeper-client';
import { signalIfAlive } from '../support/cluster.js';
import { eventually } from '../support/eventually.js';
import { ZOOKEEPERS } from '../support/site/site.js';

const FLOOD = { everyMs: 20, orders: 10 };
const STARVED = { runsMs: 100, firstStopMs: 400, longestStopMs: 1000 };
const GROUP_PATH = '/lockstep/trial';

/** Faults in which nothing dies. They are given what those of `faults.js` are. */
export const strains = {
  'flood a gateway': ({ site, workload, replica, holdMs }) =>
    withoutAlarm(site, async () => {
      const orders = [];
      for (const endsAt = performance.now() + holdMs; performance.now() < endsAt; await sleep(FLOOD.everyMs)) {
        for (let count = 0; count < FLOOD.orders; count += 1)
          orders.push(workload.order({ firstAt: `http://replica${replica}:8080` }));
      }
      await Promise.all(orders);
    }),

  /** Sidecars and engines get the processor only now and then. */
  'starve the host': ({ site, holdMs }) =>
    withoutAlarm(site, async () => {
      const services = site.numbers.flatMap((number) => [`sidecar${number}`, `replica${number}`]);
      const pids = await eventually(() => services.map((service) => site.pid(service)));
      let stopMs = STARVED.firstStopMs;
      for (const endsAt = performance.now() + holdMs; performance.now() < endsAt; await sleep(STARVED.runsMs)) {
        for (const pid of pids) signalIfAlive(pid, 'SIGSTOP');
        await sleep(stopMs);
        for (const pid of pids) signalIfAlive(pid, 'SIGCONT');
        stopMs = Math.min(STARVED.longestStopMs, 1.5 * stopMs);
      }
    }),

  async 'have ZooKeeper refuse records'({ site, holdMs }) {
    if (await mayRunFirstRelease(site)) return;
    const { last } = await site.admin().call('events', { limit: 1 });
    const { READ, ADMIN, ALL } = zookeeper.Permission;
    const refusing = async () => {
      const statuses = await Promise.all(site.numbers.map((number) => site.admin([number]).call('status', {})));
      return statuses.some(({ ready, logProblem }) => !ready && logProblem?.code === 'log-refuses');
    };
    // A new segment, or a sidecar that connects again, would give the permissions back.
    await eventually(() => permit(site, READ | ADMIN).then(refusing), { intervalMs: 500 });
    await sleep(holdMs);
    await permit(site, ALL);
    await eventually(async () => !(await refusing()));
    await eventually(async () =>
      (await site.admin().call('events', { after: last })).events.some(({ type }) => type === 'logRefuses'),
    );
  },
};

/** Release 0.1.0 withstands none of these. */
async function mayRunFirstRelease(site) {
  return (await site.admin().call('status', {})).level === 1;
}

async function withoutAlarm(site, strain) {
  if (await mayRunFirstRelease(site)) return;
  const { last } = await site.admin().call('events', { limit: 1 });
  await strain();
  const { events } = await site.admin().call('events', { after: last, severity: 'warning', limit: 1000 });
  const alarms = events.filter(({ type }) => ['takeover', 'engineRestarted', 'clockWrong', 'setAside'].includes(type));
  assert.deepEqual(alarms, [], 'load alone raised an alarm');
}

/** Sets what the group may do with its segments. */
async function permit(site, permission) {
  const client = zookeeper.createClient(ZOOKEEPERS.map((host) => `${host}:2181`).join());
  const ask = (method, ...parameters) => promisify(client[method]).call(client, ...parameters);
  client.addAuthInfo(
    'digest',
    Buffer.from(readFileSync(join(site.folder, 'secrets', 'zookeeper-auth'), 'utf8').trim()),
  );
  client.connect();
  try {
    // A request that is made sooner would overtake the credentials.
    await once(client, 'connected');
    for (const segment of (await ask('getChildren', GROUP_PATH)).filter((name) => /^s\d+$/.test(name))) {
      const id = new zookeeper.Id('auth', '');
      await ask('setACL', `${GROUP_PATH}/${segment}`, [new zookeeper.ACL(permission, id)], -1);
    }
  } finally {
    client.close();
  }
}
