import assert from 'node:assert/strict';
import { Appender } from '../../../dist/replica/log/appender.js';
import { Scheduler } from '../../simulator/scheduler.js';

const call = { instance: 1, call: 'a', number: 1 };
const ATTEMPT = { kind: 'attempt', ...call, epoch: 1, incarnation: 'i', address: '', keyed: false };
const RESULT = { kind: 'result', ...call, result: { kind: 'noAnswer', reason: '' } };

/** When each record left, and what was in it. The engine begins with a backlog. */
async function recordsOf(story) {
  const scheduler = new Scheduler();
  const records = [];
  const engine = { hasBacklog: true };
  const appender = new Appender({
    id: 'r1',
    view: { state: { level: 2 }, logTime: () => 0 },
    clock: { elapsed: () => scheduler.now },
    scheduler: { after: (delayMs, task) => scheduler.after(delayMs, task), spawn: () => {} },
    observer: { recordAppended: () => {} },
    log: { connected: true, append: async () => records.length },
    applier: {
      record: (_position, _bytes, { entries }) => records.push([scheduler.now, ...entries.map(({ kind }) => kind)]),
      folded: async () => {},
    },
    peers: { broadcast: () => {} },
    workload: engine,
    onProposed: () => {},
  });
  story({ appender, engine, at: (timeMs, task) => scheduler.after(timeMs, task) });
  let isOver = false;
  scheduler.after(100, () => (isOver = true));
  await scheduler.run(1000, () => isOver);
  return records;
}

describe('the appender, while its engine has a backlog', () => {
  it('gathers entries for a bounded time', async () => {
    const records = await recordsOf(({ appender, at }) => {
      for (const timeMs of [0, 5, 10, 15]) at(timeMs, () => appender.append(ATTEMPT));
    });
    assert.deepEqual(records, [
      [12, 'attempt', 'attempt', 'attempt'],
      [27, 'attempt'],
    ]);
  });

  it("writes a call's outcome at once, with what has gathered", async () => {
    const records = await recordsOf(({ appender, at }) => {
      appender.append(ATTEMPT);
      at(3, () => appender.append(RESULT));
    });
    assert.deepEqual(records, [[3, 'attempt', 'result']]);
  });

  it('stops gathering as soon as the backlog ends', async () => {
    const records = await recordsOf(({ appender, engine, at }) => {
      appender.append(ATTEMPT);
      at(4, () => {
        engine.hasBacklog = false;
        appender.review();
      });
      at(6, () => appender.append(ATTEMPT));
    });
    assert.deepEqual(records, [
      [4, 'attempt'],
      [6, 'attempt'],
    ]);
  });
});
