import assert from 'node:assert/strict';
import { AnswerWindow } from '../../../dist/proxy/input/ode/answer-window.js';
import { drain } from '../../../dist/proxy/input/ode/drain.js';
import { mayEndEarly } from '../../../dist/proxy/input/ode/early-ends.js';
import { EngineRun } from '../../../dist/proxy/input/ode/run.js';
import { eventually } from '../../support/eventually.js';

describe('a wide fan-out in the engine', () => {
  it('gets 16 answers more than it has counted, and the rest even if counts are lost', async () => {
    let [given, drained] = [0, 0];
    const window = new AnswerWindow(() => drained++);
    for (let index = 0; index < 40; index += 1) window.give(() => given++);
    assert.equal(given, 16);
    window.counted(8);
    assert.deepEqual([given, drained], [24, 0]);
    await eventually(() => assert.deepEqual([given, drained], [40, 1]));
  });

  it('is freed a few threads at a time', async () => {
    let [failed, asked] = [0, undefined];
    const invoke = () => ({ fail: () => failed++ });
    drain({ redirect: (handler) => (asked = handler), close() {} }, Array.from({ length: 40 }, invoke));
    assert.equal(failed, 16);
    for (let index = 0; index < 39; index += 1) asked(invoke());
    assert.equal(failed, 40);
    asked(invoke());
    await eventually(() => failed === 80);
  });

  it('may have 5,000 branches waiting beside its probe, and fails by name with more', () => {
    let [invoked, failure] = [];
    const route = (handler) => ((invoked = handler), { url: '', redirect() {}, close() {} });
    class WaitingRun extends EngineRun {
      exchanged() {}
    }
    new WaitingRun({
      target: { number: 1, id: 'a' },
      sink: { failed: (reason) => (failure = reason) },
      sites: { sites: [{ kind: 'turn' }], links: [], context: ['proxy'] },
      manifest: { format: 2 },
      host: { proxy: { route }, release() {} },
    }).contextFor({ gateway: 'http://gateway' }, 0);
    const park = (lane) =>
      invoked({ label: `0.${lane}`, request: { body: Buffer.alloc(0) }, onBroken() {}, fail() {} });
    for (let lane = 0; lane <= 5000; lane += 1) park(lane);
    assert.equal(failure, undefined);
    park(5001);
    assert.equal(failure, 'more than 5000 of its branches wait at once');
  });

  it('ends no step early in format 1, or where a request for it could start another instance', () => {
    const setupOf = (format, ...operations) => ({
      manifest: { format },
      sites: {
        sites: operations.map((_, index) => ({ kind: 'listen', receivers: [index] })),
        receivers: operations.map((operation, index) => ({ service: 'Shop', operation, starts: index === 0 })),
      },
    });
    const setups = [setupOf(2, 'open', 'close'), setupOf(1, 'open', 'close'), setupOf(2, 'open', 'open')];
    assert.deepEqual(setups.map(mayEndEarly), [true, false, false]);
  });
});
