import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { startCluster } from '../../support/cluster.js';
import { exampleUnit, order } from '../../support/examples.js';
import { startPartner } from '../../support/partner.js';
import { scratchFolder } from '../../support/scratch.js';
import { callService } from '../../support/soap-client.js';

describe('lockstep up --stub-partners', () => {
  let production, cluster;
  after(() => Promise.all([cluster?.stop(), production?.stop()]));

  it('rehearses a unit without a call to its partners, also when resumed without the option', async () => {
    production = await startPartner();
    const rules = join(scratchFolder('stubs'), 'rules.yaml');
    writeFileSync(rules, 'failures: { neverReached: 0.3 }\npartners: { Payment: { values: { receipt: rehearsed } } }');
    const units = [exampleUnit('order', production.url)];
    cluster = await startCluster({ units, replicas: 1, args: ['--stub-partners', '--stub-rules', rules] });
    assert.equal((await callService(cluster.url('Order'), order('first'))).fields.receipt, 'rehearsed');

    await cluster.stop();
    await cluster.up();
    assert.equal((await callService(cluster.url('Order'), order('second'))).fields.receipt, 'rehearsed');
    assert.deepEqual(production.calls, []);
  });
});
