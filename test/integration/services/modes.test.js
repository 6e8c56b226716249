import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { request } from 'undici';
import { packageFile } from '../../../dist/common/assets.js';
import { eventually } from '../../support/eventually.js';
import { askService, LEDGER, SNAPSHOT_ROUTES, startService, untilAnswered } from '../../support/services.js';

const MIRROR = packageFile('test/fixtures/services/mirror.js');
const eventTypes = async (cluster) => (await cluster.get('/events')).events.map(({ type }) => type);

describe('a stateless service', () => {
  let cluster, gateway;
  before(async () => ({ gateway } = (cluster = await startService('stateless', MIRROR)).replica()));
  after(() => cluster?.stop());

  it('gets any method, path and header, and is agreed on whatever its JSON layout', async () => {
    const options = { method: 'PATCH', headers: { 'x-note': 'hello' }, body: 'é' };
    const reply = await request(`${gateway}/a%20b/c?d=1&d=2`, options);
    assert.deepEqual([reply.statusCode, reply.headers['x-own']], [207, 'kept']);
    const { host } = new URL(gateway);
    assert.deepEqual(await reply.body.json(), {
      method: 'PATCH',
      url: '/a%20b/c?d=1&d=2',
      host,
      note: 'hello',
      body: 'é',
    });
  });

  it('passes large binary bodies and several cookies', async () => {
    const body = randomBytes(700_000);
    const cookies = ['a=1; Expires=Wed, 21 Oct 2099 07:28:00 GMT', 'b=2'];
    const reply = await request(`${gateway}/bytes`, {
      method: 'PUT',
      body,
      headers: { 'x-cookies': cookies.join('|') },
    });
    assert.deepEqual(reply.headers['set-cookie'], cookies);
    assert.ok(body.equals(Buffer.from(await reply.body.arrayBuffer())));
  });

  it('runs requests in parallel', async () => {
    const replies = await Promise.all([1, 2, 3].map(async () => (await fetch(`${gateway}/gather`)).text()));
    assert.deepEqual(replies, ['all', 'all', 'all']);
  });

  it('outvotes a replica that answers wrongly', async () => {
    await eventually(async () => {
      assert.equal((await (await fetch(`${gateway}/wrong`)).json()).lie, undefined);
      assert.ok((await eventTypes(cluster)).includes('lostVote'));
    });
  });
});

describe('a duplicate filter', () => {
  let cluster;
  const post = (path, id, body = '') =>
    fetch(cluster.replica().gateway + path, { method: 'POST', body, headers: { 'idempotency-key': id } });
  const timesSeen = async (path) => (await askService(cluster, 'r1', '/seen')).filter((each) => each === path).length;
  before(async () => (cluster = await startService('filter', MIRROR, { replicas: 1, restartAfter: 100 })));
  after(() => cluster?.stop());

  it('runs a request once, and refuses its id for another', async () => {
    const replies = await Promise.all([1, 2, 3].map(async () => (await post('/pay', 'one', 'ten')).text()));
    assert.equal(new Set(replies).size, 1);
    const conflict = await post('/pay', 'one', 'eleven');
    assert.deepEqual([conflict.status, (await conflict.json()).cause], [422, 'id-conflict']);
    assert.equal(await timesSeen('/pay'), 1);
  });

  it('sets aside a request that was in flight when its sidecar died', async () => {
    post('/never', 'two').catch(() => undefined);
    await eventually(async () => (await timesSeen('/never')) === 1);
    cluster.kill('r1', 'sidecar');
    await eventually(async () => (await eventTypes(cluster)).includes('setAside'));
    assert.equal((await untilAnswered(cluster, () => post('/pay', 'one', 'ten'))).status, 207);
    assert.deepEqual([await timesSeen('/never'), await timesSeen('/pay')], [1, 1]);
  });
});

describe('a stateful service with snapshots', () => {
  let cluster;
  const booked = [];

  async function book(count) {
    const bookOne = async () => {
      const entry = { orderId: randomBytes(6).toString('hex'), amount: 1 };
      const options = { method: 'POST', body: JSON.stringify(entry), headers: { 'idempotency-key': entry.orderId } };
      const reply = await untilAnswered(cluster, (gateway) => fetch(`${gateway}/entries`, options));
      assert.equal(reply.status, 201);
      booked[(await reply.json()).number - 1] = entry;
    };
    await Promise.all(Array.from({ length: count }, bookOne));
  }

  async function assertAllAlike() {
    await cluster.untilLive();
    for (const { id } of cluster.replicas) {
      await eventually(async () => assert.deepEqual(await askService(cluster, id, '/entries'), booked));
    }
  }

  before(async () => {
    const options = { flags: SNAPSHOT_ROUTES, settings: { snapshotEveryRequests: 10 }, restartAfter: 0 };
    cluster = await startService('stateful', LEDGER, options);
  });
  after(() => cluster?.stop());

  it('keeps its snapshot routes from clients', async () => {
    for (const path of ['/restore', '/RESTORE/', '/%72estore?x', '/snapshot']) {
      const reply = await fetch(cluster.replica().gateway + path, { method: 'POST', body: '[]' });
      assert.deepEqual([reply.status, reply.headers.get('lockstep-fault')], [404, 'not-found']);
    }
  });

  for (const part of ['engine', 'sidecar']) {
    it(`is rebuilt after its ${part} was killed and the history was cut`, async () => {
      await book(35);
      cluster.kill('r2', part);
      await book(35);
      await assertAllAlike();
    });
  }

  it('is rebuilt on a new replica, and after a total outage', async () => {
    await cluster.lockstep('scale', 4);
    await assertAllAlike();
    await cluster.crash();
    await cluster.up();
    await book(5);
    await assertAllAlike();
    assert.ok(!(await eventTypes(cluster)).some((type) => ['lostVote', 'setAside'].includes(type)));
  });
});
