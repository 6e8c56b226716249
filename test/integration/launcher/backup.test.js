import assert from 'node:assert/strict';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { startCluster } from '../../support/cluster.js';
import { eventually } from '../../support/eventually.js';
import { book, callsFor, confirm, exampleUnit, order } from '../../support/examples.js';
import { runLockstep } from '../../support/lockstep.js';
import { startPartner } from '../../support/partner.js';
import { scratchFolder } from '../../support/scratch.js';
import { callService } from '../../support/soap-client.js';

const largeOrder = order('large', { note: 'n'.repeat(400_000) });

describe('a group that is restored from a backup', () => {
  const folder = scratchFolder('backup');
  const file = join(folder, 'shop.backup');
  let partner, old, restored, firstReply;
  const doubts = async () => (await restored.admin().call('calls', { show: 'doubt' })).calls;
  const billsFor = (id) => callsFor(partner, id).filter((name) => name === 'bill').length;
  after(() => Promise.all([old?.stop(), restored?.stop(), partner?.stop()]));

  before(async () => {
    partner = await startPartner();
    const units = ['order', 'booking'].map((name) => exampleUnit(name, partner.url));
    old = await startCluster({ units, replicas: 1, settings: { maxNesting: 150 } });
    firstReply = await callService(old.url('Order'), largeOrder, { id: 'large' });
    for (const id of ['paid', 'unpaid']) await callService(old.url('Booking'), book(id));
    await callService(old.url('Booking'), book('lapsing', 10));
    const { openInstances, blobs } = await old.lockstep('backup', '--out', file);
    assert.ok(openInstances >= 2 && blobs > 0);
    await callService(old.url('Booking'), confirm('paid'));
  });

  it('is not begun from a file that is cut off, over a group, or where its ports are taken', async () => {
    const cut = join(folder, 'cut.backup');
    writeFileSync(cut, readFileSync(file).subarray(0, -1));
    const state = join(folder, 'state');
    const codeOf = async (...args) => JSON.parse((await runLockstep([...args, '--json'])).stdout).error.code;
    const config = JSON.parse(readFileSync(join(old.state, 'r1', 'sidecar.json'), 'utf8'));
    writeFileSync(join(folder, 'r1.json'), JSON.stringify({ ...config, dataDir: state }));
    const codes = await Promise.all([
      codeOf('up', '--state', state, '--restore', cut, '--port', old.port),
      codeOf('up', '--state', old.state, '--restore', file, '--port', old.port),
      codeOf('up', '--state', join(folder, 'other'), '--restore', file, '--port', old.port),
      codeOf('restore', file, '--config', join(old.state, 'r1', 'sidecar.json')),
      codeOf('restore', file, '--config', join(folder, 'r1.json')),
    ]);
    assert.deepEqual(codes, ['backup-cut-off', 'state-not-empty', 'port-taken', 'state-not-empty', 'log-exists']);
    assert.deepEqual(readdirSync(folder).sort(), ['cut.backup', 'r1.json', 'shop.backup']);
  });

  it('has its settings, conversations, timers, receipts and blobs back, and sends nothing', async () => {
    await old.stop();
    const callsBefore = partner.calls.length;
    restored = await startCluster({ replicas: 2, args: ['--restore', file] });
    assert.equal((await restored.admin().call('settings', {})).settings.maxNesting, 150);
    const repeat = await callService(restored.url('Order', 'r2'), largeOrder, { id: 'large' });
    assert.deepEqual(repeat.fields, firstReply.fields);

    const ordering = callService(restored.url('Order'), order('new'));
    await eventually(async () => assert.equal((await restored.status()).callsPaused, 1));
    await eventually(async () =>
      assert.deepEqual(
        (await doubts()).map(({ operation }) => operation),
        ['release'],
      ),
    );
    assert.equal(partner.calls.length, callsBefore);
    await restored.lockstep('partners', 'resume', '--all');
    assert.match((await ordering).fields.receipt, /^receipt/);
  });

  it("pays no second time, and pays at all only on an operator's word", async () => {
    const replies = Promise.all(['paid', 'unpaid'].map((id) => callService(restored.url('Booking'), confirm(id))));
    const bills = await eventually(async () => {
      const found = (await doubts()).filter(({ operation }) => operation === 'bill');
      return found.length === 2 && found.sort((one, other) => one.instance - other.instance);
    });
    assert.deepEqual([billsFor('paid'), billsFor('unpaid')], [1, 0]);

    const { answer } = partner.calls.find(({ name }) => name === 'bill');
    for (const [index, resolution] of [{ kind: 'reply', xml: answer.body }, { kind: 'retry' }].entries()) {
      const { instance, call, revision } = bills[index];
      await restored.admin().call('resolveCall', { instance, call, revision, resolution });
    }
    assert.deepEqual(
      (await replies).map(({ fields }) => fields.bookingId),
      ['paid', 'unpaid'],
    );
    assert.deepEqual([billsFor('paid'), billsFor('unpaid')], [1, 1]);
  });
});
