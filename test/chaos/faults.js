import { setTimeout as sleep } from 'node:timers/promises';
import { signalIfAlive } from '../support/cluster.js';
import { eventually } from '../support/eventually.js';
import { exampleUnit } from '../support/examples.js';
import { HUB } from '../support/site/network.js';
import { ZOOKEEPERS } from '../support/site/site.js';
import { disasters } from './disasters.js';
import { strains } from './strain.js';

/**
 * Each fault begins on a healthy group and has undone what lasts of it when it resolves. It is given
 * `{ site, partner, workload, whileQuiet, serial, replica, zookeeper, holdMs }`: `replica` is a number, and leads half of
 * the time.
 */
export const faults = {
  'kill a sidecar': ({ site, replica }) => kill(site, [`sidecar${replica}`]),
  'kill an engine': ({ site, replica }) => kill(site, [`replica${replica}`]),
  'kill a ZooKeeper server': ({ site, zookeeper }) => kill(site, [zookeeper]),
  'kill a replica and a ZooKeeper server': ({ site, replica, zookeeper }) =>
    kill(site, [...partsOf(replica), zookeeper]),
  'kill everything': ({ site }) => kill(site, [...site.numbers.flatMap(partsOf), ...ZOOKEEPERS]),

  'pause a sidecar': ({ site, replica, holdMs }) => pause(site, [`sidecar${replica}`], holdMs),
  'pause an engine': ({ site, replica, holdMs }) => pause(site, [`replica${replica}`], holdMs),
  'pause a ZooKeeper server': ({ site, zookeeper, holdMs }) => pause(site, [zookeeper], holdMs),

  'cut a replica off': (turn) => cutReplica(turn, [HUB, ...ZOOKEEPERS, ...turn.site.hosts()]),
  'cut a replica from its peers': (turn) => cutReplica(turn, turn.site.hosts()),
  'cut a replica from ZooKeeper': (turn) => cutReplica(turn, ZOOKEEPERS),
  'cut a replica from clients and partners': (turn) => cutReplica(turn, [HUB]),
  'cut one link between replicas, one way'({ site, replica, holdMs }) {
    site.network.cutOneWay(`replica${replica}`, `replica${otherThan(site, replica)}`);
    return healAfter(site, holdMs);
  },
  'cut a ZooKeeper server from its ensemble'({ site, zookeeper, holdMs }) {
    site.network.cut(zookeeper, ZOOKEEPERS);
    return healAfter(site, holdMs);
  },

  async 'cut the leader from partners until another calls'({ site, partner }) {
    if ((await site.admin().call('status', {})).level === 1) return;
    await setDelivery(site, { timeoutMs: 3000 });
    site.network.cutOneWay(`replica${await site.leader()}`, HUB);
    const before = partner.calls.length;
    await eventually(() => partner.calls.length > before + MORE_THAN_IN_FLIGHT, { timeoutMs: 120_000 });
    site.network.heal();
    await setDelivery(site, {});
  },
  async 'take the partners down'({ partner, holdMs }) {
    await partner.stop();
    await sleep(holdMs);
    await partner.listenAgain();
  },
  async 'let the partners hang'({ partner, holdMs }) {
    const { respond } = partner;
    const over = sleep(holdMs);
    partner.respond = async (...call) => (await Promise.all([respond(...call), over]))[0];
    await over;
    partner.respond = respond;
  },
  async 'pause the partners, and resume them at a low limit'({ site, holdMs }) {
    if ((await site.admin().call('status', {})).level === 1) return;
    await site.admin().call('pauseAllPartners', {});
    await sleep(holdMs);
    await setDelivery(site, { maxCallsInFlight: 1, maxCallsPerSecond: 20 });
    await site.admin().call('resumeAllPartners', {});
    await sleep(holdMs);
    await setDelivery(site, {});
  },

  async 'restart a sidecar cleanly'({ site, replica }) {
    await site.stopService(`sidecar${replica}`);
    site.startService(`sidecar${replica}`);
  },
  async 'hand the leadership over'({ site }) {
    await site.admin().call('handOver', { member: `r${otherThan(site, await site.leader())}` });
  },
  'rebuild an engine': ({ site, replica }) => site.admin().call('rebuildMember', { member: `r${replica}` }),
  'deploy a new version': ({ site, partner, serial }) =>
    site.deploy(exampleUnit('booking', partner.url, (text) => `${text}<!-- version ${serial} -->\n`)),
  async 'rebind a partner'({ site, partner, serial }) {
    const { revision, settings } = await site.admin().call('settings', {});
    settings.partners.Payment = { endpoints: [{ address: `${partner.url}/payment/${serial}` }] };
    await site.admin().call('setSettings', { revision, settings });
  },
  async 'replace a replica'({ site, replica }) {
    const newcomer = Math.max(...site.numbers) + 1;
    site.startReplica(newcomer);
    await site.admin().call('addMember', { member: `r${newcomer}`, replaces: `r${replica}` });
    site.numbers = [...site.numbers.filter((number) => number !== replica), newcomer];
    await site.untilLive();
    for (const service of partsOf(replica)) await site.stopService(service);
  },

  ...strains,
  ...disasters,
};

/** Of the workload's few clients. */
const MORE_THAN_IN_FLIGHT = 20;

async function setDelivery(site, delivery) {
  const { revision, settings } = await site.admin().call('settings', {});
  await site.admin().call('setSettings', { revision, settings: { ...settings, delivery } });
}

const partsOf = (replica) => [`sidecar${replica}`, `replica${replica}`];
const otherThan = (site, replica) => site.numbers.find((number) => number !== replica);

/** An engine may be between two processes just now, as after a rebuild. */
const pidsOf = (site, services) => eventually(() => services.map((service) => site.pid(service)));

async function kill(site, services) {
  const pids = await pidsOf(site, services);
  for (const pid of pids) signalIfAlive(pid, 'SIGKILL');
  await eventually(() => services.every((service) => !pids.includes(site.pid(service))));
}

async function pause(site, services, holdMs) {
  const pids = await pidsOf(site, services);
  for (const pid of pids) signalIfAlive(pid, 'SIGSTOP');
  await sleep(holdMs);
  for (const pid of pids) signalIfAlive(pid, 'SIGCONT');
}

function cutReplica({ site, replica, holdMs }, from) {
  site.network.cut(`replica${replica}`, from);
  return healAfter(site, holdMs);
}

async function healAfter(site, holdMs) {
  await sleep(holdMs);
  site.network.heal();
}
