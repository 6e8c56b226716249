import assert from 'node:assert/strict';
import { traceAt } from '../../../dist/coordinator/fold/traces.js';
import { openBytesOf, replayOf, savedStateOf } from '../../../dist/coordinator/replay.js';
import { namedBlobs } from '../../../dist/replica/blobs/blob-sync.js';
import { refusalOfBytes } from '../../../dist/replica/requests/byte-limits.js';
import { closeOf, manifestOf, postOf, requestOf } from '../../simulator/toys.js';
import { assertRepeatable, Transcript } from '../../support/transcript.js';

const KILOBYTE = 1024;
const blobOf = (digit, size) => ({ blob: String(digit).repeat(64), size });
const LISTEN = { kind: 'waits', listens: [{ ...closeOf('a'), wait: 'next' }], timers: [], expects: [] };
const AWAIT_CALLS = { ...LISTEN, listens: [] };
const callOf = (call, oneWay = false) => ({
  ...{ kind: 'call', call, partner: 'unsafe', operation: 'ask', oneWay },
  request: postOf('question'),
});

function requestOfSize(match, id, body) {
  const request = requestOf(match, { id }, { oneWay: true });
  return { ...request, message: { ...request.message, body: typeof body === 'number' ? Buffer.alloc(body) : body } };
}

/** One instance, `a`, whose outputs the test makes up. It listens for one request after another. */
class Conversation extends Transcript {
  #requests = 0;

  constructor(settings, { format = 2, level, service = 'booking', operation = 'open' } = {}) {
    super(settings, { level });
    this.change({ kind: 'deploy', manifest: { ...manifestOf('v2'), format }, bundle: Buffer.from('v2') });
    this.activate('v2');
    const request = requestOfSize({ ...closeOf('a'), service, operation }, 'a', 10);
    this.write({ kind: 'request', request, madeAt: this.now });
  }

  get a() {
    return this.instance('a');
  }

  get lastInput() {
    return this.a.inputs.at(this.a.inputs.length - 1);
  }

  send(body = 10) {
    const request = requestOfSize(closeOf('a'), `request ${++this.#requests}`, body);
    return this.write({ kind: 'request', request, madeAt: this.now });
  }

  output(...effects) {
    const count = this.a.outputs.size;
    const output = { key: `${count + 1}`, after: count > 0 ? [`${count}`] : [], effects, digest: '' };
    if (this.a.stepped && this.state.level >= 2) output.step = count + 1;
    return this.write({ kind: 'output', instance: this.a.number, output, voters: ['r1', 'r2'] });
  }

  /** Answers the last input, and sends the next. Returns the steps that were asked to save a state. */
  talk(steps, { body, state = () => Buffer.from('state') } = {}) {
    const asked = [];
    for (let count = 0; count < steps; count++) {
      const { saves } = this.lastInput;
      if (saves) asked.push(this.a.inputs.length);
      const saved = saves && state(this.a.inputs.length);
      this.output(...(saved ? [{ kind: 'state', state: saved }] : []), LISTEN).send(body);
    }
    return asked;
  }

  set(changed) {
    const { settings, settingsRevision: revision } = this.state.group;
    return this.change({ kind: 'setSettings', revision, settings: { ...settings, ...changed } });
  }

  events() {
    const all = this.state.tables.events.scan({ limit: Infinity }).map(({ value }) => value);
    return all.filter(({ type }) => /^history|^setAside/.test(type));
  }

  eventTypes() {
    return this.events().map(({ type }) => type);
  }
}

const NO_STATE = { state: () => undefined };

