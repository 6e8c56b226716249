import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { isAlive, startCluster } from '../../support/cluster.js';
import { eventually } from '../../support/eventually.js';
import { exampleUnit } from '../../support/examples.js';
import { startPartner } from '../../support/partner.js';
import { Workload } from '../../support/workload.js';

describe('lockstep up --baseline logging', () => {
  let cluster, partner;
  after(() => Promise.all([cluster?.stop(), partner?.stop()]));

  it('gives on plain ODE what the tests expect of a group, and resumes an instance past a paused leftover', async () => {
    const workload = new Workload({ gateways: () => cluster.gateways() });
    partner = await startPartner({ respond: workload.respond });
    const units = ['order', 'booking'].map((name) => exampleUnit(name, partner.url));
    cluster = await startCluster({ units, baseline: 'logging' });
    const booking = await workload.book();
    for (let count = 0; count < 10; count++) await workload.order();

    const { enginePid } = cluster.replica();
    cluster.pause('r1', 'engine');
    await cluster.stop('SIGKILL');
    await cluster.up({ units });
    assert.equal(isAlive(enginePid), false);
    await workload.confirm(booking);
    assert.deepEqual(workload.violations(), []);
  });
});

describe('lockstep up --baseline postgres', () => {
  let cluster, partner;
  after(() => Promise.all([cluster?.stop(), partner?.stop()]));

  it('keeps an open instance when its primary dies', async function () {
    if (!existsSync('/usr/lib/postgresql')) this.skip();
    const workload = new Workload({ gateways: () => cluster.gateways() });
    partner = await startPartner({ respond: workload.respond });
    cluster = await startCluster({
      units: [exampleUnit('booking', partner.url)],
      baseline: 'postgres',
      restartAfter: 0,
    });
    const booking = await workload.book();

    const [primary, standby] = cluster.describe().databases;
    process.kill(primary.pid, 'SIGKILL');
    await eventually(() => assert.deepEqual(cluster.describe().databases[0], standby));
    // ODE finds its pooled connections dead only by failing requests, so it is started afresh.
    cluster.kill('r1', 'engine');
    await eventually(async () => (await fetch(`${cluster.url('Booking')}?wsdl`)).ok, { timeoutMs: 120_000 });
    await workload.confirm(booking);
    assert.deepEqual(workload.violations(), []);
  });
});
