import assert from 'node:assert/strict';
import { GROUP_FAULTS } from '../../simulator/faults.js';
import { scenario } from '../../simulator/scenario.js';
import { closeOf, requestOf } from '../../simulator/toys.js';

const CAPACITY = 40;
const order = (id, more) => ({ id, branches: [], ...more });
const placing = (id) => requestOf({ service: 'order', operation: 'place' }, order(id));
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const p99 = (samples) => samples.map(({ tookMs }) => tookMs).sort((a, b) => a - b)[Math.floor(0.99 * samples.length)];

function limitEngines(world) {
  for (const { engine } of world.machines) engine.inputMs = 1000 / CAPACITY;
}

/** One try, with no repeat. */
async function send(world, { replica }, request) {
  const sentAt = world.scheduler.now;
  const answer = await replica.requests.submit(request, request.oneWay ? 'durable' : 'replied');
  return { sentAt, tookMs: world.scheduler.now - sentAt, answer: answer.refusal ?? answer.kind };
}

/** Requests on a fixed schedule, however slow the answers. */
async function offer(world, gateway, { perSecond, seconds }, make) {
  const samples = [];
  for (let index = 0; index < perSecond * seconds; index += 1) {
    samples.push(send(world, gateway, make(index)));
    await world.sleep(1000 / perSecond);
  }
  return Promise.all(samples);
}

async function warmUp(world, gateway) {
  limitEngines(world);
  await offer(world, gateway, { perSecond: 0.75 * CAPACITY, seconds: 8 }, (index) => placing(`warm-${index}`));
}

const flood = (world, gateway, seconds) =>
  offer(world, gateway, { perSecond: 10 * CAPACITY, seconds }, (index) => placing(`flood-${index}`));
const answersOf = (samples) => [...new Set(samples.map(({ answer }) => answer))].sort();

