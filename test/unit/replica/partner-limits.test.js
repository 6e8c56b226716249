import assert from 'node:assert/strict';
import { CallQueue } from '../../../dist/replica/calls/call-queue.js';
import { scenario } from '../../simulator/scenario.js';
import { DELIVERY_SETTINGS } from '../../simulator/toys.js';

const fanOut = (id, partner, width = 1) => ({ id, branches: Array.from({ length: width }, () => [partner]) });
const triesAt = (world, partner, since = 0) =>
  world.tries.filter((each) => each.partner === partner && each.at >= since);
const withUnsafe = (unsafe) => ({ settings: { partners: { ...DELIVERY_SETTINGS, unsafe } } });
const count = (world, partner, state) => world.state.openCalls.count({ partner, state });
const allEvents = (world) => world.state.tables.events.scan({ limit: Infinity }).map(({ value }) => value);

/** The most calls to a partner that were in flight, by the log, until `work` ended. */
async function peakInFlight(world, partner, work) {
  let [peak, isOver] = [0, false];
  world.spawn(work.then(() => (isOver = true)));
  await world.until(() => ((peak = Math.max(peak, count(world, partner, 'sending'))), isOver), 2);
  return peak;
}

describe("a partner's limits", () => {
  it('leave 32 of its calls in doubt at a takeover, and the new leader sends the others once', () =>
    scenario(async ({ world, clients, operator, leader, followers }) => {
      clients.gateways = followers;
      world.partnerOutages.set('unsafe', 'hanging');
      const answer = clients.order(fanOut('a', 'unsafe', 80));
      await world.sleep(500);
      world.partnerOutages.clear();
      leader.crash({ downMs: 1000 });
      await world.until(() => world.partnerBooks.size === 48);
      assert.equal(count(world, 'unsafe', 'doubt'), 32);
      world.spawn(operator.keepWatch());
      await answer;
    }));

  it('keep a hanging partner from slowing another', () =>
    scenario(async ({ world, clients }) => {
      world.partnerOutages.set('idempotent', 'hanging');
      const backlog = clients.order(fanOut('a', 'idempotent', 100));
      await world.sleep(500);
      const startedAt = world.scheduler.now;
      await clients.order(fanOut('b', 'unsafe'));
      assert.ok(world.scheduler.now - startedAt < 300);
      assert.equal(triesAt(world, 'idempotent').length, 32);
      world.partnerOutages.clear();
      await backlog;
    }));

  it('pace the backlog after a pause', () =>
    scenario(
      async ({ world, clients, operator }) => {
        await operator.change({ kind: 'pausePartners' });
        const answer = clients.order(fanOut('a', 'unsafe', 20));
        await world.sleep(3000);
        await operator.change({ kind: 'resumePartners' });
        assert.equal(await peakInFlight(world, 'unsafe', answer), 3);
      },
      withUnsafe({ maxCallsInFlight: 3 }),
    ));

  it('hold to a rate', () =>
    scenario(
      async ({ world, clients }) => {
        await clients.order(fanOut('a', 'unsafe', 31));
        const times = triesAt(world, 'unsafe').map(({ at }) => at);
        const spanMs = times.at(-1) - times[0];
        assert.ok(spanMs > 2900 && spanMs < 3200, `${spanMs} ms`);
      },
      withUnsafe({ maxCallsPerSecond: 10 }),
    ));

  it('do not hold calls between processes back', () =>
    scenario(
      async ({ world, clients, operator }) => {
        await operator.deploy('changed', { format: 2 });
        await world.until(() => world.state.versions.get('changed')?.state === 'active');
        await operator.editSettings(() => ({ delivery: { maxCallsInFlight: 1 } }));
        assert.equal(await peakInFlight(world, 'unsafe', clients.order(fanOut('a', 'unsafe', 5))), 5);
      },
      { settings: { publicUrl: 'http://group.test' } },
    ));
});

