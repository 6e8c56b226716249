import assert from 'node:assert/strict';
import { routes } from '../../../dist/proxy/admin/routes.js';
import * as toys from '../../simulator/toys.js';
import { runLockstep } from '../../support/lockstep.js';
import { startFoldedAdmin, stick, TOKEN } from './folded-replica.js';

const DAY_MS = 86_400_000;

describe('operating instances', () => {
  let admin, log;
  beforeEach(async () => {
    admin = await startFoldedAdmin();
    log = admin.log;
  });
  afterEach(() => admin.close());

  async function call(name, input = {}) {
    const output = await admin.client.call(name, input);
    assert.deepEqual(routes[name].output.parse(output), output);
    return output;
  }
  const lockstep = (...args) => runLockstep([...args, '--admin', admin.url], { env: { LOCKSTEP_TOKEN: TOKEN } });

  /** Logs the output of the instance's last input: it waits for a timer of each of these activities, in their order. */
  function sleepIn(id, ...activities) {
    const { number, steps } = log.instance(id);
    const timers = activities.map((activity, index) => ({
      ...{ wait: `${steps}/${index}`, activity },
      dueAt: log.now + DAY_MS + index,
    }));
    const effects = [{ kind: 'waits', listens: [], timers, expects: [] }];
    log.write({
      kind: 'output',
      instance: number,
      output: { key: `${steps}`, after: [], digest: '', effects },
      voters: [],
    });
  }
  const sleepers = (...ids) => ids.forEach((id) => (log.book(id, DAY_MS), sleepIn(id, 'NextDay', 'Deadline')));

  it("goes by the author's names for timers", async () => {
    sleepers('a');
    assert.deepEqual((await call('instances', { activity: 'Deadline' })).instances[0].activities, [
      'NextDay',
      'Deadline',
    ]);
    await assert.rejects(call('fireTimer', { instance: 1, timer: 'Never' }), /only for NextDay, Deadline/);
    await call('fireTimer', { instance: 1, timer: 'Deadline' });
    assert.ok((await call('trace', { id: 'a' })).timeline.some(({ text }) => text === 'The timer Deadline fired'));
  });

  describe('in bulk', () => {
    it('fires each timer once, however often an interrupted run is begun again', async () => {
      sleepers('a', 'b', 'c');
      const order = { action: 'fireTimer', filter: { unit: 'shop' } };
      assert.deepEqual((await call('actInBulk', { ...order, dryRun: true })).changed, [3, 2, 1]);
      const first = await call('actInBulk', { ...order, limit: 2 });
      assert.deepEqual([first.changed, first.next], [[3, 2], 2]);
      for (const id of ['b', 'c']) sleepIn(id, 'NextDay');
      const again = await call('actInBulk', order);
      assert.deepEqual([again.changed, again.unchanged], [[1], [3, 2]]);
      const other = await call('actInBulk', { ...order, run: 'second' });
      assert.deepEqual([other.changed, other.refused.map(({ instance }) => instance)], [[3, 2], [1]]);
    });

    it('does not cancel an instance again while it compensates', async () => {
      sleepers('a');
      await call('cancelInstance', { instance: 1 });
      sleepIn('a', 'Refund');
      assert.deepEqual((await call('actInBulk', { action: 'cancel', filter: {} })).unchanged, [1]);
    });

    it('is left to a replica that has caught up', async () => {
      admin.replica.condition = 'catchingUp';
      await assert.rejects(call('actInBulk', { action: 'suspend', filter: {} }), /has not caught up/);
    });

    it('only counts without --yes, and goes on past those that it cannot change', async () => {
      sleepers('a', 'b');
      stick(log, 'c');
      const counted = await lockstep('cancel', '--unit', 'shop');
      assert.deepEqual([counted.code, log.instance('a').cancelled], [2, undefined]);
      assert.match(counted.stderr, /3 open instances pass the filter, and nothing has changed/);
      const done = await lockstep('cancel', '--unit', 'shop', '--yes', '--rate', '4');
      assert.match(done.stdout, /^2 cancelled, 0 needed no change, 1 refused.\n {2}3: .*may be taking effect/);
      assert.equal(done.code, 1);
    });
  });

  it('lists, shows and drops the messages that no instance has taken', async () => {
    log.close('m1', 'x').close('m2', 'y').close('m3', 'x').book('y', DAY_MS);
    const ids = async (query) => (await call('messages', query)).messages.map(({ id }) => id);
    const page = await call('messages', { limit: 2 });
    assert.deepEqual([page.total, page.messages.map(({ expectedBy }) => expectedBy)], [3, [undefined, 1]]);
    assert.deepEqual([await ids({ after: page.next }), await ids({ correlation: 'x' })], [['m3'], ['m1', 'm3']]);
    assert.deepEqual(
      (await call('trace', { id: 'x' })).unmatched.map(({ id }) => id),
      ['m1', 'm3'],
    );
    assert.deepEqual(JSON.parse((await call('message', { id: 'm1' })).payload), { id: 'm1', booking: 'x' });
    await call('dropMessage', { id: 'm1' });
    assert.deepEqual(
      (await call('events', { limit: 2 })).events.map(({ type }) => type),
      ['payloadViewed', 'dropRequest'],
    );
    assert.deepEqual([await ids({}), log.answer('m1')], [['m2', 'm3'], 'noInstance']);
    await assert.rejects(call('message', { id: 'm1' }), /No message "m1"/);
  });

  it('names every instance that shares a correlation value', async () => {
    for (const id of ['a', 'b', 'c']) {
      const match = { service: 'order', operation: 'place', keys: { customer: '["c-7"]' } };
      log.write({ kind: 'request', request: toys.requestOf(match, { id, branches: [] }), madeAt: log.now });
    }
    log.agree('a');
    const { instance, others } = await call('trace', { id: 'c-7' });
    assert.deepEqual(
      [instance, ...others].map(({ number }) => number),
      [3, 2, 1],
    );
  });

  it('shows and finds an id from a header as it was typed, in UTF-8 or Latin-1', async () => {
    for (const [typed, charset] of [
      ['müller-7', 'utf8'],
      ['größe-€', 'utf8'],
      ['città', 'utf8'],
      ['öäü-8', 'latin1'],
    ]) {
      const stored = Buffer.from(typed, charset).toString('latin1').trim();
      log.order(stored).agree(stored);
      const trace = await call('trace', { id: typed });
      assert.deepEqual([trace.request.id, trace.instance.request], [typed, typed]);
      assert.ok(trace.timeline[0].text.includes(typed));
      assert.equal((await call('instances', { request: typed })).instances.length, 1);
      assert.equal((await call('purge', { request: typed })).instances.length, 1);
    }
  });
});
