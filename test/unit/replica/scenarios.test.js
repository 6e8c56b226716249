import assert from 'node:assert/strict';
import { recordCodec } from '../../../dist/coordinator/entries.js';
import { numberKey } from '../../../dist/coordinator/tables.js';
import { BLOB_GRACE_MS } from '../../../dist/replica/blobs/blobs.js';
import { Disk } from '../../simulator/fakes/store.js';
import { heal } from '../../simulator/faults.js';
import { scenario } from '../../simulator/scenario.js';
import { closeOf, requestOf } from '../../simulator/toys.js';
import { NO_HAZARDS } from '../../simulator/world.js';

const DAY_MS = 86_400_000;
const order = (id, ...partners) => ({ id, branches: partners.length > 0 ? [partners] : [] });

describe('a simulated group', () => {
  it('does not deny a request at a gateway that has yet to read it', () =>
    scenario(async ({ world, clients, leader, followers: [other] }) => {
      const { requests } = other.replica;
      const { credentials } = requestOf({ service: 'order', operation: 'place' }, order('a'));
      const early = requests.lookUp('a', credentials, requests.position() + 1);
      clients.gateways = [leader];
      await clients.order(order('a'));
      assert.match((await early).kind, /accepted|reply/);
      await world.sleep(100);
      assert.equal(await requests.lookUp('b', credentials, requests.position()), undefined);
      assert.equal((await requests.lookUp('b', credentials, requests.position() + 100)).refusal, 'unavailable');
    }));

  it('does not let a newcomer take the place of the only replica that has a large reply', () =>
    scenario(
      async ({ world, clients, operator, leader }) => {
        clients.gateways = [leader];
        const newcomer = world.addMachine();
        newcomer.engine.kill(1000);
        await operator.change({ kind: 'addMember', member: newcomer.id, replaces: leader.id });
        await world.until(() => newcomer.replica.state.member(newcomer.id)?.addresses);
        world.isolate(leader.id);
        await clients.order({ ...order('a'), isLarge: true });
        await world.sleep(5000);
        assert.equal(world.state.member(newcomer.id).role, 'learner');
        heal(world);
        await world.until(() => !world.state.member(leader.id));
        leader.isRetired = true;
        leader.crash();
        clients.gateways = [newcomer];
      },
      { replicas: 1 },
    ));

  it('lets nothing out of an instance that the engines began for a request which never reached the log', () =>
    scenario(async ({ world, clients, leader, received }) => {
      clients.gateways = [leader];
      const [runsBefore, answer] = [leader.engine.runs, clients.order(order('a', 'unsafe'))];
      await world.until(() => leader.engine.runs > runsBefore, 0.5);
      world.ensemble.isUp = false;
      await world.sleep(3000);
      assert.deepEqual([received('a/0.0'), world.state.instances.size], [[], 0]);
      world.ensemble.isUp = true;
      await answer;
      assert.equal(received('a/0.0').length, 1);
    }));

  it('gives a slow engine no backlog of instances that have ended, and still gets its vote', () =>
    scenario(async ({ world, clients, leader, followers: [slow, other] }) => {
      clients.gateways = [leader];
      const runsBefore = slow.engine.runs;
      slow.engine.slowness = 10_000;
      for (let count = 0; count < 30; count += 1) await clients.order(order(`early-${count}`));
      assert.equal(slow.engine.runs - runsBefore, 8);
      slow.engine.slowness = 1;
      world.isolate(other.id);
      await clients.order(order('late'));
      assert.equal(slow.engine.runs - runsBefore, 9);
    }));

  describe('whose spare engine rests', () => {
    const resting = { spareAllowance: { burst: 0, perSecond: 0 } };
    const votersOn = (world, id) => {
      const { instance } = world.state.tables.receipts.get(id);
      return world.state.tables.traces.get(numberKey(instance)).outputs.at(-1).voters.toSorted();
    };
    const timeOf = async (world, answer) => {
      const startedAt = world.scheduler.now;
      await answer;
      return world.scheduler.now - startedAt;
    };

    it('leaves an instance to the leader and the gateway, until one of their engines hangs', () =>
      scenario(async ({ world, clients, leader, followers: [spare, origin] }) => {
        clients.gateways = [origin];
        origin.engine.slowness = 4;
        await clients.order(order('a'));
        origin.engine.hang();
        const [first, second] = [
          await timeOf(world, clients.order(order('b'))),
          await timeOf(world, clients.order(order('c'))),
        ];
        assert.ok(first > 200 && first < 400 && second < 200, `${first} and ${second} ms`);
        await world.sleep(100);
        assert.deepEqual(votersOn(world, 'a'), [leader.id, origin.id].sort());
        assert.deepEqual(votersOn(world, 'b'), [leader.id, spare.id].sort());
      }, resting));

    it('rests again as soon as the others agree without it', () =>
      scenario(async ({ world, clients, leader, followers: [spare, origin] }) => {
        clients.gateways = [origin];
        const spareRunsFor = async (id) => {
          const runsBefore = spare.engine.runs;
          await clients.order(order(id));
          await world.sleep(100);
          return spare.engine.runs - runsBefore;
        };
        origin.engine.slowness = 500;
        assert.deepEqual([await spareRunsFor('a'), await spareRunsFor('b'), await spareRunsFor('c')], [1, 1, 1]);
        origin.engine.slowness = leader.engine.slowness = 0.01;
        spare.engine.slowness = 20;
        assert.deepEqual([await spareRunsFor('d'), await spareRunsFor('e')], [1, 0]);
      }, resting));

    it('charges its allowance for each input of an instance that it runs', () =>
      scenario(
        async ({ world, clients, leader, followers: [slow, spare] }) => {
          clients.gateways = [leader];
          slow.engine.slowness = 5;
          spare.engine.slowness = 0.01;
          await clients.order(order('a', 'idempotent', 'idempotent'));
          await clients.order(order('b'));
          await world.sleep(100);
          assert.deepEqual(votersOn(world, 'a'), [leader.id, spare.id].sort());
          assert.deepEqual(votersOn(world, 'b'), [leader.id, slow.id].sort());
        },
        { spareAllowance: { burst: 3, perSecond: 0 } },
      ));

    it('still outvotes a wrong engine', () =>
      scenario(async ({ world, clients, leader, events }) => {
        clients.gateways = [leader];
        world.wrongVoters.add(leader.id);
        leader.engine.wrongness = 1;
        await clients.order(order('a', 'unsafe'));
        await world.until(() => events('lostVote').some(({ replica }) => replica === leader.id));
      }, resting));
  });

  describe('whose leader fails', () => {
    it('holds an unsafe call in doubt, and lets other instances go on', () =>
      scenario(async ({ world, clients, operator, leader, followers, received, callOf }) => {
        clients.gateways = followers;
        const answer = clients.order(order('a', 'unsafe'));
        await world.until(() => received('a/0.0').length > 0, 1);
        leader.crash();
        await clients.order(order('b', 'unsafe'));
        await world.sleep(60_000);
        assert.equal(callOf('a', '0.0').state, 'doubt');
        world.spawn(operator.keepWatch());
        await answer;
      }));

    for (const policy of ['idempotent', 'verifiable']) {
      it(`finishes a call that is ${policy} with no operator`, () =>
        scenario(async ({ world, clients, leader, followers, received }) => {
          clients.gateways = followers;
          const answer = clients.order(order('a', policy));
          await world.until(() => received('a/0.0').length > 0, 1);
          leader.crash();
          await answer;
          assert.equal(received('a/0.0').length, policy === 'idempotent' ? 2 : 1);
        }));
    }

    it('makes a call once, at whichever millisecond the leader is paused', async () => {
      for (let delayMs = 0; delayMs < 50; delayMs += 1) {
        await scenario(async ({ world, clients, leader, followers }) => {
          clients.gateways = followers;
          const answer = clients.order({ id: 'a', branches: [['verifiable'], ['unsafe']] });
          await world.sleep(delayMs);
          leader.process.pause();
          await world.sleep(10_000);
          leader.process.resume();
          await answer;
        });
      }
    });
  });

  describe('with a wrong engine', () => {
    it('flags an output that no other engine made', () =>
      scenario(async ({ clients, world, followers: [wrong], events }) => {
        world.wrongVoters.add(wrong.id);
        wrong.engine.strayness = 1;
        await clients.order(order('a', 'unsafe'));
        await world.until(() => events('lostVote').length > 0);
        assert.match(events('lostVote')[0].message, new RegExp(`${wrong.id} was outvoted on output stray`));
      }));

    it('sets an instance aside when one engine gives it up and the other two differ', () =>
      scenario(async ({ world, clients, operator, leader, followers: [wrong], events }) => {
        world.wrongVoters.add(wrong.id);
        wrong.engine.wrongness = leader.engine.brittleness = 1;
        const answer = clients.order(order('a'));
        await world.until(() => events('setAside').length > 0);
        wrong.engine.wrongness = leader.engine.brittleness = 0;
        world.spawn(operator.keepWatch());
        await answer;
      }));

    it('runs an instance again that one record sets aside and resumes', () =>
      scenario(async ({ world, clients, events }) => {
        for (const { engine } of world.machines) engine.brittleness = 1;
        const commit = world.ensemble.commit.bind(world.ensemble);
        const resume = { kind: 'change', id: 'x', actor: 'operator', change: { kind: 'resumeInstance', instance: 1 } };
        world.ensemble.commit = (bytes) => {
          const record = recordCodec.decode(bytes);
          if (!record.entries.some(({ kind }) => kind === 'setAside')) return commit(bytes);
          for (const { engine } of world.machines) engine.brittleness = 0;
          commit(recordCodec.encode({ ...record, entries: [...record.entries, resume] }));
          return commit(bytes);
        };
        await clients.order(order('a'));
        assert.equal(events('setAside').length, 1);
      }));

    it('sets aside a request that kills every engine, and only that one', () =>
      scenario(async ({ world, clients, operator, events }) => {
        world.spawn(operator.keepWatch());
        const others = ['a', 'b', 'c'].map((id) => clients.order(order(id, 'unsafe', 'unsafe')));
        assert.equal(await clients.order({ ...order('poison'), isPoison: true }), 'noReply');
        await Promise.all(others);
        assert.equal(events('setAside').length, 1);
      }));
  });

  describe('with a wrong clock', () => {
    for (const skewMs of [400 * DAY_MS, -400 * DAY_MS]) {
      it(`keeps timers, retries and replies when the leader's jumps ${skewMs > 0 ? 'ahead' : 'back'}`, () =>
        scenario(async ({ world, clients, leader, events, received }) => {
          await clients.order(order('a', 'unsafe'));
          const longBooking = clients.booking({ id: 'long' }, 20_000);
          await world.sleep(1000);
          leader.clockSkewMs = skewMs;
          clients.gateways = [leader];
          await clients.booking({ id: 'short', timeoutMs: 500 });
          await world.until(() => received('short/settle').length > 0);
          leader.crash({ downMs: 10 });
          assert.equal(await longBooking, 'closed long');
          assert.equal(events('clockWrong')[0].replica, leader.id);
        }));
    }
  });

  describe('and its disks', () => {
    const large = (id, ...partners) => ({ ...order(id, ...partners), isLarge: true });

    it('asks again soon when the request to hold a blob is lost', () =>
      scenario(async ({ world, clients, leader }) => {
        const carry = world.wires.carry.bind(world.wires);
        const asked = new Set();
        world.wires.carry = (from, to, message) => {
          if (asked.has(to) || !message.includes('holdBlob')) carry(from, to, message);
          else asked.add(to);
        };
        clients.gateways = [leader];
        const startedAt = world.scheduler.now;
        await clients.order(large('a'));
        assert.equal(asked.size, 2);
        assert.ok(world.scheduler.now - startedAt < 5000);
      }));

    it('finishes a large request that met full disks everywhere', () =>
      scenario(async ({ world, clients }) => {
        const answer = clients.order(large('a', 'unsafe'));
        await world.until(() => world.state.instances.size > 0, 1);
        for (const { disk } of world.machines) disk.space = 'full';
        await world.sleep(5000);
        for (const { disk } of world.machines) disk.space = 'ample';
        await answer;
      }));

    it('survives the loss of each disk in turn, with the log cut and a large instance open', () =>
      scenario(async ({ world, clients }) => {
        const booking = clients.booking({ id: 'open', isLarge: true }, 30_000);
        for (const machine of world.machines) {
          for (const number of [1, 2, 3]) await clients.order(order(`${machine.id}-${number}`, 'idempotent'));
          await world.sleep(2000);
          assert.ok(world.ensemble.first > 0);
          machine.crash({ downMs: 100 });
          machine.disk = new Disk();
          await world.sleep(5000);
        }
        assert.equal(await booking, 'closed open');
      }));

    it('calls a replica that lost its disk live only once it has its blobs back', () =>
      scenario(async ({ world, clients, leader, followers: [emptied] }) => {
        await clients.order(large('a', 'unsafe'));
        await world.sleep(1000);
        emptied.crash();
        emptied.disk = new Disk();
        emptied.start();
        await world.until(
          () => emptied.replica.health().some(({ id, state }) => id === emptied.id && state === 'live'),
          1,
        );
        const { body } = leader.replica.state.tables.receipts.get('a').answer.reply;
        assert.ok(emptied.disk.blobs.has(body.blob));
      }));

    it('sends a snapshot with an instance that is larger than any peer message', () =>
      scenario(async ({ world, clients, followers: [emptied], callOf }) => {
        world.replyPadding = Buffer.alloc(250_000);
        const answer = clients.order(order('a', ...Array(72).fill('idempotent')));
        await world.until(() => callOf('a', '0.70'), 1);
        world.hazards = { ...NO_HAZARDS, refusedCall: 1 };
        await world.sleep(2000);
        emptied.crash();
        emptied.disk = new Disk();
        emptied.start();
        await world.until(() => emptied.replica.state.instances.size > 0);
        world.hazards = NO_HAZARDS;
        await answer;
      }));

    it('cuts the log only where a majority has stored it', () =>
      scenario(async ({ world, clients, leader, followers }) => {
        clients.gateways = [leader];
        for (const { disk } of followers) disk.space = 'full';
        for (let number = 0; number < 10; number += 1) await clients.order(order(`q${number}`, 'unsafe'));
        await world.sleep(2000);
        assert.ok(followers.every(({ disk }) => disk.position >= world.ensemble.first));
      }));

    it('sweeps the blobs of finished instances, and keeps those of open ones', () =>
      scenario(
        async ({ world, clients, leader }) => {
          const booking = clients.booking({ id: 'open', isLarge: true }, BLOB_GRACE_MS + 200_000);
          await world.sleep(1000);
          const before = new Set(leader.disk.blobs.keys());
          await clients.order(large('a', 'unsafe'), { repeatable: false });
          await world.sleep(BLOB_GRACE_MS + 150_000);
          assert.ok([...leader.disk.blobs.keys()].every((digest) => before.has(digest)));
          for (const { engine } of world.machines) engine.kill();
          assert.equal(await booking, 'closed open');
        },
        { limitMs: 2 * BLOB_GRACE_MS },
      ));
  });

  it('sets aside an instance whose output would fit in no message', () =>
    scenario(async ({ world, operator, leader, events }) => {
      const request = requestOf({ ...closeOf('a'), operation: 'open' }, { id: 'a', extraTimers: 1700 });
      await leader.ask((replica) => replica.requests.submit(request, 'durable'));
      await world.until(() => events('setAside').length > 0);
      assert.match(events('setAside')[0].message, /too large/);
      await operator.change({ kind: 'discardInstance', instance: 1 });
    }));

  it('keeps an entry that no replica could read out of the log', () =>
    scenario(async ({ clients, leader }) => {
      const request = { ...requestOf({ service: 'order', operation: 'place' }, order('a')), keys: { number: NaN } };
      const answer = await leader.ask((replica) => replica.requests.submit(request, 'durable'));
      assert.equal(answer.kind, 'refused');
      await clients.order(order('b', 'unsafe'));
    }));

  it('fails by name without a majority, and logs nothing meanwhile', () =>
    scenario(async ({ world, clients, leader, followers }) => {
      for (const follower of followers) follower.crash();
      await world.sleep(100);
      const answer = clients.order(order('a', 'unsafe'));
      await world.sleep(15_000);
      assert.deepEqual([clients.refusals[0].refusal, leader.replica.state.requests.size], ['noMajority', 0]);
      for (const follower of followers) follower.start();
      await answer;
    }));

  it('outlasts a partner that refuses connections', () =>
    scenario(async ({ world, clients, events }) => {
      world.hazards = { ...NO_HAZARDS, refusedCall: 1 };
      const answer = clients.order(order('a', 'unsafe'));
      await world.sleep(30_000);
      world.hazards = NO_HAZARDS;
      await answer;
      assert.deepEqual([events('partnerDown').length, events('callInDoubt').length], [1, 0]);
    }));

  it('serves with four of nine replicas dead', () =>
    scenario(
      async ({ clients, leader, followers }) => {
        for (const machine of [leader, ...followers.slice(0, 3)]) machine.crash();
        assert.equal(await clients.booking({ id: 'a', partner: 'unsafe' }, 100), 'closed a');
      },
      { replicas: 9 },
    ));
});
