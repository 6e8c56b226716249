import assert from 'node:assert/strict';
import { cpSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import Database from 'better-sqlite3';
import { digestOf } from '../../../dist/common/digest.js';
import { HIDDEN_PARTS } from '../../../dist/coordinator/sealing/row-names.js';
import { State } from '../../../dist/coordinator/state.js';
import { StoreDigest } from '../../../dist/coordinator/store-digest.js';
import { toColumns } from '../../../dist/coordinator/store/database.js';
import { openSealedStore } from '../../../dist/coordinator/store/seal-in-place.js';
import { setStoreAside } from '../../../dist/coordinator/store/set-aside.js';
import { openStore } from '../../../dist/coordinator/store/store.js';
import { openTables, Table } from '../../../dist/coordinator/tables.js';
import { parseGroupKeys } from '../../../dist/proxy/config/group-key.js';
import { z } from 'zod';
import { filesIn, keyringOf, newKey, sightingsOf } from '../../support/keys.js';
import { recordingLogger } from '../../support/logger.js';
import { scratchFolder } from '../../support/scratch.js';

const [ONE, TWO] = [newKey(), newKey()];
const BLOB = Buffer.alloc(3_000_000, 'large-payload ');
const MARKERS = ['small-payload', 'large-payload', 'journal-payload', 'order-7', digestOf(BLOB), digestOf('customer')];
const row = (table, key, text = 'small-payload') => ({ table, key, value: Buffer.from(text) });
const ROWS = [
  row('trace', '1'),
  ...Array.from({ length: 250 }, (_, number) => row('receipt', `order-${number}/ä`)),
  ...['1', '2', '3'].map((number) => row('correlation', `${digestOf('customer')}/${number}`)),
];
const byKey = (a, b) => `${a.table}/${a.key}`.localeCompare(`${b.table}/${b.key}`);

describe('a sealed store', () => {
  let folder, store;
  beforeEach(() => (folder = scratchFolder('store')));
  afterEach(() => store?.close());

  const reopen = (...keys) => {
    store?.close();
    store = undefined;
    return (store = openStore(folder, { keys: keys.length > 0 ? keyringOf(...keys) : undefined }));
  };
  const seal = async () => {
    store.close();
    store = await openSealedStore(folder, keyringOf(ONE), recordingLogger());
  };

  async function fill(...keys) {
    reopen(...keys).commit(5, ROWS, []);
    store.journal.add(5, Buffer.from('journal-payload'));
    store.journal.vouch();
    await store.putBlob(digestOf(BLOB), BLOB);
  }

  async function assertWhole() {
    const snapshot = store.snapshot();
    assert.deepEqual(snapshot.nextPage(Infinity).sort(byKey), ROWS.toSorted(byKey));
    snapshot.close();
    for (const { table, key, value } of ROWS) assert.deepEqual(store.get(table, key), value);
    assert.ok(BLOB.equals(await store.getBlob(digestOf(BLOB))));
  }

  it('gives back what it took, and its files and their names hold none of it', async () => {
    await fill(ONE);
    assert.deepEqual(sightingsOf(MARKERS, filesIn(folder)), []);
    await assertWhole(reopen(TWO, ONE));
    assert.deepEqual(store.journal.read(5), { records: [Buffer.from('journal-payload')], isWhole: true });
    const newest = store.scan('correlation', { prefix: `${digestOf('customer')}/`, reverse: true, limit: 2 });
    assert.deepEqual(newest, [ROWS.at(-1), ROWS.at(-2)]);
    store.commit(6, [], [ROWS[1]]);
    assert.equal(store.get('receipt', ROWS[1].key), undefined);
    await store.sweepBlobs(Infinity, (digest) => digest === digestOf(BLOB));
    assert.ok(store.hasBlob(digestOf(BLOB)));
    await store.sweepBlobs(Infinity, () => false);
    assert.deepEqual(readdirSync(join(folder, 'blobs')), []);
  });

  it('names a wrong or missing key, and changes nothing', async () => {
    await fill(ONE);
    store.close();
    const before = filesIn(folder);
    assert.throws(() => reopen(TWO), { code: 'wrong-key', message: new RegExp(`${ONE.id}.*only ${TWO.id}`) });
    assert.throws(() => reopen(), { code: 'missing-key' });
    assert.deepEqual(filesIn(folder), before);
  });

  it('is not bound to a wrong key that it was opened with while blank', () => {
    reopen(TWO);
    reopen(ONE).commit(1, ROWS, []);
    assert.throws(() => reopen(TWO), { code: 'wrong-key' });
  });

  it('takes no row that was moved or written without the key, though its checksum is right', async () => {
    await fill(ONE);
    store.close();
    const database = new Database(join(folder, 'store.db'));
    const value = database.prepare(`SELECT value FROM rows WHERE name = 'trace'`).pluck().get();
    const insert = database.prepare('INSERT INTO rows (name, key, value, expires_at, checksum) VALUES (?, ?, ?, ?, ?)');
    for (const added of [{ table: 'trace', key: '2', value }, row('trace', '3')]) insert.run(toColumns(added));
    database.close();
    reopen(ONE);
    for (const key of ['2', '3']) assert.throws(() => store.get('trace', key), { code: 'store-damaged' });
    rmSync(join(folder, 'store.keys'));
    assert.throws(() => reopen(ONE), /store\.keys is missing/);
  });

  it('is made from one in clear, of which nothing stays', async () => {
    await fill();
    assert.equal(
      new Set(sightingsOf(MARKERS, filesIn(folder)).map((found) => found.split(' ')[0])).size,
      MARKERS.length,
    );
    await seal();
    assert.deepEqual(sightingsOf(MARKERS, filesIn(folder)), []);
    await assertWhole();
    assert.deepEqual(store.journal.read(5), { records: [Buffer.from('journal-payload')], isWhole: true });
  });

  it('is whole wherever that was interrupted', async () => {
    await fill();
    store.close();
    const [clear, sealed] = [scratchFolder(), scratchFolder()];
    cpSync(folder, clear, { recursive: true });
    await seal();
    store.close();
    cpSync(folder, sealed, { recursive: true });
    const names = ['store.db', 'journal', 'blobs', 'store.keys'];
    for (const [copy, moved] of [['encrypting', 0], ...[0, 1, 2, 3, 4].map((count) => ['encrypted', count])]) {
      cpSync(clear, (folder = scratchFolder()), { recursive: true });
      cpSync(sealed, join(folder, copy), { recursive: true });
      for (const name of names.slice(0, moved)) {
        rmSync(join(folder, name), { recursive: true, force: true });
        renameSync(join(folder, copy, name), join(folder, name));
      }
      await seal();
      await assertWhole();
      assert.deepEqual(sightingsOf(MARKERS, filesIn(folder)), []);
    }
  });

  it('is not made at level 1, where the first release may run on it again', async () => {
    const state = new State(reopen());
    state.position = 1;
    state.checkpoint();
    await assert.rejects(seal(), { code: 'level-too-low' });
    assert.equal(reopen().position(), 1);
  });

  it('moves to a new key in steps, and needs the old one until the last', async () => {
    await fill(ONE);
    reopen(TWO, ONE);
    const snapshot = store.snapshot();
    store.keyFile.follow(TWO);
    for (let step = 0; step < 20; step++) await store.reseal();
    assert.deepEqual(store.keyFile.earlier, [ONE.id], 'the journal still has a record with it');
    store.commit(6, [], []);
    await store.reseal();
    assert.equal(snapshot.nextPage(Infinity).length, ROWS.length);
    await assertWhole(reopen(TWO));

    reopen(ONE, TWO).keyFile.follow(ONE);
    await store.reseal();
    assert.throws(() => reopen(ONE), { code: 'wrong-key', message: /^Part of the store/ });
    await assertWhole(reopen(ONE, TWO));
  });

  it('does not let the old key go while a snapshot comes in', async () => {
    await fill(ONE);
    const incoming = reopen(TWO, ONE).restore();
    incoming.add(ROWS);
    store.keyFile.follow(TWO);
    store.commit(6, [], []);
    for (let step = 0; step < 20; step++) await store.reseal();
    incoming.finish(7);
    while (store.keyFile.earlier.length > 0) await store.reseal();
    await assertWhole(reopen(TWO));
  });

  it('keeps its blobs when its rows are set aside', async () => {
    await fill(ONE);
    store.close();
    setStoreAside(folder);
    assert.ok(BLOB.equals(await reopen(ONE).getBlob(digestOf(BLOB))));
  });

  it('has the digest of a store in clear, with writes during the reading, and can be paged', () => {
    const results = [undefined, keyringOf(ONE), keyringOf(TWO)].map((keys) => {
      const each = openStore(scratchFolder(), { keys });
      const table = new Table('receipt', z.number(), each, () => 0);
      const digest = new StoreDigest(each, [table]);
      const write = (position) => {
        const writes = { put: [], remove: [], created: new Map() };
        for (let number = 0; number < 40; number++) table.put(`id-${number * position}`, position);
        table.collect(2, writes);
        const terms = digest.termsOf(writes);
        each.commit(position, writes.put, []);
        digest.apply(terms, 0);
        table.committed();
      };
      write(1);
      digest.beginReading();
      for (let position = 2; position < 8; position++) (digest.readMore(9), write(position));
      while (digest.isReading) digest.readMore(9);
      table.put('pending', 0);
      const paged = [];
      for (let page; (page = table.scan({ after: paged.at(-1), limit: 7 })).length > 0;)
        paged.push(...page.map(({ key }) => key));
      each.close();
      return [digest.value(0), paged.sort()];
    });
    assert.deepEqual(results.slice(1), [results[0], results[0]]);
  });

  it("hides the keys of every table but those that are known to hold none of users' data", () => {
    const tables = Object.values(openTables(reopen(), () => 0)).map(({ name }) => name);
    const plain =
      `callRequest closedBlock event group head heldBlob history historyBlob inbox input instance lane lostVote openCall
      place remains savedState ticket trace trail version`.split(/\s+/);
    assert.deepEqual(
      tables.filter((name) => !HIDDEN_PARTS[name] && !plain.includes(name)),
      [],
    );
  });
});

describe('a file of group keys', () => {
  it('takes hex and base64, with comments, and refuses a password without quoting it', () => {
    const base64 = Buffer.from(TWO.text, 'hex').toString('base64');
    const ids = parseGroupKeys(`# since May\n${ONE.text.toUpperCase()}\n\n ${base64} `).map(({ id }) => id);
    assert.deepEqual(ids, [ONE.id, TWO.id]);
    assert.throws(() => parseGroupKeys(`${ONE.text}\ncorrect horse battery staple`), /^Error: key 2 is not 32 bytes/);
    assert.throws(() => parseGroupKeys('# none'), /1 to 16 keys/);
  });
});
