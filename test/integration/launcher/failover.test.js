import assert from 'node:assert/strict';
import { startCluster } from '../../support/cluster.js';
import { callsFor, exampleUnit, order } from '../../support/examples.js';
import { startOperator } from '../../support/operator.js';
import { startPartner } from '../../support/partner.js';
import { callService } from '../../support/soap-client.js';
import { Workload } from '../../support/workload.js';

const REQUESTS = 250;
const CLIENTS = 8;
const KILL_AT = 100;

for (const victim of ['r1', 'r2', 'r3']) {
  describe(`a fresh group that loses ${victim} for good`, () => {
    let cluster, partner, workload;

    before(async () => {
      workload = new Workload({ gateways: () => cluster.gateways() });
      partner = await startPartner({ respond: workload.respond });
      cluster = await startCluster({ units: [exampleUnit('order', partner.url)], restartAfter: 'never' });
    });
    after(() => Promise.all([cluster?.stop(), partner.stop()]));

    it(`answers ${REQUESTS} requests from ${CLIENTS} clients, and makes no partner call twice`, async () => {
      const leader = await cluster.leader();
      const operator = startOperator({ admin: () => cluster.admin(), partner, workload });
      let sent = 0;
      const client = async () => {
        while (sent < REQUESTS) {
          if (++sent === KILL_AT) cluster.kill(victim);
          await workload.order();
        }
      };
      await Promise.all(Array.from({ length: CLIENTS }, client)).finally(() => operator.stop());

      assert.deepEqual(workload.violations(), []);
      assert.equal(workload.answeredAt.length, REQUESTS);
      // Each order reserves, and all but the tenth that is sold out are charged.
      assert.equal(partner.calls.length, REQUESTS + 0.9 * REQUESTS);
      assert.ok(operator.doubts.size <= (victim === leader ? CLIENTS : 0), `in doubt: ${[...operator.doubts]}`);
      const inDoubt = new Set([...operator.doubts].map((call) => call.split('/')[0]));
      const { gateway: lost } = cluster.replica(victim);
      const elsewhere = workload.errors.filter(({ gateway, request }) => gateway !== lost && !inDoubt.has(request));
      assert.deepEqual(elsewhere, []);
    });

    if (victim !== 'r3') return;

    it('fails by name once a second replica is dead, and calls no partner', async () => {
      cluster.kill('r2');
      const { status, fields } = await callService(cluster.url('Order', 'r1'), order('alone-1'), { timeoutMs: 60_000 });
      assert.equal(status, 504);
      assert.match(fields.faultstring, /^no-majority:/);
      assert.deepEqual(callsFor(partner, 'alone-1'), []);
    });
  });
}
