import assert from 'node:assert/strict';
import { EagerRun } from '../../../dist/replica/execution/eager-run.js';

const outcome = (text, at = 1) => ({
  kind: 'outcome',
  at,
  call: 'a',
  outcome: { kind: 'reply', reply: { status: 200, headers: {}, body: Buffer.from(text) } },
});

/** A run that has gone ahead with one input, and whose engine has finished with it. */
function runAhead() {
  const seen = { fed: [], heard: [], isAbandoned: false };
  const engine = {
    run(target, sink) {
      seen.sink = sink;
      return { feed: (input) => seen.fed.push(input), abandon: () => (seen.isAbandoned = true) };
    },
  };
  const scheduler = {
    after(delayMs, task) {
      seen.timeUp = task;
      return () => (seen.timeUp = undefined);
    },
  };
  const run = new EagerRun(scheduler, engine, { number: 1 });
  const names = ['output', 'idle', 'expired', 'failed'];
  run.reportTo(Object.fromEntries(names.map((name) => [name, () => seen.heard.push(name)])));
  run.goAhead(outcome('paid'));
  seen.sink.output({ key: 'reply' });
  seen.sink.idle();
  assert.deepEqual(seen.heard, []);
  return { run, seen };
}

describe('a run that goes ahead of the log', () => {
  it('says what it has held once the same input is fed, and gives the engine that input once', () => {
    const { run, seen } = runAhead();
    run.feed(outcome('paid'));
    assert.deepEqual(seen.heard, ['output', 'idle']);
    assert.deepEqual([seen.fed.length, seen.isAbandoned, seen.timeUp], [1, false, undefined]);
  });

  for (const [what, happen] of [
    ['another answer is logged', ({ run }) => run.feed(outcome('declined'))],
    ['the answer is logged at another time', ({ run }) => run.feed(outcome('paid', 2))],
    ['nothing is logged', ({ seen }) => seen.timeUp()],
    ['the engine fails on it', ({ seen }) => seen.sink.failed('broken')],
  ]) {
    it(`is void, and has said nothing, when ${what}`, () => {
      const { run, seen } = runAhead();
      happen({ run, seen });
      assert.deepEqual([seen.heard, seen.isAbandoned, seen.fed.length], [['expired'], true, 1]);
    });
  }
});
