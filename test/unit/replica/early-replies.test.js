import assert from 'node:assert/strict';
import { mayLinger, mayReplyEarly } from '../../../dist/replica/voting/early-replies.js';

const subscription = (operation, keys = { order: '7' }) => ({ service: 'shop', operation, keys });
const waits = (fields) => ({ kind: 'waits', listens: [], timers: [], expects: [], ...fields });
const step = (...effects) => ({ key: 'step-2', after: ['step-1'], effects: [{ kind: 'reply' }, ...effects] });
const instance = {
  stepped: true,
  inbox: [],
  outputs: new Map([['step-1', {}]]),
  waits: waits({ listens: [subscription('add')], expects: [subscription('close')] }),
};
const calm = { queued: new Set() };

describe("a conversation's reply", () => {
  it('leaves before its step is logged when the log already holds requests for all that follows', () => {
    assert.ok(mayReplyEarly(instance, step(waits({ listens: [subscription('close')] }))));
    assert.ok(mayReplyEarly(instance, step(waits({ listens: [subscription('close', { order: '7', line: '1' })] }))));
    assert.ok(mayReplyEarly(instance, step({ kind: 'end', how: 'completed' })));
  });

  it('waits for the log when the instance will take a request that is not yet known to be its own', () => {
    assert.ok(!mayReplyEarly(instance, step(waits({ listens: [subscription('close', { order: '8' })] }))));
    assert.ok(!mayReplyEarly(instance, step(waits({ listens: [subscription('close', {})] }))));
    assert.ok(!mayReplyEarly(instance, step(waits({ expects: [subscription('refund')] }))));
  });

  it('waits at a replica that has not read the step before', () => {
    assert.ok(!mayReplyEarly({ ...instance, outputs: new Map() }, step(waits({ listens: [subscription('close')] }))));
  });

  it('lets its step linger only while nothing waits for that', () => {
    const quiet = step(waits({ listens: [subscription('close')] }));
    assert.ok(mayLinger(calm, instance, quiet));
    assert.ok(!mayLinger({ queued: new Set([{}]) }, instance, quiet));
    assert.ok(!mayLinger(calm, { ...instance, inbox: [{}] }, quiet));
    assert.ok(!mayLinger(calm, instance, step(waits({ timers: [{ dueAt: 1 }] }))));
    assert.ok(!mayLinger(calm, instance, step({ kind: 'call' }, waits())));
    assert.ok(!mayLinger(calm, instance, step(waits({ listens: [subscription('refund')] }))));
  });
});
