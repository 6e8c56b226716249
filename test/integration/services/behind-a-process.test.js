import assert from 'node:assert/strict';
import { startCluster } from '../../support/cluster.js';
import { eventually } from '../../support/eventually.js';
import { exampleUnit, order } from '../../support/examples.js';
import { startPartner } from '../../support/partner.js';
import { askService, LEDGER, startService, untilAnswered } from '../../support/services.js';
import { callService } from '../../support/soap-client.js';

const CLIENTS = 8;
const ORDERS_EACH = 15;

describe('a process that calls a replicated service', () => {
  let inventory, ledger, shop;

  before(async () => {
    inventory = await startPartner();
    ledger = await startService('stateful', LEDGER, { restartAfter: 'never' });
    const partners = {
      Payment: { gateways: ledger.replicas.map(({ gateway }) => gateway) },
      Inventory: { policy: 'idempotent' },
    };
    const units = [exampleUnit('order', inventory.url)];
    shop = await startCluster({ units, settings: { partners }, restartAfter: 'never' });
  });
  after(() => Promise.all([shop?.stop(), ledger?.stop(), inventory?.stop()]));

  it('leaves nothing in doubt when the leader and a service replica die mid-call', async () => {
    const receipts = new Map();
    const client = async (_, number) => {
      for (let count = 0; count < ORDERS_EACH; count++) {
        const id = `order-${number}-${count}`;
        const send = (gateway) => callService(`${gateway}/ode/processes/Order`, order(id), { id });
        const reply = await untilAnswered(shop, send);
        assert.equal(reply.status, 200, reply.text);
        receipts.set(id, reply.fields.receipt);
      }
    };
    const killMidCall = async () => {
      await eventually(() => receipts.size >= 2 * CLIENTS);
      // With the services paused, the calls that have reached their gateway cannot have been answered.
      const services = ledger.replicas.map(({ id }) => id);
      services.forEach((id) => ledger.pause(id, 'engine'));
      await eventually(async () => (await ledger.status()).openInstances > 0);
      shop.kill(await shop.leader());
      ledger.kill('r1');
      services.forEach((id) => ledger.resume(id, 'engine'));
    };
    await Promise.all([killMidCall(), ...Array.from({ length: CLIENTS }, client)]);

    for (const survivor of ['r2', 'r3']) {
      const entries = await askService(ledger, survivor, '/entries');
      assert.equal(entries.length, CLIENTS * ORDERS_EACH);
      assert.deepEqual(new Map(entries.map(({ orderId }, index) => [orderId, `entry ${index + 1}`])), receipts);
    }
    const types = (await shop.get('/events')).events.map(({ type }) => type);
    assert.ok(types.includes('replicaDown') && !types.includes('callInDoubt'), types.join());
    assert.ok(!inventory.calls.some(({ name }) => name === 'charge'));
  });
});
