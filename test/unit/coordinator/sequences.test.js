import assert from 'node:assert/strict';
import { SEQUENCE_WINDOW } from '../../../dist/coordinator/fold/sequences.js';
import { requestOf } from '../../simulator/toys.js';
import { assertRepeatable, Transcript } from '../../support/transcript.js';

describe('the fold of a sequence from a client', () => {
  const terms = { credentials: '', acksTo: { address: 'anonymous', parameters: '' } };
  const step = (log, kind, fields, id = 's') => log.write({ kind: 'sequence', id, step: { kind, ...fields } });
  const created = (settings) => step(new Transcript(settings), 'create', { terms });
  const started = (log) => Array.from(log.state.instances.values(), ({ id }) => id);

  function send(log, number, id = `m${number}`) {
    const request = requestOf({ service: 'order', operation: 'place' }, { id, branches: [] });
    return log.write({ kind: 'request', request: { ...request, sequence: { id: 's', number } }, madeAt: log.now });
  }

  it('routes messages in order and once, however they come', () => {
    const log = created();
    for (const number of [4, 2, 4]) send(log, number).restart();
    assert.deepEqual(started(log), []);
    send(send(log, 1), 2, 'the same number under another id');
    assert.deepEqual(started(log), ['m1', 'm2']);
    step(log, 'skip', { number: 3, hasReply: false });
    assert.deepEqual(started(log), ['m1', 'm2', 'm4']);
    assert.deepEqual([log.state.tables.replyNumbers.get('s/4'), log.state.group.earlyRequests], [3, 0]);
    assertRepeatable(log);
  });

  it('bounds what waits past a gap, and the number of sequences', () => {
    const log = created({ maxUnmatchedRequests: 2, maxSequences: 1 });
    for (const number of [SEQUENCE_WINDOW + 1, 3, 4, 5, 1]) send(log, number);
    assert.deepEqual([...log.state.requests.keys()], ['m3', 'm4', 'm1']);
    assert.equal(step(log, 'create', { terms }, 'another').state.sequences.size, 1);
  });

  it('takes nothing once closed, drops what follows a gap at its end, and stays ended', () => {
    const log = send(step(send(created(), 2), 'close'), 1);
    step(step(log, 'terminate').restart(), 'create', { terms });
    assert.deepEqual([started(log), log.answer('m2'), log.state.sequences.size], [[], 'noInstance', 0]);
    assertRepeatable(log);
  });

  it('does not expire a sequence that has been used since', () => {
    const log = created();
    const { activeAt } = log.state.sequences.get('s');
    assert.equal(step(send(log.wait(1), 1), 'expire', { activeAt }).state.sequences.size, 1);
    assert.equal(step(log, 'expire', { activeAt: activeAt + 1 }).state.sequences.size, 0);
  });
});

describe('the fold of calls in a reliable sequence', () => {
  const CALL = '0.0';
  const placeOf = (log, id) => {
    const { message } = log.call(id, CALL).reliable;
    return message && `${message.id} ${message.number}`;
  };

  function calling(...ids) {
    const log = new Transcript({ partners: { unsafe: { reliableMessaging: true } } });
    for (const id of ids) log.order(id, [['unsafe']]).agree(id);
    return log;
  }

  function open(log, id, sequence) {
    const { number } = log.attempt(id, CALL).call(id, CALL).attempts.at(-1);
    const entry = { kind: 'sequenceOpened', ...log.addressOf(id, CALL), number };
    return log.write({ ...entry, sequence: { id: sequence, offer: 'offer' } });
  }

  function endSequence(log, id, kind) {
    const { number } = log.call(id, CALL).attempts.at(-1);
    const result = { kind, reason: 'unknown sequence', endsSequence: true };
    return log.write({ kind: 'result', ...log.addressOf(id, CALL), number, result });
  }

  it('sends one at a time, and a lost one again under the same number', () => {
    const log = open(calling('a', 'b').attempt('b', CALL), 'a', 'first');
    assert.equal(log.call('b', CALL).state, 'ready');
    log.result('a', CALL, 'lost').restart().attempt('a', CALL, { by: 'r2' });
    assert.deepEqual([log.call('a', CALL).state, placeOf(log, 'a')], ['sending', 'first 1']);
    assert.equal(placeOf(log.result('a', CALL, 'answered').attempt('b', CALL), 'b'), 'first 2');
    assertRepeatable(log);
  });

  it('moves to a new sequence only a message that cannot have arrived', () => {
    const log = endSequence(open(calling('a', 'b'), 'a', 'first'), 'a', 'neverReached');
    assert.equal(placeOf(open(log, 'a', 'second'), 'a'), 'second 1');
    endSequence(log.result('a', CALL, 'noAnswer').attempt('a', CALL), 'a', 'noAnswer');
    assert.equal(log.call('a', CALL).state, 'doubt');

    open(log, 'b', 'third').resolve('a', CALL, 'retry').attempt('a', CALL);
    assert.deepEqual([placeOf(log, 'b'), log.call('a', CALL).state], ['third 1', 'ready']);
    assert.equal(placeOf(log.result('b', CALL, 'answered').attempt('a', CALL), 'a'), 'third 2');
    assertRepeatable(log);
  });

  it('leaves no gap where a call is cancelled', () => {
    const log = open(calling('a', 'b', 'c'), 'a', 'first').result('a', CALL, 'neverReached');
    for (const id of 'ba') log.change({ kind: 'cancelInstance', instance: log.instance(id).number });
    log.attempt('c', CALL);
    assert.deepEqual([log.call('c', CALL).state, placeOf(log, 'c')], ['sending', undefined]);
  });
});
