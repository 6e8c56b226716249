import assert from 'node:assert/strict';
import { Scheduler } from '../../../dist/replica/scheduler.js';

function family() {
  const [timers, fatal] = [new Set(), []];
  const clock = { after: (delayMs, task) => (timers.add(task), () => timers.delete(task)) };
  const parent = new Scheduler(clock, (error) => fatal.push(error.message));
  const child = parent.child();
  for (const scheduler of [parent, child]) scheduler.after(1, () => {});
  return { parent, child, timers, fatal };
}

describe("a scheduler's child", () => {
  it('ends its own timers and tasks when it is halted, and no others', () => {
    const { parent, child, timers, fatal } = family();
    child.halt();
    child.guard(assert.fail);
    assert.deepEqual([timers.size, parent.isHalted, fatal], [1, false, []]);
  });

  it('is halted with its parent', () => {
    const { parent, child, timers } = family();
    parent.halt();
    assert.deepEqual([timers.size, child.isHalted], [0, true]);
  });

  it('halts the whole replica on an error, even one that comes after its own halt', async () => {
    const { parent, child, timers, fatal } = family();
    child.spawn(Promise.reject(new Error('late')));
    child.halt();
    await new Promise(setImmediate);
    assert.deepEqual([timers.size, parent.isHalted, fatal], [0, true, ['late']]);
  });
});
