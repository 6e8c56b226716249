import assert from 'node:assert/strict';
import { inspect } from 'node:util';
import { messageIdOf } from '../../../dist/coordinator/delivery.js';
import { answer } from '../../../dist/coordinator/fold/answers.js';
import { previewChange } from '../../../dist/coordinator/fold/changes.js';
import { accept } from '../../../dist/coordinator/fold/routing.js';
import { namedBlobs } from '../../../dist/replica/blobs/blob-sync.js';
import { scenario } from '../../simulator/scenario.js';
import { requestOf } from '../../simulator/toys.js';
import { runLockstep } from '../../support/lockstep.js';
import { assertRepeatable, Transcript } from '../../support/transcript.js';
import { startFoldedAdmin, TOKEN } from './folded-replica.js';

const DAY_MS = 86_400_000;
const PLACE = { service: 'order', operation: 'place' };

/** Takes a booking, whose id is its correlation value, to its end. */
function finishBooking(log, id, closeId) {
  const settle = () => {
    for (let call; (call = log.instance(id) && log.agree(id).instance(id)?.calls.open().next().value);)
      log.attempt(id, call.call).result(id, call.call, 'answered');
  };
  log.book(id, DAY_MS);
  settle();
  log.close(closeId, id);
  settle();
  assert.equal(log.instance(id), undefined);
}

describe('a purge', () => {
  let admin, log;
  beforeEach(async () => ({ log } = admin = await startFoldedAdmin()));
  afterEach(() => admin.close());
  const purge = (choice) => admin.client.call('purge', choice);
  const kept = () => inspect(log.contents(), { depth: null, maxArrayLength: null });

  for (const choice of [{ correlation: 'anna' }, { request: 'close-anna' }, { instance: 1 }]) {
    it(`by ${Object.keys(choice)} leaves nothing of the instance, and all of another`, async () => {
      finishBooking(log, 'anna', 'close-anna');
      finishBooking(log, 'bert', 'close-bert');
      const lostVote = { instance: 1, key: '1', replica: 'r2', agreed: 'anna', own: 'anna?' };
      log.write({ kind: 'lostVote', id: 'lost', lostVote });
      assert.equal((await purge({ ...choice, dryRun: true })).applied, false);
      assert.match(kept(), /anna/);

      assert.deepEqual((await purge(choice)).instances, [1]);
      assert.doesNotMatch(kept() + inspect(log.records.at(-1), { depth: null }), /anna/);
      assert.deepEqual(
        log.contents().correlations.map(({ value }) => value),
        [2],
      );
      assert.equal(log.answer('close-bert'), 'closed bert');
      await assert.rejects(admin.client.call('trace', { id: 'anna' }), { code: 'not-found' });

      log
        .wait(DAY_MS - 1)
        .book('anna', DAY_MS)
        .close('close-anna', 'anna');
      assert.deepEqual([log.state.instances.size, log.state.requests.size], [0, 0]);
      assertRepeatable(log);
    });
  }

  it('leaves an open instance, and says what it could not find', async () => {
    log.book('anna', DAY_MS);
    await assert.rejects(purge({ correlation: 'anna' }), /instance 1 is still open/);
    assert.match(log.change({ kind: 'purge', instances: [1], requests: [] }).refusal, /still open/);
    await assert.rejects(purge({ correlation: 'nobody' }), { code: 'not-found' });
    await assert.rejects(purge({ correlation: 'anna', instance: 1 }), { code: 'bad-request' });
    log.close('early', 'nobody');
    await assert.rejects(purge({ request: 'early' }), /still waits/);
  });

  it('takes a request that no instance took, and can be asked for twice', async () => {
    const { order } = log.close('early', 'nobody').state.requests.get('early');
    log.write({ kind: 'expire', request: 'early', order });
    const lockstep = () =>
      runLockstep(['purge', '--request', 'early', '--admin', admin.url], { env: { LOCKSTEP_TOKEN: TOKEN } });
    assert.match((await lockstep()).stdout, /of the request is purged/);
    assert.match((await lockstep()).stdout, /purged already/);
    assert.equal(log.answer('early'), undefined);
  });

  it('finds the replies of a long instance that its trace has dropped', async () => {
    log.order('first').agree('first');
    const { traces, receipts } = log.state.tables;
    const [{ key, value }] = traces.scan({ limit: 1 });
    traces.put(key, { ...value, omitted: 500 }, log.state.retainedUntil);
    for (let step = 0; step < 250; step++)
      receipts.put(`step-${step}`, { ...receipts.get('first'), id: `step-${step}` }, log.state.retainedUntil);
    log.order('other').agree('other').restart();
    await purge({ instance: 1 });
    assert.deepEqual(
      log.contents().receipts.map((row) => row.key),
      ['other'],
    );
  });

  it('lets go of a large reply only with the last receipt that has it', () => {
    const reply = { status: 200, headers: {}, body: { blob: 'f'.repeat(64), size: 1e6 } };
    for (const id of ['a', 'b'])
      answer(log.state, accept(log.state, requestOf(PLACE, { id }), 'r1'), { kind: 'reply', reply });
    const blobsAfter = (id) => [...namedBlobs(log.change({ kind: 'purge', instances: [], requests: [id] }).state)];
    assert.deepEqual([blobsAfter('a'), blobsAfter('b')], [[reply.body], []]);
  });

  it('waits until a calling process has its reply', () => {
    log
      .order('caller', [['idempotent']])
      .agree('caller')
      .attempt('caller', '0.0', { address: 'process:order' });
    const id = messageIdOf(log.state, log.instance('caller'), log.call('caller', '0.0'));
    const change = { kind: 'purge', instances: [2], requests: [] };
    assert.match(log.order(id).agree(id).change(change).refusal, /has yet to get its reply/);
    assert.equal(log.result('caller', '0.0', 'answered').change(change).refusal, undefined);
  });

  it('needs level 2', () => {
    const old = new Transcript({}, { level: 1 }).order('a').agree('a');
    assert.match(
      previewChange(old.state, { kind: 'purge', instances: [1], requests: [] }).refusal,
      /a purge needs level 2/,
    );
  });
});

describe('a purge in a simulated group', () => {
  it('reaches a member that was down, has the log cut, and a repeat calls nobody', () =>
    scenario(async ({ world, clients, operator, followers: [away], received }) => {
      const order = () => clients.order({ id: 'anna', branches: [['unsafe']] });
      await order();
      await world.until(() => world.state.instances.size === 0);
      await away.stop();
      const { position } = world.state;
      assert.ok(await operator.change({ kind: 'purge', instances: [1], requests: [] }));
      away.start();
      const holds = (bytes) => bytes.includes('anna');
      await world.until(() =>
        world.machines.every(({ disk }) => ![...disk.rows.values()].some(({ value }) => holds(value))),
      );
      await world.until(() => world.ensemble.first >= position);
      assert.equal(await order(), 'purged');
      assert.equal(received('anna/0.0').length, 1);
    }));
});
