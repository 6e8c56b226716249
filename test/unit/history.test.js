import assert from 'node:assert/strict';
import { checkHistory } from '../support/history.js';

const sent = { kind: 'sent', request: 'a', reply: 'paid', calls: { 'a/charge': 5 } };
const charged = { kind: 'received', call: 'a/charge', value: 5, messageId: 'm' };
const keyed = { ...charged, policy: 'idempotent' };
const retried = { kind: 'retried', call: 'a/charge' };
const replied = { kind: 'replied', request: 'a', value: 'paid' };
const accepted = { kind: 'accepted', request: 'a' };
const notRun = { kind: 'refused', request: 'a', ran: false };
const excused = { kind: 'excused', request: 'a' };

describe('the history checker', () => {
  const cases = [
    ['a request with its call and reply', [sent, charged, replied], []],
    ['a repeat after a refusal', [sent, notRun, sent, charged, replied, sent, replied], []],
    ['an idempotent call made twice', [sent, keyed, keyed, replied], []],
    ['a second attempt that an operator asked for', [sent, charged, retried, charged, replied], []],
    ['a request held in doubt', [sent, accepted, excused], []],
    ['a second attempt before the operator asked', [sent, charged, charged, retried, replied], ['once']],
    ['an unsafe call made twice', [sent, charged, charged, replied], ['once']],
    ['an idempotent call with a new id', [sent, keyed, { ...keyed, messageId: 'n' }, replied], ['once']],
    ['a refused request that ran', [sent, notRun, charged, excused], ['once']],
    ['two different replies', [sent, charged, replied, { ...replied, value: 'x' }], ['once', 'agreed']],
    ['a wrong call', [sent, { ...charged, value: 6 }, replied], ['agreed']],
    ['a call from nowhere', [sent, charged, { ...charged, call: 'b/charge' }, replied], ['agreed']],
    ['a reply from nowhere', [replied], ['agreed']],
    ['an acknowledged request that was lost', [sent, accepted], ['durable', 'durable']],
    ['a request that was never answered', [sent, notRun], ['live']],
  ];
  for (const [name, events, broken] of cases) {
    it(`${broken.length > 0 ? 'rejects' : 'passes'} ${name}`, () => {
      const guarantees = checkHistory(events).map((violation) => violation.guarantee);
      assert.deepEqual(guarantees, broken);
    });
  }

  it('checks only safety in a history that was cut short', () => {
    assert.deepEqual(checkHistory([sent, accepted], { settled: false }), []);
    assert.equal(checkHistory([sent, charged, charged], { settled: false }).length, 1);
  });
});
