import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { LATEST_LEVEL } from '../../../dist/common/levels.js';
import { startCluster } from '../../support/cluster.js';
import { callsFor, confirm } from '../../support/examples.js';
import { startPartner } from '../../support/partner.js';
import { scratchFolder } from '../../support/scratch.js';
import { callService } from '../../support/soap-client.js';
import { answeredOrder, partnersAt, STATE_FIXTURES } from '../../support/state-fixture.js';

for (const fixture of readdirSync(STATE_FIXTURES)) {
  describe(`the state folder in ${fixture}`, () => {
    let cluster, partner;
    after(() => Promise.all([cluster?.stop(), partner?.stop()]));

    it('resumes with its stored reply and its open conversation', async () => {
      const state = scratchFolder('state');
      execFileSync('tar', ['-xzf', join(STATE_FIXTURES, fixture), '-C', state]);
      [cluster, partner] = await Promise.all([startCluster({ state }), startPartner()]);
      const { revision, settings } = await cluster.admin().call('settings', {});
      await cluster.admin().call('setSettings', { revision, settings: { ...settings, partners: partnersAt(partner) } });

      const repeat = await callService(cluster.url('Order'), answeredOrder, { id: 'order-1' });
      assert.equal(repeat.fields.receipt, 'receipt 2 for 24');
      const { fields } = await callService(cluster.url('Booking'), confirm('booking-1'));
      assert.deepEqual(fields, { bookingId: 'booking-1', room: 'room 3', invoice: 'invoice 1' });
      assert.deepEqual([callsFor(partner, 'order-1'), callsFor(partner, 'booking-1')], [[], ['bill']]);
      const { level, replicas } = await cluster.status();
      assert.deepEqual([level, replicas[0].lostVotes], [LATEST_LEVEL, 0]);
    });
  });
}
