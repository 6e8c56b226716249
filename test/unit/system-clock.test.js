import assert from 'node:assert/strict';
import { systemClock } from '../../dist/proxy/system-clock.js';

describe('the system clock', () => {
  it('fires what is due, and neither a cancelled task nor one that is a year away', async () => {
    const fired = [];
    const cancelFarAway = systemClock.after(365 * 86_400_000, () => fired.push('far away'));
    for (const delayMs of [0, 1]) systemClock.after(delayMs, () => fired.push('cancelled'))();
    await new Promise((resolve) => systemClock.after(0, resolve));
    await new Promise((resolve) => systemClock.after(20, resolve));
    cancelFarAway();
    assert.deepEqual(fired, []);
  });

  it('never fires before its own elapsed time says so', async () => {
    const early = [];
    for (let round = 0; round < 300; round++) {
      // Node counts a timer in whole milliseconds, so each round begins at another fraction of one.
      for (const until = systemClock.elapsed() + (round % 10) / 10; systemClock.elapsed() < until;);
      const dueAt = systemClock.elapsed() + 2;
      const keepLoopTurning = () => (turning = setImmediate(keepLoopTurning));
      let turning = setImmediate(keepLoopTurning);
      const firedAt = await new Promise((resolve) => systemClock.after(2, () => resolve(systemClock.elapsed())));
      clearImmediate(turning);
      if (firedAt < dueAt) early.push(dueAt - firedAt);
    }
    assert.deepEqual(early, []);
  });
});
