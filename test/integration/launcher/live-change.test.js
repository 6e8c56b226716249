import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import Sqlite from 'better-sqlite3';
import { isAlive, startCluster } from '../../support/cluster.js';
import { eventually } from '../../support/eventually.js';
import { exampleUnit, order } from '../../support/examples.js';
import { runLockstep } from '../../support/lockstep.js';
import { startPartner } from '../../support/partner.js';
import { callService } from '../../support/soap-client.js';
import { Workload } from '../../support/workload.js';

describe('a group that is changed under load, with conversations open', () => {
  let cluster, partner, workload, load, bookings;
  /** The replicas whose gateways clients may use, as a load balancer would have them. */
  let serving = ['r3'];

  before(async () => {
    workload = new Workload({ gateways: () => serving.map((id) => cluster.replica(id).gateway) });
    partner = await startPartner({ respond: workload.respond });
    const units = ['order', 'booking'].map((name) => exampleUnit(name, partner.url));
    cluster = await startCluster({ units, restartAfter: 100 });
    bookings = await Promise.all(Array.from({ length: 6 }, () => workload.book()));
    load = workload.keepGoing(2, () => workload.mixed(), 150);
  });
  after(async () => {
    await load?.stop().catch(() => undefined);
    await Promise.all([cluster?.stop(), partner.stop()]);
  });

  const members = async () => (await cluster.status()).replicas.map(({ id, state }) => `${id} ${state}`);

  it('grows from three to five', async () => {
    assert.deepEqual(await cluster.lockstep('scale', 5), { replicas: ['r1', 'r2', 'r3', 'r4', 'r5'] });
    assert.deepEqual(
      (await cluster.status('r5')).replicas.slice(3).map(({ state }) => state),
      ['live', 'live'],
    );
    assert.equal(cluster.pids().filter(isAlive).length, 11);
    serving = ['r3', 'r4', 'r5'];
  });

  it('loses two of the first three, with their processes and folders', async () => {
    for (const id of ['r1', 'r2']) {
      const { sidecarPid, enginePid } = cluster.replica(id);
      await cluster.lockstep('replica', 'remove', id);
      assert.deepEqual([sidecarPid, enginePid].filter(isAlive), []);
      assert.equal(existsSync(join(cluster.state, id)), false);
    }
    await eventually(async () => assert.deepEqual(await members(), ['r3 live', 'r4 live', 'r5 live']));
  });

  it('takes a new version, which new instances use', async () => {
    const moved = (text) => text.replace(`${partner.url}/hotel`, `${partner.url}/hotel/2`);
    await cluster.deploy(exampleUnit('booking', partner.url, moved));
    await eventually(() => partner.calls.some(({ path }) => path === '/hotel/2'));
  });

  it('rebinds a partner', async () => {
    const { revision, settings } = await cluster.admin().call('settings', {});
    settings.partners.Payment = { endpoints: [{ address: `${partner.url}/other-bank` }] };
    await cluster.admin().call('setSettings', { revision, settings });
    await eventually(() => partner.calls.some(({ path }) => path === '/other-bank'));
  });

  it('has each sidecar restarted in turn', async () => {
    for (const id of ['r3', 'r4', 'r5']) {
      serving = ['r3', 'r4', 'r5'].filter((other) => other !== id);
      await eventually(() => workload.inFlightAt(cluster.replica(id).gateway) === 0);
      await cluster.restart(id, 'sidecar', 'SIGTERM');
    }
  });

  it('takes a standby, which has no engine and takes no requests', async () => {
    await cluster.lockstep('replica', 'add', 'far', '--standby');
    const [{ id, enginePid, gateway }] = cluster.describe().standbys;
    assert.deepEqual([id, enginePid, (await members()).at(-1)], ['far', undefined, 'far standby']);
    assert.equal((await callService(`${gateway}/ode/processes/Order`, order('refused'))).status, 503);
    const used = await runLockstep(['replica', 'add', 'r1', '--standby', '--state', cluster.state]);
    assert.match(used.stderr, /r1 has been used before. Take r6/);
  });

  it('finds that a row was taken from the store of the standby, which repairs itself', async () => {
    const { sidecarPid } = cluster.describe().standbys[0];
    const database = new Sqlite(join(cluster.state, 'far/data/store.db'));
    database.exec("DELETE FROM rows WHERE rowid = (SELECT min(rowid) FROM rows WHERE name = 'receipt')").close();
    process.kill(sidecarPid, 'SIGTERM');
    await eventually(async () => {
      const { events } = await cluster.admin().call('events', { limit: 1000 });
      const found = events.flatMap(({ type, replica }) => (type.startsWith('state') ? `${type} ${replica}` : []));
      assert.deepEqual(found, ['stateDiverged far', 'stateRepaired far']);
    });
  });

  it('makes the standby a voter', async () => {
    await cluster.lockstep('replica', 'add', 'far');
    assert.equal(cluster.describe().standbys, undefined);
    await cluster.untilLive();
  });

  it('has shown no client an error, left no call in doubt or repeated, and finishes every conversation', async () => {
    await load.stop();
    await Promise.all(
      bookings.map((booking, index) => (index % 2 ? workload.confirm(booking) : workload.cancel(booking))),
    );
    // Nobody resolves doubts here, so one would keep its instance open.
    await cluster.untilIdle();
    assert.deepEqual(workload.errors, []);
    assert.deepEqual(workload.violations(), []);
    const releaseOfOldVersion = partner.calls.findLast(({ fields }) => fields.bookingId === bookings[0].bookingId);
    assert.equal(releaseOfOldVersion.path, '/hotel');
  });

  it('shrinks to one, which still serves and cannot be removed', async () => {
    assert.deepEqual(await cluster.lockstep('scale', 1), { replicas: ['r3'] });
    const remove = (id) => runLockstep(['replica', 'remove', id, '--state', cluster.state]);
    assert.match((await remove('r3')).stderr, /no voter/);
    assert.match((await remove('r1')).stderr, /no replica r1/);
    serving = ['r3'];
    await workload.order();
    assert.deepEqual(workload.violations(), []);
  });

  it('stops all that it started on SIGINT', async () => {
    const pids = cluster.pids();
    assert.equal(await cluster.stop('SIGINT'), 0);
    assert.deepEqual(pids.filter(isAlive), []);
    assert.match((await runLockstep(['scale', 3, '--state', cluster.state])).stderr, /launcher .* does not answer/);
  });
});
