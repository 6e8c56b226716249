import assert from 'node:assert/strict';
import { cpSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { startCluster } from '../../support/cluster.js';
import { eventually } from '../../support/eventually.js';
import { exampleUnit } from '../../support/examples.js';
import { runLockstep } from '../../support/lockstep.js';
import { startPartner } from '../../support/partner.js';
import { scratchFolder } from '../../support/scratch.js';
import { Workload } from '../../support/workload.js';

describe("a local group that has lost ZooKeeper's data", () => {
  let cluster, partner, workload;

  before(async () => {
    workload = new Workload({ gateways: () => cluster.gateways() });
    partner = await startPartner({ respond: workload.respond });
    cluster = await startCluster({ units: [exampleUnit('booking', partner.url)], replicas: 2 });
  });
  after(() => Promise.all([cluster?.stop(), partner.stop()]));

  const remove = (...path) => rmSync(join(cluster.state, ...path), { recursive: true });

  it('goes on with conversations that were opened a moment before everything was killed', async () => {
    const bookings = await Promise.all([workload.book(), workload.book()]);
    await cluster.crash();
    remove('zookeeper1');

    for (const command of ['status', 'up']) {
      const { code, stderr } = await runLockstep([command, '--state', cluster.state]);
      assert.equal(code, 1);
      assert.match(stderr, /ZooKeeper's data is gone.*--recover/);
    }
    const forecast = await cluster.lockstep('recover', '--dry-run');
    assert.deepEqual([forecast.lostNothing, forecast.openInstances, forecast.callsInDoubt], [true, 2, []]);

    await cluster.up({ args: ['--recover'] });
    const { incarnation, pausedPartners, restoredInstances } = await cluster.status();
    assert.deepEqual([incarnation, pausedPartners, restoredInstances], [2, [], 0]);
    await Promise.all(bookings.map((booking) => workload.confirm(booking)));
    assert.deepEqual(workload.violations(), []);
  });

  it('holds back a call that an older copy of a store knows nothing of', async () => {
    const [billed, unbilled] = await Promise.all([workload.book(), workload.book()]);
    const copy = scratchFolder('copy');
    cluster.pause('r1', 'sidecar');
    cpSync(join(cluster.state, 'r1/data'), copy, { recursive: true });
    cluster.resume('r1', 'sidecar');
    await workload.confirm(billed);
    await cluster.crash();
    for (const folder of ['zookeeper1', 'r1/data', 'r2/data']) remove(folder);
    cpSync(copy, join(cluster.state, 'r1/data'), { recursive: true });

    await cluster.up({ args: ['--recover'] });
    assert.notDeepEqual((await cluster.status()).pausedPartners, []);
    await cluster.lockstep('partners', 'resume', '--all');
    const confirmations = Promise.all([billed, unbilled].map((booking) => workload.confirm(booking)));
    await eventually(async () => assert.equal((await cluster.status()).callsInDoubt, 2));
    const { calls } = await cluster.admin().call('calls', {});
    const callOf = ({ bookingId }) => calls.find(({ request }) => request === bookingId);
    const { instance, call, revision } = callOf(billed);
    const { answer } = partner.calls.find(
      ({ name, fields }) => name === 'bill' && fields.bookingId === billed.bookingId,
    );
    await cluster
      .admin()
      .call('resolveCall', { instance, call, revision, resolution: { kind: 'reply', xml: answer.body } });
    await cluster.lockstep('release', String(callOf(unbilled).instance));
    await confirmations;
    await workload.confirm(await workload.book());
    assert.deepEqual(workload.violations(), []);
  });
});