describe('a saved state', () => {
  it('is asked for every twenty steps, so never of a short conversation', () => {
    const log = new Conversation({});
    assert.deepEqual(log.talk(65), [20, 40, 60]);
    assert.deepEqual(replayOf(log.a), { steps: 6, bytes: 65 });
    assertRepeatable(log);
  });

  it('is asked for sooner after large inputs, and later when it is large itself', () => {
    assert.deepEqual(new Conversation({}).talk(14, { body: 100 * KILOBYTE }), [7, 13]);
    assert.deepEqual(new Conversation({}).talk(9, { body: blobOf(1, 900 * KILOBYTE) }), [4, 8]);
    assert.deepEqual(new Conversation({}).talk(130, { state: () => blobOf(1, 800 * KILOBYTE) }), [20, 70, 120]);
  });

  it('is asked for again with each input until the instance can give one', () => {
    const state = (step) => step % 7 === 0 && Buffer.from('state');
    assert.deepEqual(new Conversation({ saveStateEverySteps: 5 }).talk(14, { state }), [5, 6, 7, 12, 13, 14]);
  });

  it('is asked for well before a limit, however seldom the settings want one', () => {
    const log = new Conversation({ saveStateEverySteps: 1000, maxReplaySteps: 16 });
    assert.deepEqual(log.talk(6), [2, 4, 6]);
  });

  it('is not asked of a unit of the first format', () => {
    assert.deepEqual(new Conversation({ saveStateEverySteps: 1 }, { format: 1 }).talk(30), []);
  });

  it('replaces the one before, outlives a restart, and goes with its instance', () => {
    const log = new Conversation({ saveStateEverySteps: 2 });
    log.talk(5, { state: (step) => Buffer.from(`after ${step}`) });
    assert.deepEqual(savedStateOf(log.restart().state, log.a), { steps: 4, state: Buffer.from('after 4') });
    assert.equal(openBytesOf(log.state), 6 * 10 + 'after 4'.length);
    log.output({ kind: 'end', how: 'completed' });
    assert.deepEqual([log.state.tables.savedStates.scan({ limit: 1 }), openBytesOf(log.state)], [[], 0]);
    assertRepeatable(log);
  });

  it('lets older steps go beyond the bounds, with their blobs and those of older states', () => {
    const log = new Conversation({ saveStateEverySteps: 1, maxKeptSteps: 3 });
    for (let step = 1; step <= 6; step++)
      log.talk(1, { body: blobOf(step + 1, 9), state: () => blobOf('abcdef'[step - 1], 9) });
    const named = () => Array.from(namedBlobs(log.state), ({ blob }) => blob[0]).sort();
    assert.deepEqual(named(), ['4', '5', '6', '7', 'f']);
    const traced = traceAt(log.state, log.a.number).inputs.map(({ name }) => name);
    assert.deepEqual(traced, ['a', 'request 3', 'request 4', 'request 5', 'request 6']);
    log.set({ maxKeptBytes: 1 }).talk(1);
    assert.deepEqual(named(), ['7']);
    assert.deepEqual(replayOf(log.a), { steps: 1, bytes: 10 + 'state'.length });
    assertRepeatable(log);
  });

  it('leaves the store no larger after 300 steps than after 100', () => {
    const log = new Conversation({ maxKeptSteps: 50, retentionMs: 1000 });
    const rows = () =>
      Object.values(log.restart().state.tables).flatMap((table) => table.scan({ limit: Infinity })).length;
    log.talk(100);
    log.wait(2000).write({ kind: 'timer', instance: 0 });
    const before = rows();
    log.talk(200);
    log.wait(2000).write({ kind: 'timer', instance: 0 });
    assert.equal(rows(), before);
  });

  it('does not let a late copy of a dropped output make its call again', () => {
    const log = new Conversation({ saveStateEverySteps: 1, maxKeptSteps: 1 });
    log.talk(1);
    const late = log.output(callOf('pay', true), LISTEN).records.at(-1);
    log.attempt('a', 'pay').result('a', 'pay', 'answered').send().talk(5);
    assert.ok(!log.a.outputs.has('2') && !log.a.calls.has('pay'));
    log.fold(late);
    assert.deepEqual([log.a.steps, log.a.calls.openCount], [7, 0]);
  });
});

