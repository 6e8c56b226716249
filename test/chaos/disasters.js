/** Losses of more than a minority, each followed by what the recovery guide says. */
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { eventually } from '../support/eventually.js';
import { ZOOKEEPERS } from '../support/site/site.js';

const CONFIG = ['--config', '/srv/lockstep/sidecar.yaml'];
const TOKEN = ['--token-file', '/run/secrets/admin-token'];

export const disasters = {
  /** Under load. Every sidecar survives, so nothing may be lost. */
  async 'disaster: lose the log'({ site }) {
    await site.wipe(ZOOKEEPERS);
    startZooKeeper(site);
    const standingOf = async (number) => ({ number, ...(await logProblemOf(site, number, 'log-lost')).standing });
    const [best, ...others] = (await Promise.all(site.numbers.map(standingOf))).sort((a, b) => b.position - a.position);
    await site.stopService(`sidecar${best.number}`);
    assert.equal((await lockstep(site, best.number, 'recover', ...CONFIG)).lostNothing, true);
    site.startService(`sidecar${best.number}`);
    for (const { number } of others) await rejoin(site, number);
  },

  /** One machine is left. The others come back later, one of them with its old disk. */
  'disaster: lose the site': ({ site, workload, replica, whileQuiet }) =>
    whileQuiet(async () => {
      const booking = await workload.book();
      const [stale, ...gone] = site.numbers.filter((number) => number !== replica);
      await Promise.all([replica, stale].map((number) => site.stopService(`sidecar${number}`)));
      await site.wipe([...ZOOKEEPERS, ...gone.map((number) => `sidecar${number}`)]);
      startZooKeeper(site);
      const without = [stale, ...gone].map((number) => `r${number}`).join();
      await eventually(() => lockstep(site, replica, 'recover', ...CONFIG, '--without', without));
      for (const number of site.numbers) site.startService(`sidecar${number}`);
      await rejoin(site, stale);
      await resumeWork(site);
      await workload.confirm(booking);
    }),

  /** A booking is billed after the backup, and its client confirms it again after the restore. */
  'disaster: restore an older backup': ({ site, workload, replica, whileQuiet }) =>
    whileQuiet(async () => {
      const booking = await workload.book();
      const file = join(site.folder, 'group.backup');
      await lockstep(site, replica, 'backup', '--out', file, '--admin', `http://replica${replica}:8100`, ...TOKEN);
      await workload.confirm(booking);
      await site.wipe(site.numbers.map((number) => `sidecar${number}`));
      await site.wipe(ZOOKEEPERS);
      startZooKeeper(site);
      const members = site.numbers.map((number) => `r${number}`).join();
      await eventually(() => lockstep(site, replica, 'restore', file, ...CONFIG, '--members', members));
      for (const number of site.numbers) site.startService(`sidecar${number}`);
      await resumeWork(site);
      await workload.confirm(booking);
    }),
};

function startZooKeeper(site) {
  for (const name of ZOOKEEPERS) site.startService(name);
}

async function lockstep(site, number, ...args) {
  const { code, stdout, stderr } = await site.exec(`sidecar${number}`, ...args, '--json');
  assert.equal(code, 0, stdout + stderr);
  return JSON.parse(stdout);
}

function logProblemOf(site, number, code) {
  return eventually(async () => {
    const { logProblem, ready } = await site.admin([number]).call('status', {});
    assert.deepEqual([logProblem?.code, ready], [code, false]);
    return logProblem;
  });
}

/** A member of the old incarnation stays outside, and says why, until its store is set aside. */
async function rejoin(site, number) {
  await logProblemOf(site, number, 'log-replaced');
  await site.stopService(`sidecar${number}`);
  await lockstep(site, number, 'recover', ...CONFIG, '--join');
  site.startService(`sidecar${number}`);
}

async function resumeWork(site) {
  await site.untilLive();
  await site.admin().call('resumeAllPartners', {});
}
