import assert from 'node:assert/strict';
import { traceAt } from '../../../dist/coordinator/fold/traces.js';
import { assertRepeatable, Transcript } from '../../support/transcript.js';

const MINUTE_MS = 60_000;
const FAULT = { name: '{urn:shop}noStock', places: [{ activity: 'Reserve', file: 'shop.bpel', line: 12 }] };

describe("an operator's intervention", () => {
  let log;
  beforeEach(() => (log = new Transcript()));
  afterEach(() => assertRepeatable(log));

  const opened = () =>
    log.book('a', MINUTE_MS).agree('a').attempt('a', 'hold').result('a', 'hold', 'answered').agree('a');
  const ask = (kind, more) => log.change({ kind, instance: 1, ...more });
  const kinds = () => log.inputs('a').map(({ kind }) => kind);
  const ended = (number = 1) => traceAt(log.state, number).ended;
  const events = () =>
    log.state.tables.events
      .scan({ limit: 2000 })
      .flatMap(({ value }) => (value.type === 'instanceFaulted' ? value : []));
  function expire(id) {
    const { order, renewedAt } = log.state.requests.get(id);
    return log.write({ kind: 'expire', request: id, order, renewedAt });
  }
  function endWith(how, fault, instance = 1) {
    const output = { key: 'end', after: [], digest: '', effects: [{ kind: 'end', how, fault }] };
    return log.write({ kind: 'output', instance, output, voters: ['r1', 'r2'] });
  }

  describe('that suspends', () => {
    it('keeps messages and timers, and then gives what came first', () => {
      opened();
      ask('suspendInstance')
        .close('c', 'a')
        .wait(5 * MINUTE_MS)
        .write({ kind: 'timer', instance: 1 });
      expire('c').restart();
      assert.deepEqual([kinds(), log.state.instances.timers.first], [['request', 'outcome'], undefined]);
      ask('resumeInstance');
      assert.equal(log.inputs('a').at(-1).request.id, 'c');
    });

    it('fires a timer that fell due before a message came', () => {
      opened();
      ask('suspendInstance')
        .wait(5 * MINUTE_MS)
        .close('c', 'a');
      ask('resumeInstance');
      assert.equal(kinds().at(-1), 'timer');
    });

    it('gives a kept message its whole time again, whatever expiry was on its way', () => {
      opened();
      ask('suspendInstance')
        .close('c', 'a')
        .close('d', 'a')
        .wait(5 * MINUTE_MS);
      const stale = { kind: 'expire', request: 'd', order: log.state.requests.get('d').order };
      ask('resumeInstance').write(stale);
      assert.equal(log.answer('d'), undefined);
      assert.equal(expire('d').answer('d'), 'noInstance');
    });

    it("sends no call, and holds back a straight instance's answers", () => {
      log
        .order('a', [['unsafe'], ['unsafe']])
        .agree('a')
        .attempt('a', '0.0');
      ask('suspendInstance').attempt('a', '1.0').result('a', '0.0', 'answered').restart();
      assert.deepEqual([log.call('a', '1.0').state, kinds()], ['ready', ['request']]);
      ask('resumeInstance').attempt('a', '1.0').result('a', '1.0', 'answered').agree('a');
      assert.equal(log.answer('a'), 'answer+answer');
    });

    it('outlasts being set aside', () => {
      log.book('a', MINUTE_MS);
      ask('suspendInstance').write({ kind: 'setAside', instance: 1, resumes: 0, reason: 'as told' });
      ask('resumeInstance');
      assert.deepEqual([log.instance('a').setAside, [...log.state.instances.suspended]], [undefined, [1]]);
      assert.equal(ask('resumeInstance').refusal, undefined);
      assert.match(ask('resumeInstance').refusal, /not set aside or suspended/);
    });

    it('ends with a cancellation, which passes what has waited', () => {
      opened();
      ask('suspendInstance')
        .close('c', 'a')
        .wait(5 * MINUTE_MS);
      ask('cancelInstance');
      assert.equal(kinds().at(-1), 'cancel');
    });

    it('takes no cancellation before the instance has seen the answer to its call', () => {
      log.book('a', MINUTE_MS).agree('a').attempt('a', 'hold');
      ask('suspendInstance').result('a', 'hold', 'answered');
      assert.match(ask('cancelInstance').refusal, /resume it first/);
    });
  });

  it('fires a timer once, and not while the instance is busy or suspended', () => {
    const fire = () => ask('fireTimer', { wait: 'timeout' }).refusal;
    opened();
    ask('suspendInstance');
    assert.match(fire(), /suspended/);
    ask('resumeInstance');
    assert.equal(fire(), undefined);
    assert.match(fire(), /middle of a step/);
    log.agree('a');
    assert.match(fire(), /no longer waits/);
    assert.equal(log.call('a', 'settle').state, 'ready');
  });

  it('drops a message only while no instance has it', () => {
    const drop = (id) => log.change({ kind: 'dropRequest', request: id, order: log.state.requests.get(id).order });
    log.close('early', 'a');
    assert.equal(drop('early').answer('early'), 'noInstance');
    opened().close('c', 'a');
    assert.match(drop('c').refusal, /no longer waits/);
  });

  describe('that cancels', () => {
    for (const [how, fault, expected] of [
      ['completed', undefined, 'cancelled'],
      ['faulted', { name: '{urn:lockstep:faults}aborted', places: [] }, 'cancelled'],
      ['faulted', FAULT, 'faulted'],
    ]) {
      it(`ends as ${expected} when the process has ${how} ${fault?.name ?? ''}`, () => {
        opened();
        ask('cancelInstance');
        endWith(how, fault);
        assert.deepEqual([ended().how, events().length], [expected, expected === 'faulted' ? 1 : 0]);
      });
    }

    it('does not count when the instance ends before it learns of it', () => {
      opened().close('c', 'a');
      ask('cancelInstance');
      endWith('completed');
      assert.equal(ended().how, 'completed');
    });
  });

  it('hears of a fault by an event, and of a flood of them by one a minute', () => {
    const fail = (fault) => endWith('faulted', fault, log.order(`o${log.records.length}`).state.group.nextInstance - 1);
    fail(FAULT);
    assert.deepEqual(ended().fault, FAULT);
    assert.match(events()[0].message, /fault \{urn:shop\}noStock in Reserve \(shop.bpel, line 12\)\.$/);
    for (let count = 1; count < 1005; count++) fail(FAULT);
    fail({ name: 'other', places: [] }).wait(MINUTE_MS);
    fail(FAULT);
    assert.equal(events().length, 1002);
    assert.match(events().at(-1).message, /So did 5 more/);
    // Folding so long a log again, with a restart after each record, would take seconds.
    log = new Transcript();
  });

  it('of this release is refused at level 1, where a cancelled instance ends as it did', () => {
    log = new Transcript({}, { level: 1 });
    opened();
    assert.match(ask('suspendInstance').refusal, /suspending an instance needs level 2/);
    ask('cancelInstance').agree('a');
    assert.deepEqual([ended().how, events()], ['faulted', []]);
  });
});
