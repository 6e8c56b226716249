import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import Sqlite from 'better-sqlite3';
import { openStore } from '../../../dist/coordinator/store/store.js';
import { scratchFolder } from '../../support/scratch.js';

const STORE_MODULE = new URL('../../../dist/coordinator/store/store.js', import.meta.url).href;
const MEGABYTE = 1024 * 1024;
const HOUR_MS = 3_600_000;

/** Any piece of its value shows which row it came from. */
const row = (number, sizeBytes, expiresAt) => ({
  table: 't',
  key: String(number),
  value: Buffer.alloc(sizeBytes, `<${String(number).padStart(7, '0')}>`),
  expiresAt,
});
const rows = (from, count, sizeBytes, expiresAt) =>
  Array.from({ length: count }, (_, index) => row(from + index, sizeBytes, expiresAt));
const numbersOf = (list) => list.map(({ key }) => Number(key)).sort((a, b) => a - b);

describe('a store that gives its disk back', () => {
  let folder, store, now;
  beforeEach(() => {
    folder = join(scratchFolder('reclaim'), 'data');
    store = openStore(folder);
    now = 0;
  });
  afterEach(() => store.close());

  const files = () => readdirSync(folder, { withFileTypes: true }).filter((entry) => entry.isFile());
  const sizeOfFiles = () => files().reduce((sum, { name }) => sum + statSync(join(folder, name)).size, 0);
  function readable() {
    const text = files().map(({ name }) => readFileSync(join(folder, name), 'latin1'));
    const marks = new Set(Array.from(text.join('').matchAll(/(<\d{7}>)\1{0,400}/g), ([, mark]) => mark));
    return [...marks].map((mark) => Number(mark.slice(1, -1))).sort((a, b) => a - b);
  }
  function clearUp(time, stepMs = 5000) {
    while (store.expire(time, 5000) > 0);
    for (let round = 0; round < 5; round++) store.reclaim((now += stepMs));
  }

  it('shrinks around the rows that stay, and keeps no expired payload, however large it is', () => {
    const kept = rows(1000, 18, MEGABYTE);
    store.journal.add(0, row(0, 100).value);
    store.commit(1, rows(0, 100, 100_000, 10), []);
    store.commit(2, kept, []);
    assert.ok(sizeOfFiles() > 27 * MEGABYTE);
    clearUp(11);
    assert.ok(sizeOfFiles() < 20 * MEGABYTE, `${sizeOfFiles()} bytes are left`);
    assert.deepEqual(readable(), numbersOf(kept));
    assert.deepEqual(store.get('t', '1017'), kept[17].value);
  });

  it('leaves no copy of the small rows that SQLite has moved between pages', () => {
    let seed = 1;
    const random = (below) => (seed = (seed * 48_271) % 0x7fffffff) % below;
    const all = Array.from({ length: 12_000 }, (_, number) => row(number, 18 + random(1500), 1 + random(100)));
    store.commit(1, all, []);
    for (let time = 10; time <= 80; time += 10) store.expire(time, 5000);
    clearUp(80, HOUR_MS);
    assert.deepEqual(readable(), numbersOf(all.filter(({ expiresAt }) => expiresAt >= 80)));
  });

  it('expires a bounded number of bytes at a time', () => {
    store.commit(1, rows(0, 12, MEGABYTE, 10), []);
    store.commit(2, [], []);
    assert.deepEqual([store.expire(11, 100), store.expire(11, 100)], [8, 4]);
  });

  it('says when the next row expires', () => {
    store.commit(1, [row(1, 9, 30), row(2, 9, 20), row(3, 9)], []);
    assert.deepEqual([store.nextExpiry(0), store.nextExpiry(21), store.nextExpiry(31)], [20, 30, undefined]);
  });

  it('waits for a snapshot that is being read, and then forgets', () => {
    store.commit(1, rows(0, 3, 9000, 10), []);
    const snapshot = store.snapshot();
    clearUp(11);
    assert.deepEqual(numbersOf(snapshot.nextPage(MEGABYTE)), [0, 1, 2]);
    snapshot.close();
    clearUp(11);
    assert.deepEqual(readable(), []);
  });

  it("keeps nothing of the rows that a peer's snapshot replaced", () => {
    store.commit(1, rows(0, 50, 100_000), []);
    const restore = store.restore();
    restore.add(rows(100, 17, MEGABYTE));
    restore.finish(2);
    clearUp(0);
    assert.deepEqual(readable(), numbersOf(rows(100, 17, 0)));
  });

  it('rewrites a file of the first release, which cannot shrink and holds what it deleted', () => {
    store.commit(7, [...rows(0, 50, 100_000), ...rows(100, 20, 100_000, 10), row(200, 100)], []);
    store.close();
    const old = new Sqlite(join(folder, 'store.db'));
    old.exec('PRAGMA auto_vacuum = NONE; VACUUM; DELETE FROM rows WHERE CAST(key AS INTEGER) < 50').close();
    assert.ok(readable().includes(25));

    store = openStore(folder);
    assert.deepEqual([store.position(), readable()], [7, [...numbersOf(rows(100, 20, 0)), 200]]);
    assert.equal(statSync(join(folder, 'store.db')).mode & 0o077, 0);
    clearUp(11, 0);
    assert.ok(statSync(join(folder, 'store.db')).size < 100_000);
    assert.deepEqual(readable(), [200]);
  });

  it('makes room on a file system that has not a byte left', function () {
    store.close();
    const run = (script) => {
      const mount = 'mount -t tmpfs -o size=16m tmpfs "$0" && exec "$@"';
      const node = [process.execPath, '--input-type=module', '-e', script, folder];
      return spawnSync('unshare', ['-rm', 'sh', '-c', mount, folder, ...node], { encoding: 'utf8' });
    };
    if (run('').status !== 0) this.skip();
    const { stdout, stderr } = run(`
      import { statfsSync, writeFileSync } from 'node:fs';
      import { openStore } from '${STORE_MODULE}';
      const folder = process.argv[1];
      const store = openStore(folder);
      const attempt = (write) => { try { write(); } catch (error) { return error.code; } };
      for (let key = 1; key <= 80; key++) {
        store.commit(key, [{ table: 't', key: String(key), value: Buffer.alloc(100_000, 1), expiresAt: 10 }], []);
        store.reclaim(key * 5000);
      }
      attempt(() => writeFileSync(folder + '/filler', Buffer.alloc(16_000_000)));
      const failure = attempt(() => store.commit(81, [], []));
      for (let round = 0; round < 20; round++) {
        attempt(() => store.expire(11, 5000));
        attempt(() => store.reclaim(500_000 + round * 5000));
      }
      const { bavail, bsize } = statfsSync(folder);
      console.log(JSON.stringify([failure, store.scan('t', { limit: 1 }), bavail * bsize > 7_000_000]));`);
    assert.equal(stdout.trim(), JSON.stringify(['disk-full', [], true]), stderr);
  });
});
