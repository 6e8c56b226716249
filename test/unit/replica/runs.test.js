import assert from 'node:assert/strict';
import { Runs } from '../../../dist/replica/execution/runs.js';
import { Suspects } from '../../../dist/replica/execution/suspects.js';
import { Workload } from '../../../dist/replica/execution/workload.js';
import { Scheduler } from '../../../dist/replica/scheduler.js';
import { recordingLogger } from '../../support/logger.js';
import { Transcript } from '../../support/transcript.js';

const SLOTS = 128;

/** An engine that never finishes has all its slots taken, and one more instance waits for a slot. */
function withOneWaiting() {
  const log = new Transcript();
  for (let n = 1; n <= SLOTS + 1; n++) log.book(`b${n}`, 1000);
  const sinks = new Map();
  const runs = new Runs({
    scheduler: new Scheduler(undefined, assert.fail),
    view: { state: log.state },
    logger: recordingLogger(),
    runner: { run: ({ number }, sink) => (sinks.set(number, sink), { feed() {}, abandon() {} }) },
    installations: new Map([['v1', { state: 'installed' }]]),
    workload: new Workload({}, 1, { elapsed: () => 0 }),
    suspects: new Suspects(),
    engineMonitor: { outvoted() {} },
    appender: { review() {} },
    maxResidentInstances: 1000,
  });
  runs.start();
  assert.equal(sinks.size, SLOTS);
  const instance = log.instance('b1');
  const setAside = () => log.write({ kind: 'setAside', instance: 1, resumes: instance.resumes, reason: 'stuck' });
  return { log, runs, sinks, instance, setAside };
}

describe('a slot of the engine goes to the next in line when its instance', () => {
  const cases = {
    'is set aside'({ runs, instance, setAside }) {
      setAside();
      runs.look(instance);
    },
    'is resumed and set aside again in one record'({ runs, instance, setAside }) {
      setAside().change({ kind: 'resumeInstance', instance: 1 });
      setAside();
      runs.look(instance);
    },
    'is resumed, and owes no output'({ log, runs, instance, setAside }) {
      log.agree('b1');
      setAside().change({ kind: 'resumeInstance', instance: 1 });
      runs.look(instance);
    },
    'is outvoted': ({ runs, instance }) => runs.outvoted(instance),
    'loses its run': ({ sinks }) => sinks.get(1).expired(),
  };
  for (const [what, happen] of Object.entries(cases)) {
    it(what, () => {
      const parts = withOneWaiting();
      happen(parts);
      assert.ok(parts.sinks.has(SLOTS + 1));
    });
  }
});
