import assert from 'node:assert/strict';
import { keysOf } from '../../../dist/proxy/admin/handlers/keys.js';
import { KeyChange } from '../../../dist/replica/membership/key-change.js';
import { Transcript } from '../../support/transcript.js';

const report = (listed, writesWith, ...earlier) => ({ listed, writesWith, needed: [writesWith, ...earlier] });

/** The steps that a leader takes in three reviews, 4 s apart, with the members' reports as given. */
async function stepsOf(logKeys, reports, level = 2) {
  const steps = new Set();
  let now = 0;
  const step = (name) => async (argument) => void steps.add([name, argument].join(' ').trim());
  const change = new KeyChange({
    clock: { elapsed: () => now },
    scheduler: { spawn: () => {} },
    view: { isLeader: true, state: new Transcript({}, { level }).state },
    liveness: { of: (id) => ({ keys: reports[Number(id[1]) - 1] }) },
    throttle: { append: () => {} },
    checkpoints: { cutSoon: step('cut') },
    sealing: { report: reports[0], logKeys, graceMs: 6000, switchLogTo: step('switch'), closePrevious: step('close') },
  });
  for (; now <= 8000; now += 4000) await new Promise((resolve) => setImmediate(resolve, change.review()));
  return [...steps];
}

describe('a change of the group key', () => {
  const [old, ready, moved] = [report(['a'], 'a'), report(['b', 'a'], 'a'), report(['b', 'a'], 'b', 'a')];
  const changing = { key: 'b', previous: 'a' };

  for (const [what, logKeys, reports, steps, level] of [
    ['begins once the new key is first everywhere', { key: 'a' }, [ready, ready, ready], ['switch b']],
    ['waits for a member that lacks the new key', { key: 'a' }, [ready, ready, old], []],
    ['waits for a member that is down', { key: 'a' }, [ready, undefined, ready], []],
    ['waits for level 2', undefined, Array(3).fill(report(['a'], 'none')), [], 1],
    ['takes the old key while a member writes with it', changing, [moved, moved, ready], []],
    ['ends the old key once all have written with the new for a while', changing, [moved, moved, moved], ['close']],
    ['has the log cut where the old key ends', { ...changing, previousBefore: 7 }, [moved], ['cut 7']],
  ]) {
    it(what, async () => assert.deepEqual(await stepsOf(logKeys, reports, level), steps));
  }

  it('lets the old key go only when every member is heard and none needs it', () => {
    const done = report(['b', 'a'], 'b');
    const seen = (third) => {
      const members = [{ keys: done }, { keys: done }, third].map((each, n) => ({ id: `r${n + 1}`, ...each }));
      const { keys, pending } = keysOf('r1', members, 2);
      return [keys.find(({ id }) => id === 'a').mayGo, ...pending];
    };
    assert.deepEqual(seen({ keys: done }), [true]);
    assert.deepEqual(seen({ keys: moved }), [false, 'The log or a store still holds data with the key a']);
    assert.deepEqual(seen({ state: 'down' }), [false, 'r3 is down, so its keys are not known']);
    assert.match(seen({ keys: report(['b'], 'b', 'a') })[1], /r3 needs the key a, and its file lacks it/);
  });
});
