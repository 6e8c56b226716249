import assert from 'node:assert/strict';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { recordCodec } from '../../../dist/coordinator/entries.js';
import { fold } from '../../../dist/coordinator/fold/fold.js';
import { forgetPast, nextTidyOf } from '../../../dist/coordinator/fold/tidy.js';
import { traceAt } from '../../../dist/coordinator/fold/traces.js';
import { beginIncarnation } from '../../../dist/coordinator/incarnation.js';
import { TimerIndex } from '../../../dist/coordinator/instances/timer-index.js';
import { instancesCorrelatedBy } from '../../../dist/coordinator/search/search.js';
import { State } from '../../../dist/coordinator/state.js';
import { openStore } from '../../../dist/coordinator/store/store.js';
import { FakeStore } from '../../simulator/fakes/store.js';
import { Random } from '../../simulator/random.js';
import { closeOf, postOf, replyOf, requestOf } from '../../simulator/toys.js';
import { recordedLogs } from '../../support/recorded-logs.js';
import { scratchFolder } from '../../support/scratch.js';
import { assertNoInstanceRows, contentsOf } from '../../support/state-contents.js';
import { Transcript } from '../../support/transcript.js';

const DAY_MS = 24 * 3_600_000;
const BLOB = { blob: 'b'.repeat(64), size: 300_000 };
const UPGRADE = { kind: 'change', id: 'upgrade', actor: 'operator', change: { kind: 'upgrade', level: 2 } };

/** A founded group on a real store, which counts what is read and written. Its instances give the outputs they are told to. */
class Group {
  cost = { reads: 0, rows: 0, bytes: 0 };
  now = 1_000_000;
  #store = openStore(scratchFolder('store'));

