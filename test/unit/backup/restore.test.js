import assert from 'node:assert/strict';
import { existsSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { digestOf } from '../../../dist/common/digest.js';
import { LocalRestore } from '../../../dist/compose/up/restore.js';
import { addressOf } from '../../../dist/coordinator/addresses.js';
import { restoreInto } from '../../../dist/coordinator/backup/restore.js';
import { fold } from '../../../dist/coordinator/fold/fold.js';
import { beginIncarnation } from '../../../dist/coordinator/incarnation.js';
import { State } from '../../../dist/coordinator/state.js';
import { openStore } from '../../../dist/coordinator/store/store.js';
import { FakeStore } from '../../simulator/fakes/store.js';
import { manifestOf } from '../../simulator/toys.js';
import { backupOf } from '../../support/backups.js';
import { filesIn, keyringOf, newKey, sightingsOf } from '../../support/keys.js';
import { scratchFolder } from '../../support/scratch.js';
import { Transcript } from '../../support/transcript.js';

const BLOB = Buffer.from('a large payload');
const OLD_GATEWAY = 'http://old.test';

/** A backup of a group at level 1, in which the call of order `a` is about to be sent. */
async function backupFile(header, settings, key) {
  const log = new Transcript(settings, { level: 1 });
  log.write({ kind: 'announce', peer: 'old.test:1', gateway: OLD_GATEWAY, admin: 'http://old.test:2', labels: {} });
  const store = new FakeStore();
  const state = new State(store);
  for (const record of log.order('a', [['unsafe']]).agree('a').records) fold(state, record, 0);
  state.checkpoint();
  const snapshot = store.snapshot();
  const pages = [];
  for (let page; (page = snapshot.nextPage(500)).length > 0;) pages.push(page);
  const file = join(scratchFolder('backup'), 'shop.backup');
  writeFileSync(file, await backupOf({ key, pages, blobs: [BLOB], header: { position: state.position, ...header } }));
  return file;
}

describe('a restore', () => {
  let folder, dataDir;
  const restore = (file, finish) => restoreInto(dataDir, { file, members: ['x'], id: 'new', now: 2_000_000 }, finish);
  const planOf = async (header, wishes) =>
    (await LocalRestore.prepare({ file: await backupFile(header) }, { state: dataDir, say() {}, ...wishes })).plan;
  beforeEach(() => {
    folder = scratchFolder('restore');
    dataDir = join(folder, 'x', 'data');
  });

  it('leaves no gap in the numbers of a stateful service that has had no request yet', () => {
    const log = new Transcript();
    log.change({
      kind: 'deploy',
      manifest: { ...manifestOf('v2'), replicated: { mode: 'stateful', snapshots: false } },
      bundle: BLOB,
    });
    const store = new FakeStore();
    const state = new State(store);
    for (const record of log.records) fold(state, record, 0);
    state.checkpoint();
    beginIncarnation(store, { cause: 'restore', id: 'new', now: 2_000_000, members: ['x'] });
    assert.equal(new State(store).group.nextInstance, 1);
  });

  it('seals the store with the first key, whichever the backup has, and writes nothing with a wrong one', async () => {
    const [first, older] = [newKey(), newKey()];
    const restoring = { file: await backupFile({}, {}, older), members: ['x'], id: 'new', now: 2_000_000 };
    await assert.rejects(restoreInto(dataDir, { ...restoring, keys: keyringOf(first) }), { code: 'wrong-key' });
    assert.ok(!existsSync(dataDir));
    await restoreInto(dataDir, { ...restoring, keys: keyringOf(first, older) });
    assert.deepEqual(sightingsOf([String(BLOB), OLD_GATEWAY], filesIn(dataDir)), []);
    const store = openStore(dataDir, { keys: keyringOf(first) });
    assert.deepEqual([new State(store).instances.size, await store.getBlob(digestOf(BLOB))], [1, BLOB]);
    store.close();
  });

  it('makes a store with the blobs, the new members, paused partners and the open call in doubt', async () => {
    assert.deepEqual((await restore(await backupFile())).callsInDoubt, ['1/0.0']);
    const store = openStore(dataDir);
    const { level, group } = new State(store);
    assert.deepEqual([level, group.members.map(({ id }) => id), group.paused], [2, ['x'], { allBut: [] }]);
    assert.deepEqual(await store.getBlob(digestOf(BLOB)), BLOB);
    store.close();
  });

  it("keeps a call to the old gateway's address in the group, if it is for a service of the group", async () => {
    await restore(await backupFile());
    const store = openStore(dataDir);
    const state = new State(store);
    const instance = state.instances.get(1);
    const destinationOf = (service) => {
      const call = { ...instance.calls.get('0.0'), address: `${OLD_GATEWAY}/ode/processes/${service}` };
      return addressOf(state, { instance, call }, 'http://new.test');
    };
    assert.equal(destinationOf('booking'), 'http://new.test/ode/processes/booking');
    assert.equal(destinationOf('other').kind, 'refused');
    store.close();
  });

  it('leaves nothing behind when the members are too few, or the log cannot be made', async () => {
    await assert.rejects(restore(await backupFile({}, { voteThreshold: 3 })), { code: 'refused' });
    assert.deepEqual(readdirSync(folder), []);
    mkdirSync(dataDir, { recursive: true });
    await assert.rejects(
      restore(await backupFile(), () => Promise.reject(new Error('no quorum'))),
      /no quorum/,
    );
    assert.deepEqual(readdirSync(dataDir), []);
  });

  it('leaves a data folder that is not empty as it is', async () => {
    mkdirSync(dataDir, { recursive: true });
    writeFileSync(join(dataDir, 'store.db'), '');
    await assert.rejects(restore(await backupFile()), { code: 'state-not-empty' });
    assert.ok(existsSync(join(dataDir, 'store.db')));
  });

  it('gives a local group the stubs, the kind and the time zone that its instances need', async () => {
    assert.deepEqual((await planOf({ stubRules: {} })).stubs, {});
    assert.equal((await planOf({})).stubs, undefined);
    await assert.rejects(planOf({ service: 'stateful' }), /Add --service stateful/);
    const openIn = (format) => ({
      units: [{ unit: 'shop', version: 'v1', state: 'active', format, openInstances: 1 }],
    });
    assert.deepEqual([(await planOf(openIn(1))).timeZone, (await planOf(openIn(2))).timeZone], [undefined, 'Etc/UTC']);
  });
});
