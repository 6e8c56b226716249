import assert from 'node:assert/strict';
import { appendFileSync, cpSync } from 'node:fs';
import { join } from 'node:path';
import { bookmarkOf, misfitOf } from '../../../dist/coordinator/bookmark.js';
import { messageIdOf } from '../../../dist/coordinator/delivery.js';
import { recordCodec } from '../../../dist/coordinator/entries.js';
import { fold } from '../../../dist/coordinator/fold/fold.js';
import { beginIncarnation, unopenedIncarnationOf } from '../../../dist/coordinator/incarnation.js';
import { State } from '../../../dist/coordinator/state.js';
import { openStore } from '../../../dist/coordinator/store/store.js';
import { FakeStore } from '../../simulator/fakes/store.js';
import { scratchFolder } from '../../support/scratch.js';
import { Transcript } from '../../support/transcript.js';

const BEGINNING = { cause: 'restore', id: 'second', now: 2_000_000, members: ['r1', 'r2', 'r3'] };

/** A store whose journal holds the whole transcript. */
function storeOf(log) {
  const store = new FakeStore();
  log.records.forEach((record, position) => store.journal.add(position, recordCodec.encode(record)));
  return store;
}

/** The transcript goes on in the next incarnation, under a leader and with its partners resumed. */
function restore(log, beginning) {
  const store = storeOf(log);
  beginIncarnation(store, { ...BEGINNING, ...beginning });
  log.state = new State(store);
  log.wasPaused = log.state.group.paused !== undefined;
  return log.write({ kind: 'epoch', number: 2 }).change({ kind: 'resumePartners' });
}

const idOf = (log, id, call) => messageIdOf(log.state, log.instance(id), log.call(id, call));
const threeCalls = (options) => new Transcript({}, options).order('a', [['unsafe'], ['idempotent'], ['verifiable']]);
const statesOf = (log, id) => log.calls(id).map(({ state }) => state);
const attemptAll = (log, id) => ['0.0', '1.0', '2.0'].reduce((_, call) => log.attempt(id, call), log);

describe('a new incarnation', () => {
  for (const level of [1, 2]) {
    it(`from level ${level}, holds an unsafe call, repeats an idempotent one and asks about a verifiable one`, () => {
      const log = threeCalls({ level }).agree('a');
      const before = idOf(log, 'a', '1.0');
      attemptAll(restore(log), 'a');
      assert.deepEqual([log.wasPaused, log.state.level], [true, 2]);
      assert.deepEqual(statesOf(log, 'a'), ['doubt', 'sending', 'verifying']);
      assert.equal(idOf(log, 'a', '1.0'), before);
    });
  }

  it('holds back calls that a restored instance makes only later, and none of a new one', () => {
    const log = restore(threeCalls())
      .agree('a')
      .order('b', [['unsafe']])
      .agree('b');
    assert.deepEqual(statesOf(attemptAll(log, 'a'), 'a'), ['doubt', 'sending', 'verifying']);
    assert.deepEqual(statesOf(log, 'b'), ['ready']);
    assert.ok(log.instance('b').number > 1_000_000_000);
  });

  it('holds even an idempotent call of an instance that starts from a restored request', () => {
    const log = new Transcript().change({ kind: 'undeploy', unit: 'shop' }).order('a', [['idempotent']]);
    restore(log).deploy('v2').agree('a');
    assert.deepEqual(statesOf(log, 'a'), ['doubt']);
  });

  it('needs no pause and no doubt when nothing was lost', () => {
    const log = attemptAll(restore(threeCalls().agree('a'), { cause: 'recover', lostNothing: true }), 'a');
    assert.deepEqual([log.wasPaused, ...statesOf(log, 'a')], [false, 'sending', 'sending', 'sending']);
  });

  for (const whose of [{}, { partner: 'unsafe' }, { instance: 1 }]) {
    it(`releases ${JSON.stringify(whose)}, but no call whose own attempt may have arrived`, () => {
      const log = new Transcript().order('a', [['unsafe', 'unsafe'], ['unsafe']]).agree('a');
      restore(log.attempt('a', '1.0').result('a', '1.0', 'lost')).change({ kind: 'release', ...whose });
      assert.deepEqual(statesOf(log, 'a'), ['ready', 'doubt']);
      log.attempt('a', '0.0').result('a', '0.0', 'answered').agree('a');
      assert.equal(log.call('a', '0.1').state, 'ready');
    });
  }

  it('changes nothing in a dry run, and can be told from one whose log has been used', () => {
    const store = storeOf(threeCalls().agree('a'));
    assert.deepEqual(beginIncarnation(store, { ...BEGINNING, dryRun: true }).callsInDoubt, ['1/0.0']);
    assert.equal(store.position(), 0);
    beginIncarnation(store, BEGINNING);
    const state = new State(store);
    assert.equal(unopenedIncarnationOf(state).number, 2);
    fold(state, { by: 'r1', at: 0, entries: [] }, 0);
    assert.equal(unopenedIncarnationOf(state), undefined);
  });
});

describe('a bookmark', () => {
  const [own, other] = [1, 2].map((at) => recordCodec.encode({ by: 'r1', at: 2_000_000 + at, entries: [] }));
  const { state } = new Transcript();
  fold(state, recordCodec.decode(own), own.length);
  const codeAt = (log) => misfitOf(bookmarkOf(state), log)?.code;

  it('fits its own log, also one that has been cut past it', () => {
    assert.equal(codeAt({ first: 0, recordBefore: own }), undefined);
    assert.equal(codeAt({ first: state.position + 1 }), undefined);
  });

  it('fits no log that is missing, shorter, of another history or of another incarnation', () => {
    const logs = [undefined, { first: 0 }, { first: 0, recordBefore: other }];
    assert.deepEqual(logs.map(codeAt), ['log-lost', 'log-lost', 'log-diverged']);
    assert.equal(codeAt({ first: 10_000, incarnation: { id: 'second', number: 2 } }), 'log-replaced');
  });
});

describe("a store's journal", () => {
  const records = ['a', 'b', 'c'].map((text) => Buffer.from(text));

  function filled() {
    const folder = scratchFolder('journal');
    const store = openStore(folder);
    store.journal.vouch();
    store.journal.add(0, records[0]);
    store.commit(1, [], []);
    for (const position of [1, 2, 1, 2]) store.journal.add(position, records[position]);
    store.close();
    return folder;
  }

  function read(folder) {
    const store = openStore(folder);
    const found = store.journal.read(store.position());
    store.close();
    return found;
  }

  it('holds the records since the checkpoint, and is whole', () => {
    assert.deepEqual(read(filled()), { records: records.slice(1), isWhole: true });
  });

  it('keeps its records, but proves nothing, in a copy or after a torn write', () => {
    const [folder, copy] = [filled(), scratchFolder('copy')];
    cpSync(folder, copy, { recursive: true });
    appendFileSync(join(folder, 'journal'), 'torn');
    for (const each of [copy, folder]) assert.deepEqual(read(each), { records: records.slice(1), isWhole: false });
  });
});