describe("a partner's breaker", () => {
  it('probes with one call at a time, makes one event of an outage, and outlasts the leader', () =>
    scenario(async ({ world, clients, leader, followers, events }) => {
      clients.gateways = followers;
      world.partnerOutages.set('unsafe', 'dead');
      const before = allEvents(world).length;
      const answer = clients.order(fanOut('a', 'unsafe', 60));
      await world.sleep(15_000);
      const since = world.scheduler.now;
      await world.sleep(50_000);
      const probes = triesAt(world, 'unsafe', since).length;
      assert.ok(probes === 9 || probes === 10, `${probes} probes`);
      assert.deepEqual(
        allEvents(world)
          .slice(before)
          .map(({ type }) => type),
        ['partnerDown'],
      );
      leader.crash({ downMs: 1000 });
      await world.sleep(5000);
      world.partnerOutages.clear();
      await answer;
      assert.equal(events('partnerDown').length, 1);
      assert.match(events('partnerBack')[0].message, /Calls that waited: 60\./);
      assert.equal(world.state.group.breakers, undefined);
    }));

  it('holds what got a 401 after one attempt, whatever the policy, and lets the rest wait', () =>
    scenario(async ({ world, clients, operator, events }) => {
      world.partnerOutages.set('idempotent', 'unauthorized');
      const answer = clients.order(fanOut('a', 'idempotent', 60));
      await world.sleep(10_000);
      const tried = triesAt(world, 'idempotent').length;
      assert.deepEqual([count(world, 'idempotent', 'held'), count(world, 'idempotent', 'ready')], [tried, 60 - tried]);
      assert.ok(tried < 45, `${tried} were tried`);
      assert.match(events('partnerUnauthorized')[0].message, /refuses the credentials.*HTTP 401/);
      world.partnerOutages.clear();
      world.spawn(operator.keepWatch());
      await answer;
    }));

  it('does not delay the fault that a process asks for, nor report each', () =>
    scenario(
      async ({ world, clients, events }) => {
        world.partnerOutages.set('unsafe', 'dead');
        for (let index = 0; index < 12; index += 1) {
          const startedAt = world.scheduler.now;
          world.witness({ kind: 'excused', request: `a${index}` });
          assert.equal(await clients.order(fanOut(`a${index}`, 'unsafe')), 'noReply');
          assert.ok(world.scheduler.now - startedAt < 200);
        }
        world.partnerOutages.clear();
        await clients.order(fanOut('b', 'unsafe'));
        assert.equal(events('callFailed').length, 5);
        assert.match(events('partnerBack')[0].message, /Calls that raised a fault: 7\./);
      },
      withUnsafe({ onFailure: 'fault', retry: { attempts: 1 } }),
    ));

  it('stays closed while one endpoint answers, and finds the one that comes back', () =>
    scenario(
      async ({ world, clients, events }) => {
        world.partnerOutages.set('unsafe.a.test', 'dead');
        await clients.order(fanOut('a', 'unsafe', 40));
        assert.deepEqual(events('partnerDown'), []);
        world.partnerOutages.set('unsafe.b.test', 'dead');
        const answer = clients.order(fanOut('b', 'unsafe', 40));
        await world.until(() => events('partnerDown').length === 1);
        world.partnerOutages.delete('unsafe.b.test');
        await answer;
      },
      withUnsafe({ endpoints: [{ address: 'http://unsafe.a.test/' }, { address: 'http://unsafe.b.test/' }] }),
    ));
});

describe('a leader that alone cannot reach a partner', () => {
  it('lets another replica call, once, and calls again itself when it can', () =>
    scenario(async ({ world, clients, leader, events, received }) => {
      world.cutFromPartners.add(leader.id);
      for (const id of ['a', 'b', 'c']) await clients.order(fanOut(id, 'unsafe', 2));
      assert.deepEqual(
        received('c/1.0').map(({ by }) => by === leader.id),
        [false],
      );
      assert.deepEqual([events('partnerDetour').length, events('partnerDown').length, world.leader], [1, 0, leader]);
      world.cutFromPartners.clear();
      await world.sleep(60_000);
      for (const id of ['d', 'e']) await clients.order(fanOut(id, 'unsafe'));
      assert.deepEqual([received('e/0.0')[0].by, events('partnerDetourEnded').length], [leader.id, 1]);
    }));

  it('turns to the third when the second dies', () =>
    scenario(async ({ world, clients, leader, received }) => {
      clients.gateways = [leader];
      world.cutFromPartners.add(leader.id);
      await clients.order(fanOut('a', 'unsafe'));
      const { by: second } = received('a/0.0')[0];
      world.machine(second).crash();
      await clients.order(fanOut('b', 'unsafe'));
      assert.ok(![leader.id, second].includes(received('b/0.0')[0].by));
    }));
});

describe('the queue of a partner that is full', () => {
  const placedOf = (number, call, oneWay = false) => ({ instance: { number }, call: { call, oneWay } });
  const kindOf = (caller) => ({ caller, isImpatient: false });
  const add = (queue, number, call, caller, oneWay) => queue.add(call, placedOf(number, call, oneWay), kindOf(caller));
  function take(queue, limit, now) {
    const call = queue.next(limit, now, () => true)?.call.call;
    if (call) queue.takeOff(call, undefined, now);
    return call;
  }

  it('lets a call pass that the partner may be waiting for, and only at a standstill', () => {
    const queue = new CallQueue('partner', {});
    for (const number of [1, 2, 3]) add(queue, number, `outer${number}`, 'Order place');
    assert.deepEqual([take(queue, 2, 0), take(queue, 2, 0), take(queue, 2, 5000)], ['outer1', 'outer2', undefined]);
    add(queue, 4, 'unawaited', '');
    for (const number of [5, 6]) add(queue, number, `nested${number}`, 'Order callBack');
    assert.deepEqual(
      [take(queue, 2, 999), take(queue, 2, 1000), take(queue, 2, 9000)],
      [undefined, 'nested5', undefined],
    );
  });

  it('gives a free place to the line with the fewest in flight', () => {
    const queue = new CallQueue('partner', {});
    for (const number of [1, 2, 3]) add(queue, 1, `wide${number}`, 'Batch run');
    assert.equal(take(queue, 2, 0), 'wide1');
    add(queue, 2, 'single', 'Order place');
    assert.equal(take(queue, 2, 0), 'single');
  });

  it("lets no call overtake its own instance's one-way calls", () => {
    const queue = new CallQueue('partner', {});
    for (const call of ['first', 'second']) add(queue, 1, call, 'Batch run', true);
    add(queue, 1, 'after the reply', '', true);
    assert.deepEqual(
      [0, 0, 0].map(() => take(queue, 3, 0)),
      ['first', 'second', 'after the reply'],
    );
  });
});