describe('an instance that saves no state', () => {
  it('is reported at half its limit, gets a fault at the limit, and is set aside if it goes on for as long again', () => {
    const log = new Conversation({ maxReplaySteps: 10 });
    log.talk(4, NO_STATE);
    assert.deepEqual(log.eventTypes(), []);
    log.talk(5, NO_STATE);
    assert.deepEqual(log.eventTypes(), ['historyLong']);
    assert.match(log.events()[0].message, /has 5 steps to replay, and maxReplaySteps is 10/);
    log.output(LISTEN);
    assert.deepEqual([log.lastInput.kind, log.lastInput.fault], ['cancel', 'historyTooLong']);
    log.talk(9, NO_STATE);
    assert.deepEqual([log.lastInput.kind, log.eventTypes()], ['request', ['historyLong', 'historyTooLong']]);
    log.talk(1, NO_STATE);
    assert.match(log.a.setAside.reason, /maxReplaySteps must be raised/);

    log.set({ maxReplaySteps: 100 }).change({ kind: 'resumeInstance', instance: log.a.number });
    assert.deepEqual([log.a.setAside, log.a.inputs.length], [undefined, 21]);
    assertRepeatable(log);
  });

  it('gets the fault first, however far one input has taken it past maxInstanceBytes', () => {
    const log = new Conversation({ maxInstanceBytes: 1000 });
    log.talk(1, { ...NO_STATE, body: 5000 });
    log.output(LISTEN);
    assert.deepEqual([log.lastInput.fault, log.a.setAside], ['historyTooLong', undefined]);
    assert.match(log.events()[0].message, /has 5010 bytes to replay, and maxInstanceBytes is 1000/);
  });

  it('hears the outcome of a call that is under way before it gets the fault', () => {
    const log = new Conversation({ maxReplaySteps: 4 });
    log.talk(2, NO_STATE);
    log.output(callOf('pay'), LISTEN).send().output(LISTEN);
    assert.equal(log.a.inputs.length, 4);
    log.attempt('a', 'pay').result('a', 'pay', 'answered');
    assert.equal(log.lastInput.outcome.kind, 'reply');
    assert.equal(log.output(LISTEN).lastInput.fault, 'historyTooLong');
  });

  for (const [kind, start, last] of [
    ['stepped', {}, [AWAIT_CALLS]],
    ['straight', { service: 'order', operation: 'post' }, []],
  ]) {
    it(`makes no further call but those that compensate, if it is ${kind}`, () => {
      const log = new Conversation({ maxReplaySteps: 4 }, start);
      for (const call of ['1', '2', '3'])
        log
          .output(callOf(call), ...last)
          .attempt('a', call)
          .result('a', call, 'answered');
      log.output(callOf('4'), ...last);
      assert.deepEqual([log.call('a', '4').attempts, log.lastInput.outcome.fault], [[], 'historyTooLong']);
      assert.equal(log.output(callOf('undo'), ...last).call('a', 'undo').state, 'ready');
      assertRepeatable(log);
    });
  }

  it('is set aside if it only ever sends one-way calls', () => {
    const log = new Conversation({ maxReplaySteps: 3 }, { service: 'order', operation: 'post' });
    for (let call = 1; call <= 6; call++) log.output(callOf(String(call), true));
    assert.deepEqual(log.eventTypes(), ['historyLong', 'setAside']);
  });

  it('is spared by a state that comes at the very limit', () => {
    const log = new Conversation({ maxReplaySteps: 4 });
    log.talk(3, NO_STATE);
    log.output(callOf('pay'), { kind: 'state', state: Buffer.from('state') }, AWAIT_CALLS);
    assert.deepEqual([log.call('a', 'pay').state, log.eventTypes()], ['ready', ['historyLong']]);
  });

  it('is only reported if its unit is of the first format', () => {
    const log = new Conversation({ maxReplaySteps: 4, maxInstanceBytes: 50 }, { format: 1 });
    log.talk(20);
    assert.deepEqual([log.a.inputs.length, log.lastInput.kind, log.eventTypes()], [21, 'request', ['historyLong']]);
    assert.equal(refusalOfBytes(log.state, requestOfSize(closeOf('a'), 'more', 500)), undefined);
  });
});

describe('the limits in bytes', () => {
  const starting = (sizeBytes) => requestOfSize({ ...closeOf('b'), operation: 'open' }, 'b', sizeBytes);
  const continuing = (sizeBytes) => requestOfSize(closeOf('a'), 'more', sizeBytes);

  it('refuse a request that would overfill its instance, and no other', () => {
    const log = new Conversation({ maxInstanceBytes: 1000 });
    log.talk(1, { ...NO_STATE, body: 400 });
    const refusals = [continuing(589), continuing(590), starting(999), starting(1000)].map((request) =>
      refusalOfBytes(log.state, request),
    );
    assert.deepEqual(refusals, [undefined, 'instanceFull', undefined, 'instanceFull']);
    log.talk(1);
    assert.equal(refusalOfBytes(log.state, continuing(900)), undefined, 'a saved state makes room');
  });

  it('refuse new instances and unmatched requests in a full group, until an open instance ends', () => {
    const log = new Conversation({ maxOpenBytes: 1000 });
    log.talk(1, { body: 400 });
    const unmatched = requestOfSize(closeOf('nobody'), 'unmatched', 500);
    log.write({ kind: 'request', request: unmatched, madeAt: log.now }).restart();
    const refusals = [starting(90), starting(91), unmatched, continuing(5000)].map((request) =>
      refusalOfBytes(log.state, request),
    );
    assert.deepEqual(refusals, [undefined, 'groupFull', 'groupFull', undefined]);
    log.output({ kind: 'end', how: 'completed' });
    assert.equal(refusalOfBytes(log.state, starting(500)), undefined);
  });
});