describe('a simulated group under load', () => {
  it('keeps its throughput at ten times its capacity, refuses the excess at once, and recovers', () =>
    scenario(async ({ world, followers: [gateway], events }) => {
      await warmUp(world, gateway);
      const samples = await flood(world, gateway, 15);
      const served = samples.filter(({ answer }) => answer === 'reply');
      const refused = samples.filter(({ answer }) => answer === 'overloaded');
      assert.equal(served.length + refused.length, samples.length);
      assert.ok(served.length > 0.9 * CAPACITY * 15, `${served.length} were served`);
      assert.ok(p99(served) < 2000, `successes took ${p99(served)} ms`);
      // The first ones look like a burst, and wait before they are refused. They are under 1% of a minute's refusals.
      assert.ok(refused.filter(({ tookMs }) => tookMs > 0).length < 0.01 * 9 * CAPACITY * 60);
      const after = await offer(world, gateway, { perSecond: 10, seconds: 1 }, (index) => placing(`after-${index}`));
      assert.ok(answersOf(after).join() === 'reply' && p99(after) < 100);
      assert.deepEqual([events('takeover').length, events('overloaded').length], [0, 1]);
    }));

  it('refuses the excess when it is cold and very slow too, once the line has kept growing', () =>
    scenario(async ({ world, leader }) => {
      for (const { engine } of world.machines) engine.inputMs = 250;
      const samples = await offer(world, leader, { perSecond: 40, seconds: 15 }, (index) => placing(`q${index}`));
      const late = samples.slice(-100);
      assert.deepEqual(answersOf(late), ['overloaded', 'reply']);
      assert.ok(p99(late) < 6000, `the last took ${p99(late)} ms`);
    }));

  it('serves open instances, other services and repeats while one service is flooded', () =>
    scenario(async ({ world, clients, leader }) => {
      await warmUp(world, leader);
      clients.gateways = [leader];
      const flooding = flood(world, leader, 8);
      await world.sleep(3000);
      const startedAt = world.scheduler.now;
      await Promise.all(times(5, (index) => clients.booking({ id: `b${index}` }, 1)));
      assert.ok(world.scheduler.now - startedAt < 2000);
      assert.deepEqual(clients.refusals, []);
      assert.equal((await send(world, leader, placing('warm-0'))).answer, 'reply');

      const { requests } = leader.replica;
      const target = requests.service('order');
      const turnsAway = (id) => requests.turnsAway(target, () => ({ id, operations: target.service.operations }));
      await world.until(() => turnsAway('unheard of'), 1);
      assert.deepEqual([turnsAway(undefined), turnsAway('warm-1')], [true, false]);
      assert.deepEqual(answersOf(await flooding), ['overloaded', 'reply']);
    }));

  it('takes a request for an open instance before the new ones of its own process', () =>
    scenario(async ({ world, leader }) => {
      const opening = (id) =>
        requestOf({ ...closeOf(id), operation: 'open' }, { id, partner: 'idempotent', timeoutMs: 20_000 });
      // The checker is told that calls will be made which no client of its own leads to.
      world.witness({ kind: 'sent' });
      await send(world, leader, opening('first'));
      limitEngines(world);
      const others = times(100, (index) => send(world, leader, opening(`b${index}`)));
      await world.sleep(500);
      const closing = await send(world, leader, requestOf(closeOf('first'), { id: 'close', booking: 'first' }));
      assert.ok(closing.answer === 'reply' && closing.tookMs < 1200, JSON.stringify(closing));
      assert.ok(p99(await Promise.all(others)) > 4000);
    }));

  it('refuses none of a burst, of many clients that wait, or of what comes during a takeover', () =>
    scenario(async ({ world, leader, followers: [gateway] }) => {
      await warmUp(world, gateway);
      const burst = await Promise.all(times(400, (index) => send(world, gateway, placing(`burst-${index}`))));
      const inTurn = async (client) => [
        await send(world, gateway, placing(`${client}-a`)),
        await send(world, gateway, placing(`${client}-b`)),
      ];
      const waiting = (await Promise.all(times(300, inTurn))).flat();
      for (const { engine } of world.machines) engine.inputMs = 2;
      const steady = offer(world, gateway, { perSecond: 300, seconds: 3 }, (index) => placing(`steady-${index}`));
      await world.sleep(500);
      leader.process.pause();
      assert.deepEqual(answersOf([...burst, ...waiting, ...(await steady)]), ['reply']);
    }));

  it('answers requests while a burst of timers is worked off', () =>
    scenario(async ({ world, clients, leader }) => {
      const dueAt = world.scheduler.now + 10_000;
      await Promise.all(times(150, (index) => clients.booking({ id: `b${index}`, timeoutMs: 10_000 })));
      limitEngines(world);
      await world.sleep(dueAt + 1500 - world.scheduler.now);
      const { answer, tookMs } = await send(world, leader, placing('a'));
      assert.ok(answer === 'reply' && tookMs < 1000, `it took ${tookMs} ms`);
      assert.ok(world.state.instances.size > 75, 'most timers were still waiting');
    }));

  it('gives a slow engine few runs at once, and a fast one many', () =>
    scenario(
      async ({ world, leader }) => {
        const mostAtOnce = async (inputMs, count) => {
          leader.engine.inputMs = inputMs;
          let [most, isOver] = [0, false];
          const all = times(count, (index) => ({
            ...placing(`${inputMs}-${index}`),
            caller: { depth: 1, isPeer: false },
          }));
          void Promise.all(all.map((request) => send(world, leader, request))).then(() => (isOver = true));
          await world.until(() => ((most = Math.max(most, leader.engine.working)), isOver), 10);
          return most;
        };
        assert.equal(await mostAtOnce(100, 50), 8);
        assert.ok((await mostAtOnce(2, 500)) > 40);
      },
      { replicas: 1 },
    ));

  it('lets the calls of processes in when their callers fill the gateway', () =>
    scenario(
      async ({ world, leader }) => {
        const at = (depth, id) =>
          send(world, leader, { ...placing(id), caller: depth ? { depth, isPeer: false } : undefined });
        const answers = await Promise.all([at(0, 'a'), at(0, 'b'), at(1, 'c'), at(1, 'd'), at(2, 'e')]);
        assert.deepEqual(
          answers.map(({ answer }) => answer),
          ['reply', 'overloaded', 'reply', 'overloaded', 'reply'],
        );
      },
      { settings: { maxRequestsInFlight: 1 } },
    ));

  describe('on a starved host', () => {
    it('has no takeover and no wrong clock, and replaces a frozen leader as fast as ever afterwards', () =>
      scenario(async ({ world, clients, leader, events }) => {
        GROUP_FAULTS.starve(world, leader, 30_000);
        await Promise.all([world.sleep(55_000), ...times(10, (index) => clients.order(order(`q${index}`)))]);
        assert.deepEqual(['takeover', 'clockWrong', 'engineRestarted', 'setAside'].flatMap(events), []);
        leader.process.pause();
        await world.sleep(1900);
        assert.notEqual(world.leader, leader);
      }));

    it('sets no conversation aside after a total outage, though all runs break together again and again', () =>
      scenario(async ({ world, clients, events }) => {
        const bookings = times(100, (index) => clients.booking({ id: `b${index}` }, 5000));
        await world.sleep(4000);
        limitEngines(world);
        GROUP_FAULTS.totalOutage(world, undefined, 1000);
        for (let round = 0; round < 5; round += 1) {
          await world.until(() => world.machines.every(({ engine }) => engine.breakers.size > 4), 5);
          for (const { engine } of world.machines) engine.breakRuns();
          await world.sleep(200);
        }
        assert.ok((await Promise.all(bookings)).every((reply) => reply.startsWith('closed')));
        assert.deepEqual(events('setAside'), []);
      }));

    for (const flaw of ['isPoison', 'isUnrunnable']) {
      it(`still sets aside a request that ${flaw}, and none of those that keep coming`, () =>
        scenario(
          async ({ world, clients, operator, events }) => {
            limitEngines(world);
            const answer = clients.order(order('bad', { [flaw]: true }));
            const others = [];
            while (events('setAside').length === 0) {
              others.push(clients.order(order(`q${others.length}`)));
              await world.sleep(40);
            }
            await Promise.all(others);
            world.witness({ kind: 'excused', request: 'bad' });
            await operator.change({ kind: 'discardInstance', instance: world.state.requests.get('bad').instance });
            assert.deepEqual([await answer, events('setAside').length], ['noReply', 1]);
          },
          { limitMs: 120_000 },
        ));
    }
  });

  it('names a log that refuses records, asks it ever more rarely, and is not ready meanwhile', () =>
    scenario(async ({ world, clients, leader, events }) => {
      clients.gateways = [leader];
      world.ensemble.refusal = 'quota-exceeded';
      const answer = clients.order(order('a'));
      await world.sleep(3000);
      const { ready, logProblem } = leader.replica;
      assert.deepEqual([ready, logProblem.code, logProblem.message], [false, 'log-refuses', 'quota-exceeded']);
      await world.sleep(17_000);
      assert.ok(world.ensemble.refusedAppends < 20, `${world.ensemble.refusedAppends} appends were tried`);
      world.ensemble.refusal = undefined;
      await answer;
      await world.sleep(100);
      assert.deepEqual([leader.replica.ready, leader.replica.logProblem], [true, undefined]);
      assert.match(events('logRefuses').at(0).message, /quota-exceeded/);
      assert.deepEqual([events('logRefuses').length, events('logAccepts').length], [1, 1]);
    }));
});