  constructor(level = 2) {
    const [get, commit] = [this.#store.get.bind(this.#store), this.#store.commit.bind(this.#store)];
    this.#store.get = (...parameters) => (this.cost.reads++, get(...parameters));
    this.#store.commit = (position, put, remove) => {
      this.cost.rows += put.length + remove.length;
      for (const { value } of put) this.cost.bytes += value.length;
      commit(position, put, remove);
    };
    this.state = new State(this.#store);
    for (const record of new Transcript({}, { level }).records) fold(this.state, record, 0);
  }

  close() {
    this.#store.close();
  }

  write(...entries) {
    fold(this.state, recordCodec.decode(recordCodec.encode({ by: 'r1', at: this.now, entries })), 0);
    this.state.takeNotices();
  }

  restart() {
    this.state.checkpoint();
    this.state = new State(this.#store);
  }

  /** Begins a new incarnation from the last checkpoint. */
  restore(id) {
    beginIncarnation(this.#store, { cause: 'restore', id, now: this.now, members: ['r1', 'r2', 'r3'] });
    this.state = new State(this.#store);
  }

  /** What some work costs, with a checkpoint of its own. */
  costOf(work) {
    this.state.checkpoint();
    this.cost = { reads: 0, rows: 0, bytes: 0 };
    work();
    this.state.checkpoint();
    return { ...this.cost };
  }

  request(id, key, operation, body) {
    const request = requestOf({ ...closeOf(key), operation }, { id }, { oneWay: true });
    this.write({ kind: 'request', request: { ...request, message: { ...request.message, body } }, madeAt: this.now });
  }

  output(instance, ...effects) {
    const { steps } = this.state.instances.get(instance);
    const output = { key: `step ${steps}`, after: steps > 0 ? [`step ${steps - 1}`] : [], digest: 'digest', effects };
    this.write({ kind: 'output', instance, output, voters: ['r1', 'r2'] });
  }

  /** Starts the next instance, and returns its number. */
  open(key, { body = Buffer.alloc(1000), effects = [], timers = [] } = {}) {
    const number = this.state.group.nextInstance;
    this.request(`open ${key}`, key, 'open', body);
    this.output(number, ...effects, waitsOf(key, timers));
    return number;
  }

  step(number, key, { body = Buffer.alloc(1000), last = waitsOf(key) } = {}) {
    this.request(`${key} ${this.state.instances.get(number).steps}`, key, 'close', body);
    this.output(number, last);
  }

  /** Returns the cost of each round. */
  tidy() {
    const costs = [];
    for (let entry; (entry = nextTidyOf(this.state));) costs.push(this.costOf(() => this.write(entry, entry)));
    return costs;
  }
}

const waitsOf = (key, timers = []) => ({
  kind: 'waits',
  listens: [{ ...closeOf(key), wait: 'w' }],
  timers,
  expects: [],
});
const callOf = (call) => ({
  kind: 'call',
  call,
  partner: 'unsafe',
  operation: 'ask',
  oneWay: false,
  request: postOf('x'.repeat(1000)),
});
const answerOf = (instance, call) => ({
  kind: 'result',
  instance,
  call,
  number: 1,
  result: { kind: 'answered', reply: replyOf(call) },
});
const END = { kind: 'end', how: 'completed' };

describe("an instance's rows", () => {
  let group;
  const found = (level) => (group = new Group(level));
  afterEach(() => group.close());

  function converse(steps) {
    const number = found().open('a');
    for (let step = 0; step < steps; step++) group.step(number, 'a');
    return number;
  }

  it('cost a step the same however long its past is, after a restart and at its end too', () => {
    const number = converse(1);
    const early = group.costOf(() => group.step(number, 'a'));
    for (let step = 0; step < 1000; step++) group.step(number, 'a');
    group.restart();
    for (const last of [waitsOf('a'), END]) {
      const late = group.costOf(() => group.step(number, 'a', { last }));
      for (const [what, amount] of Object.entries(late)) assert.ok(amount <= 1.5 * early[what], `${amount} ${what}`);
    }
    assert.equal(group.state.instances.size, 0);
  });

  it('change one at a time among 2,000 parallel calls, whose outcomes keep their order', () => {
    const ids = Array.from({ length: 2000 }, (_, index) => `call ${index}`);
    const effects = ids.slice(0, 500).map(callOf);
    const number = found().open('a', { effects });
    for (let from = 500; from < ids.length; from += 500) {
      group.request(`more ${from}`, 'a', 'close', Buffer.alloc(0));
      group.output(number, ...ids.slice(from, from + 500).map(callOf), waitsOf('a'));
    }
    group.restart();
    const { calls } = group.state.instances.get(number);
    assert.deepEqual(
      Array.from(calls.open(), ({ call }) => call),
      ids,
    );
    assert.deepEqual(calls.get('call 7').request, callOf('call 7').request);
    group.write(...ids.slice(0, 1000).map((id) => answerOf(number, id)));
    const { rows, bytes } = group.costOf(() => group.write(answerOf(number, 'call 1000')));
    assert.ok(rows < 10 && bytes < 3000, `${rows} rows, ${bytes} bytes`);
    assert.equal(group.state.openCalls.count({ partner: 'unsafe', state: 'ready' }), 999);

    group.restart();
    for (let step = 0; step < 20; step++) group.output(number, waitsOf('a'));
    const { inputs, inbox } = group.state.instances.get(number);
    assert.deepEqual(
      [inputs.at(inputs.length - 1).call, inbox.first.input.call, inbox.length],
      ['call 20', 'call 21', 980],
    );
  });

  for (const level of [1, 2]) {
    it(`leave memory at rest at level ${level}, and the instance is still found, timed and woken`, async () => {
      setFlagsFromString('--expose-gc');
      const number = found(level).open('a', { body: BLOB, timers: [{ wait: 't', dueAt: 9 * DAY_MS }] });
      group.open('b');
      group.step(number, 'a', { last: waitsOf('renamed', [{ wait: 't', dueAt: 5 * DAY_MS }]) });
      group.state.checkpoint();
      const reference = new WeakRef(group.state.instances.get(number));
      await nextTurn();
      runInNewContext('gc')();
      assert.equal(reference.deref(), undefined);

      for (const change of [() => undefined, () => group.restart()]) {
        change();
        const { instances } = group.state;
        assert.deepEqual([...instances.awake()], []);
        assert.deepEqual(
          [instances.timers.first, [...instances.blobs()]],
          [{ instance: number, dueAt: 5 * DAY_MS }, [BLOB]],
        );
        assert.deepEqual(
          ['open a', 'a 1', 'open c'].map((id) => instances.takerOf(id)),
          [number, number, undefined],
        );
        const correlated = ['a', 'renamed', 'c'].map((value) => instancesCorrelatedBy(group.state, value, 5));
        assert.deepEqual([correlated, instances.inputBytes], [[[number], [number], []], BLOB.size + 2000]);
      }
      group.step(number, 'renamed', { last: END });
      assert.deepEqual([...group.state.instances.newestFirst()], [number + 1]);
      assert.deepEqual([group.state.instances.timers.first, [...group.state.instances.blobs()]], [undefined, []]);
    });
  }

  it('are cleared away in bounded rounds after a long life, while its trace stays until it expires', () => {
    const number = converse(600);
    group.step(number, 'a', { body: BLOB, last: END });
    const trace = traceAt(group.state, number);
    assert.deepEqual([trace.inputs.length, trace.outputs.length, trace.ended.how], [602, 602, 'completed']);
    assert.deepEqual(instancesCorrelatedBy(group.state, 'a', 5), [number]);
    const costs = group.tidy();
    assert.ok(costs.length > 2 && costs.every(({ rows }) => rows < 1500), JSON.stringify(costs));
    assertNoInstanceRows(group.state);
    assert.deepEqual([traceAt(group.state, number), instancesCorrelatedBy(group.state, 'a', 5)], [trace, [number]]);

    group.now += DAY_MS;
    group.write();
    assert.deepEqual([traceAt(group.state, number), group.state.tables.trail.scan({ limit: 1 })], [undefined, []]);
  });

  it('can all be forgotten at once, while they are being cleared away', () => {
    const number = converse(600);
    group.step(number, 'a', { last: END });
    group.write(nextTidyOf(group.state));
    assert.equal(forgetPast(group.state, number).length, 602);
    assertNoInstanceRows(group.state);
    assert.deepEqual(group.state.tables.trail.scan({ limit: 1 }), []);
  });

  it('can lose their older steps but the first', () => {
    const number = converse(10);
    group.state.instances.get(number).past.dropBefore(8);
    group.request('last', 'a', 'close', Buffer.alloc(0));
    group.restart();
    const { inputs, outputs } = group.state.instances.get(number);
    assert.deepEqual([inputs.bytes, inputs.at(7), outputs.areAllKept], [4000, undefined, false]);
    assert.deepEqual(
      [0, 1, 7, 8].map((step) => outputs.has(`step ${step}`)),
      [true, false, false, true],
    );
    group.output(number, END);
    const trace = traceAt(group.state, number);
    assert.deepEqual(
      [trace.inputs.map(({ name }) => name), trace.omitted],
      [['open a', 'a 8', 'a 9', 'a 10', 'last'], 14],
    );
    assertNoInstanceRows(group.state);
  });

  for (const level of [1, 2]) {
    it(`of level ${level} are not written again for a restore, nor for the release of all`, () => {
      found(level);
      const numbers = Array.from({ length: 50 }, (_, index) => group.open(`k${index}`));
      const marksOf = (number) => [group.state.instances.get(number).nonce, group.state.instances.get(number).restored];
      const change = (id, fields) =>
        group.write({ kind: 'change', id, actor: 'operator', change: { kind: 'release', ...fields } });
      assert.ok(group.costOf(() => group.restore('second')).rows < 5);
      change('one', { instance: numbers[0] });
      group.restart();
      assert.deepEqual(
        [marksOf(numbers[0]), marksOf(numbers[1]), group.state.instances.restored.size],
        [['nonce', undefined], ['nonce', 'resumed'], 49],
      );
      assert.ok(group.costOf(() => change('all', {})).rows < 5);
      const later = group.open('later');
      group.restart();
      assert.deepEqual(
        [marksOf(numbers[1]), marksOf(later), group.state.instances.restored.size],
        [['nonce', undefined], [undefined, undefined], 0],
      );
      group.state.checkpoint();
      group.restore('third');
      assert.deepEqual(
        [marksOf(numbers[0]), marksOf(later)],
        [
          ['nonce', 'resumed'],
          ['second', 'resumed'],
        ],
      );
    });
  }

  it('are made from the whole rows of level 1 in bounded rounds, and lose nothing', () => {
    found(1);
    const numbers = Array.from({ length: 200 }, (_, index) =>
      group.open(`k${index}`, { body: Buffer.alloc(100_000, index) }),
    );
    const traces = numbers.map((number) => traceAt(group.state, number));
    group.restart();
    group.write(UPGRADE);
    const costs = group.tidy();
    assert.ok(costs.length > 4 && costs.every(({ bytes }) => bytes < 5_000_000), JSON.stringify(costs));
    group.restart();
    assert.deepEqual(group.state.tables.wholeInstances.scan({ limit: 1 }), []);
    assert.deepEqual(
      numbers.map((number) => traceAt(group.state, number)),
      traces,
    );
    assert.deepEqual(
      group.state.instances.get(numbers[77]).inputs.at(0).request.message.body,
      Buffer.alloc(100_000, 77),
    );
  });
});

describe('a store of level 1', () => {
  it('gives the same rows and digests wherever the level rises, however a replica checkpoints and crashes', () => {
    const random = new Random(18);
    let split = 0;
    for (const { name, records } of recordedLogs(1)) {
      const log = records.slice(0, 150).map((record) => recordCodec.decode(record));
      const at = 1 + Math.floor(random.between(0.3, 0.95) * log.length);
      const recordOf = (entry) => ({ by: 'r1', at: 0, entries: [entry] });
      log.splice(at, 0, recordOf(UPGRADE));
      log.splice(at + 2, 0, recordOf({ kind: 'tidy', round: 0 }));
      const store = new FakeStore();
      const steady = new State(new FakeStore());
      let other = new State(store);
      const step = (state) => fold(state, recordCodec.decode(recordCodec.encode(log[state.position])), 0);
      while (steady.position < log.length) {
        const whole = steady.instances.whole.size;
        step(steady);
        if (steady.level === 2) split += whole - steady.instances.whole.size;
        if (random.chance(0.2)) other = new State(store);
        while (other.position < steady.position) step(other);
        if (random.chance(0.4)) other.checkpoint();
        if (steady.position !== at + 3 && steady.position !== log.length) continue;
        const digests = [steady, other].map((state) => {
          state.checkpoint();
          while (!state.digests.read(1000));
          return state.digests.latest[0];
        });
        assert.deepEqual([contentsOf(other), digests[1]], [contentsOf(steady), digests[0]], name);
      }
    }
    assert.ok(split > 30, `only ${split} rows were split`);
  });
});

describe('the index of timers', () => {
  it('gives the due ones in order, whatever is set, moved and removed', () => {
    const random = new Random(1);
    const [index, model] = [new TimerIndex(), new Map()];
    for (let round = 0; round < 3000; round++) {
      const [instance, dueAt] = [
        Math.floor(random.between(0, 100)),
        random.chance(0.7) ? Math.floor(random.between(0, 50)) : undefined,
      ];
      index.set(instance, dueAt);
      model.set(instance, dueAt);
      const due = [...model].filter(([, at]) => at <= 25).sort(([a, aAt], [b, bAt]) => aAt - bAt || a - b);
      if (round % 10 === 0) assert.deepEqual(index.due(25, 20).map(Object.values), due.slice(0, 20));
    }
  });
});
