import assert from 'node:assert/strict';
import { manifestOf, replyOf, requestOf } from '../../simulator/toys.js';
import { Transcript } from '../../support/transcript.js';

const HOUR_MS = 3_600_000;
const inputsOf = (log, id) => log.inputs(id).map((input) => input.kind);

describe('the fold', () => {
  describe('of requests', () => {
    it('tells a caller at its ReplyTo that the instance ended without a reply', () => {
      const log = new Transcript();
      const address = 'http://client.test/replies';
      const addressing = { relatesTo: 'o', version: '1.1', namespace: 'urn:a', action: 'a' };
      const replyTo = { address, parameters: '', faultAddress: address, faultParameters: '', ...addressing };
      const request = { ...requestOf({ service: 'order', operation: 'place' }, { id: 'o', branches: [] }), replyTo };
      const output = { key: 'end', after: [], effects: [{ kind: 'end', how: 'exited' }], digest: '' };
      log.write({ kind: 'request', request, madeAt: log.now });
      log.write({ kind: 'output', instance: log.instance('o').number, output, voters: ['r1', 'r2'] });

      assert.equal(log.answer('o'), 'noReply');
      const calls = log.calls('o');
      assert.deepEqual(
        calls.map((call) => [call.state, call.replyTo.to.address, call.replyTo.status]),
        [['ready', address, undefined]],
      );
    });

    it('runs a request once, while it is open and after it is answered', () => {
      const log = new Transcript().order('a', [['unsafe']]).again();
      log.agree('a').attempt('a', '0.0').result('a', '0.0', 'answered').agree('a').restart().order('a');
      assert.deepEqual([log.answer('a'), log.state.group.nextInstance, log.state.instances.size], ['answer', 2, 0]);
    });

    it('drops a copy that comes after its receipt has expired, but takes the id anew', () => {
      const log = new Transcript({ retentionMs: HOUR_MS }).order('a');
      const copy = log.records.at(-1);
      log.agree('a').wait(HOUR_MS).order('b').fold(copy);
      assert.deepEqual([log.answer('a'), log.instance('a')], [undefined, undefined]);
      assert.equal(log.order('a').instance('a').number, 3);
    });

    it('holds a request that comes before its instance listens', () => {
      const log = new Transcript().book('b', HOUR_MS).close('c', 'b').agree('b').restart();
      assert.deepEqual(inputsOf(log, 'b'), ['request']);
      log.attempt('b', 'hold').result('b', 'hold', 'answered').agree('b');
      assert.deepEqual(inputsOf(log, 'b'), ['request', 'outcome', 'request']);
    });

    it('refuses a request that no instance took, once it is expired', () => {
      const log = new Transcript().close('c', 'nobody');
      const { order } = log.state.requests.get('c');
      assert.equal(log.write({ kind: 'expire', request: 'c', order: order - 1 }).answer('c'), undefined);
      assert.equal(log.write({ kind: 'expire', request: 'c', order }).answer('c'), 'noInstance');
    });
  });

  describe('of a race between a request and a timer', () => {
    const waiting = () =>
      new Transcript().book('b', 1000).agree('b').attempt('b', 'hold').result('b', 'hold', 'answered');
    const tick = (log) => log.write({ kind: 'timer', instance: 1 });
    const winner = (log) => inputsOf(log, 'b').slice(2);

    it('fires no timer early', () => assert.deepEqual(winner(tick(waiting().agree('b').wait(999))), []));

    it('gives the instance only the first of the two', () => {
      assert.deepEqual(winner(tick(waiting().agree('b').wait(999).close('c', 'b').wait(5))), ['request']);
      assert.deepEqual(winner(tick(waiting().agree('b').wait(1000)).close('c', 'b')), ['timer']);
    });

    it('goes by their times when the engines were too slow to listen', () => {
      assert.deepEqual(winner(waiting().wait(999).close('c', 'b').wait(HOUR_MS).agree('b')), ['request']);
      assert.deepEqual(winner(waiting().wait(1001).close('c', 'b').agree('b')), ['timer']);
    });
  });

  describe('of a call', () => {
    const made = (policy, settings) => new Transcript(settings).order('a', [[policy]]).agree('a');
    const failed = (policy, failure, settings) =>
      made(policy, settings).attempt('a', '0.0').result('a', '0.0', failure);
    const stateOf = (log) => log.call('a', '0.0').state;

    const afterFailure = {
      unsafe: { neverReached: 'ready', noAnswer: 'doubt', lost: 'doubt', badAnswer: 'held', refused: 'held' },
      idempotent: { neverReached: 'ready', noAnswer: 'ready', lost: 'ready', badAnswer: 'ready', refused: 'held' },
      verifiable: { neverReached: 'ready', noAnswer: 'verifying', lost: 'verifying', badAnswer: 'verifying' },
    };
    for (const [policy, states] of Object.entries(afterFailure)) {
      it(`that is ${policy} goes on as each failure allows`, () => {
        for (const [failure, state] of Object.entries(states))
          assert.equal(stateOf(failed(policy, failure)), state, failure);
      });
    }

    it('takes no attempt from a deposed leader or a stranger', () => {
      const log = made('unsafe').write({ kind: 'epoch', number: 2 }, 'r2');
      assert.equal(stateOf(log.attempt('a', '0.0', { epoch: 1 }).attempt('a', '0.0', { by: 'r9' })), 'ready');
      assert.equal(stateOf(log.attempt('a', '0.0', { by: 'r2' })), 'sending');
    });

    it('takes no second attempt while one is under way or in doubt', () => {
      const log = made('unsafe').attempt('a', '0.0').attempt('a', '0.0').result('a', '0.0', 'lost').attempt('a', '0.0');
      assert.deepEqual([stateOf(log), log.call('a', '0.0').attempts.length], ['doubt', 1]);
    });

    it('does not repeat an attempt that went without its key', () => {
      assert.equal(
        stateOf(made('idempotent').attempt('a', '0.0', { keyed: false }).result('a', '0.0', 'lost')),
        'doubt',
      );
    });

    it('ignores the failure of an earlier attempt', () => {
      const log = failed('unsafe', 'neverReached').attempt('a', '0.0').result('a', '0.0', 'neverReached', 1);
      assert.equal(stateOf(log), 'sending');
    });

    it('leaves doubt when its sender comes back with what happened', () => {
      assert.equal(failed('unsafe', 'lost').result('a', '0.0', 'answered').agree('a').answer('a'), 'answer');
      assert.equal(stateOf(failed('unsafe', 'lost').result('a', '0.0', 'neverReached')), 'ready');
    });

    it("follows the verdict of the partner's query", () => {
      const judged = (verdict) =>
        failed('verifiable', 'lost').write({ kind: 'verdict', instance: 1, call: '0.0', number: 1, verdict });
      assert.deepEqual([stateOf(judged('notHappened')), stateOf(judged('unknown'))], ['ready', 'doubt']);
    });

    it('raises a fault where settings ask for one, but not for the loss of a replica', () => {
      const settings = { delivery: { onFailure: 'fault' } };
      assert.equal(failed('unsafe', 'noAnswer', settings).agree('a').answer('a'), 'noReply');
      assert.equal(stateOf(failed('unsafe', 'lost', settings)), 'doubt');
    });

    it('is resolved once, and only as the operator saw it', () => {
      const log = failed('unsafe', 'lost');
      const { revision } = log.call('a', '0.0');
      const retry = log.resolve('a', '0.0', 'retry').records.at(-1);
      assert.equal(stateOf(log.attempt('a', '0.0').result('a', '0.0', 'lost').fold(retry)), 'doubt');
      assert.match(log.resolve('a', '0.0', 'retry', revision).refusal, /moved on/);
      log.resolve('a', '0.0', { kind: 'reply', reply: replyOf('supplied') }).result('a', '0.0', 'answered');
      assert.equal(log.agree('a').answer('a'), 'supplied');
    });

    it('keeps an instance from being cancelled while it may be taking effect', () => {
      const cancel = { kind: 'cancelInstance', instance: 1 };
      assert.match(failed('unsafe', 'lost').change(cancel).refusal, /may be taking effect/);
      assert.equal(failed('unsafe', 'neverReached').change(cancel).agree('a').answer('a'), 'noReply');
    });

    it('is not said to have never left once an earlier attempt may have arrived', () => {
      const log = failed('unsafe', 'lost', { delivery: { onFailure: 'fault', retry: { attempts: 1 } } });
      log.resolve('a', '0.0', 'retry').attempt('a', '0.0').result('a', '0.0', 'neverReached');
      assert.equal(log.inputs('a').at(-1).outcome.fault, 'noAnswer');
    });
  });

  describe('of the group', () => {
    const roles = (log) => log.state.group.members.map(({ id, role }) => `${id} ${role}`);

    it('gives an epoch to the first voter that claims it', () => {
      const log = new Transcript();
      for (const by of ['r9', 'r3', 'r2']) log.write({ kind: 'epoch', number: 2 }, by);
      assert.deepEqual(log.state.group.epoch, { number: 2, leader: 'r3' });
    });

    it('swaps a member for its replacement in one step', () => {
      const log = new Transcript().change({ kind: 'addMember', member: 'r4', replaces: 'r2' });
      assert.deepEqual(roles(log), ['r1 voter', 'r2 voter', 'r3 voter', 'r4 learner']);
      assert.deepEqual(roles(log.change({ kind: 'promoteMember', member: 'r4' })), [
        'r1 voter',
        'r3 voter',
        'r4 voter',
      ]);
    });

    it('refuses a removal that leaves too few for the vote', () => {
      const log = new Transcript({ voteThreshold: 3 }).change({ kind: 'removeMember', member: 'r3' });
      assert.match(log.refusal, /voteThreshold is 3/);
      assert.equal(roles(log).length, 3);
    });

    it('refuses settings that were edited from an old revision', () => {
      const log = new Transcript();
      const change = { kind: 'setSettings', revision: 0, settings: log.state.group.settings };
      assert.equal(log.change(change).refusal, undefined);
      assert.match(log.change(change).refusal, /have changed/);
    });
  });

  describe('of deployments', () => {
    it('starts instances on the active version, and leaves open ones on theirs', () => {
      const log = new Transcript().order('a').stage('v2').order('b').activate('v2').order('c');
      log.change({ kind: 'rollback', unit: 'shop' }).activate('v1').restart().order('d');
      assert.deepEqual(
        [...'abcd'].map((id) => log.instance(id).version),
        ['v1', 'v1', 'v2', 'v1'],
      );
    });

    it('activates nothing that one engine rejected', () => {
      const log = new Transcript().stage('v2');
      const { staging } = log.state.versions.get('v2');
      log.write({ kind: 'installed', version: 'v2', staging, rejection: 'no' }, 'r3').activate('v2');
      assert.equal(log.order('a').instance('a').version, 'v1');
    });

    it('refuses a service that another unit has', () => {
      const deploy = { kind: 'deploy', manifest: manifestOf('v9', 'other'), bundle: Buffer.alloc(0) };
      assert.match(new Transcript().change(deploy).refusal, /belongs to the unit shop/);
    });
  });
});
