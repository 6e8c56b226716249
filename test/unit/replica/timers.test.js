import assert from 'node:assert/strict';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Timers } from '../../../dist/replica/timers.js';
import { Transcript } from '../../support/transcript.js';

describe("the leader's timers", () => {
  it('fire a backlog earliest first, as fast as instances answer, and pass those that never do', async () => {
    const log = new Transcript();
    const ids = Array.from({ length: 300 }, (_, index) => `b${index}`);
    for (const [index, id] of ids.entries())
      log
        .book(id, 10_000 - index)
        .agree(id)
        .attempt(id, 'hold')
        .result(id, 'hold', 'answered')
        .agree(id);
    const fired = [];
    const armed = new Set();
    const timers = new Timers({
      view: { state: log.state, isLeader: true, logTime: () => log.now },
      appender: {
        async append(entry) {
          fired.push(log.write(entry).state.instances.get(entry.instance).id);
        },
      },
      scheduler: {
        after(delayMs, task) {
          const timer = { at: log.now + delayMs, task };
          armed.add(timer);
          return () => armed.delete(timer);
        },
        guard: (task) => task(),
        spawn() {},
      },
    });
    const pass = async (delayMs) => {
      log.wait(delayMs);
      timers.tick();
      for (const timer of armed) if (timer.at <= log.now && armed.delete(timer)) await nextTurn(timer.task());
      return fired.length;
    };

    assert.deepEqual([await pass(9000), armed.size], [0, 1]);
    assert.deepEqual([await pass(60_000), await pass(100)], [256, 256]);
    for (const id of fired.slice(0, 10)) timers.look(log.agree(id).instance(id));
    assert.deepEqual([await pass(0), await pass(3000), armed.size], [266, 300, 0]);
    assert.deepEqual(fired, ids.toReversed());
  });
});
