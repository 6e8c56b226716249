import assert from 'node:assert/strict';
import { recordCodec } from '../../../dist/coordinator/entries.js';
import { fold } from '../../../dist/coordinator/fold/fold.js';
import { State } from '../../../dist/coordinator/state.js';
import { openStore } from '../../../dist/coordinator/store/store.js';
import { Disk, FakeStore } from '../../simulator/fakes/store.js';
import { Random } from '../../simulator/random.js';
import { recordedLogs } from '../../support/recorded-logs.js';
import { scratchFolder } from '../../support/scratch.js';

const HOUR_MS = 3_600_000;

function opened(store) {
  const state = new State(store);
  while (!state.digests.read(1000));
  return state;
}

const digestOf = (state) => state.digests.latest[0].digest;

function step(state, change) {
  change(state.tables);
  state.position += 1;
  state.checkpoint();
}

describe("a state's digest", () => {
  for (const level of [1, 2]) {
    it(`is the same at level ${level}, however a replica checkpoints, restarts and reads its store`, () => {
      const random = new Random(level);
      let compared = 0;
      for (const { name, records } of recordedLogs(level)) {
        const store = new FakeStore();
        const steady = opened(new FakeStore());
        let other = new State(store);
        const expected = new Map();
        for (const record of records) {
          for (const state of [steady, other]) fold(state, recordCodec.decode(record), record.length);
          steady.checkpoint();
          expected.set(steady.position, digestOf(steady));
          other.digests.read(3);
          if (random.chance(0.3)) other.mark();
          if (random.chance(0.7)) continue;
          other.checkpoint();
          store.expire(other.group.clock, 2);
          for (const { position, digest } of other.digests.latest) assert.equal(digest, expected.get(position), name);
          compared += other.digests.latest.length;
          if (random.chance(0.1)) other = new State(store);
        }
        assert.equal(new Set(expected.values()).size, records.length, 'every record changes the digest');
      }
      assert.ok(compared > 500, `only ${compared} digests were compared`);
    });
  }

  it('never changes for a released level, since releases in one group compare it', () => {
    const state = opened(new FakeStore());
    for (const record of recordedLogs(1).at(-1).records) fold(state, recordCodec.decode(record), record.length);
    state.checkpoint();
    assert.deepEqual(state.digests.latest, [{ position: 66, digest: '5ccb1cb52fc10458' }]);
  });

  it('covers a row until shortly before it expires, whenever the disk deletes it', () => {
    const disks = [new Disk(), new Disk(), new Disk()];
    const states = disks.map((disk) => opened(new FakeStore(disk)));
    states.forEach((state, index) => step(state, ({ keptBlobs }) => keptBlobs.put('b', index >> 1, HOUR_MS)));
    assert.notEqual(digestOf(states[0]), digestOf(states[2]));

    for (const state of states) step(state, () => (state.group.clock = HOUR_MS + 1));
    assert.equal(new FakeStore(disks[0]).expire(HOUR_MS + 1, 10), 1);
    for (const state of states) step(state, ({ keptBlobs }) => keptBlobs.put('b', 7, 5 * HOUR_MS));
    assert.equal(new Set([...states, opened(new FakeStore(disks[1]))].map(digestOf)).size, 1);
  });

  describe('of a large store', () => {
    function large(level) {
      const disk = new Disk();
      const state = opened(new FakeStore(disk));
      if (level > 1) state.group.level = level;
      const message = { method: 'POST', path: '', headers: {}, body: Buffer.alloc(1_000_000) };
      step(state, ({ history, keptBlobs }) => {
        for (let key = 0; key < 90; key++) history.put(String(key), { kind: 'request', at: 0, message });
        keptBlobs.put('brief', 1, HOUR_MS);
      });
      step(state, ({ keptBlobs }) => keptBlobs.put('lasting', 2, 5 * HOUR_MS));
      step(state, () => (state.group.clock = 2 * HOUR_MS));
      return { disk, state };
    }

    it('is known at once after a restart, and a slow reading still finds a lost row', () => {
      const { disk, state } = large(2);
      disk.rows.delete([...disk.rows.keys()].find((key) => key.endsWith('lasting')));
      const restarted = new State(new FakeStore(disk));
      assert.deepEqual([digestOf(restarted), restarted.digests.hasBeenRead], [digestOf(state), false]);
      const paces = new Set();
      while (!restarted.digests.read(100)) paces.add(restarted.digests.mayReadSlowly);
      assert.deepEqual([...paces], [false, true]);
      assert.notEqual(digestOf(restarted), digestOf(state));
    });

    it('is not taken from sums of another position', () => {
      const { disk } = large(2);
      disk.position += 1;
      assert.equal(new State(new FakeStore(disk)).digests.isKnown, false);
    });

    it('is not stored at level 1', () => {
      assert.equal(new State(new FakeStore(large(1).disk)).digests.isKnown, false);
    });
  });

  it('follows writes on both sides of a reading, in the order of keys that the real store has', () => {
    const store = openStore(scratchFolder('store'));
    const keys = ['a', '\uff21', '\u{1f600}', '\u{1f601}'];
    const state = new State(store);
    step(state, ({ keptBlobs }) => keys.forEach((key) => keptBlobs.put(key, 0)));
    for (let round = 1; !state.digests.read(1); round++) {
      step(state, ({ keptBlobs }) => keys.forEach((key) => keptBlobs.put(key, round)));
    }
    assert.equal(digestOf(state), digestOf(opened(store)));
    store.close();
  });
});
