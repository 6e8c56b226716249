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
});
