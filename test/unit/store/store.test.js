import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { readdirSync, readFileSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import Sqlite from 'better-sqlite3';
import { digestOf } from '../../../dist/common/digest.js';
import { openStore } from '../../../dist/coordinator/store/store.js';
import { scratchFolder } from '../../support/scratch.js';

const STORE_MODULE = new URL('../../../dist/coordinator/store/store.js', import.meta.url).href;
const row = (key, value = key, more = {}) => ({ table: 't', key, value: Buffer.from(value), ...more });
const keysOf = (rows) => rows.map(({ key }) => key);

describe('the store', () => {
  let folder, store;
  beforeEach(() => {
    folder = join(scratchFolder('store'), 'data');
    store = openStore(folder);
  });
  afterEach(() => store.close());

  function reopen(between = () => {}, options = {}) {
    store.close();
    between();
    store = openStore(folder, options);
  }
  const keys = (options) => keysOf(store.scan('t', { limit: 100, ...options }));

  function inAnotherProcess(code, prefix = []) {
    const script = `import { openStore } from '${STORE_MODULE}'; const folder = process.argv[1]; ${code}`;
    const [command, ...rest] = [...prefix, process.execPath, '--input-type=module', '-e', script, folder];
    return spawnSync(command, rest, { encoding: 'utf8' });
  }

  it('keeps rows and their position', () => {
    store.commit(3, [row('a'), row('b'), row('empty', ''), { ...row('a', 'other'), table: 'u' }], []);
    store.commit(5, [row('a', 'new')], [{ table: 't', key: 'b' }]);
    reopen();
    assert.equal(store.position(), 5);
    assert.deepEqual(store.scan('t', { limit: 9 }), [row('a', 'new'), row('empty', '')]);
    assert.equal(store.get('u', 'a').toString(), 'other');
    assert.equal(store.get('t', 'b'), undefined);
  });

  it('scans by prefix, in both directions, and takes keys literally', () => {
    const all = ['a', 'b%1', 'b/1', 'b/2', 'b/\u{10ffff}z', 'b0', 'c'];
    store.commit(
      1,
      all.map((key) => row(key)),
      [],
    );
    assert.deepEqual(keys({ prefix: 'b/' }), all.slice(2, 5));
    assert.deepEqual(keys({ prefix: 'b%' }), ['b%1']);
    assert.deepEqual(keys({ prefix: 'b/', after: 'b/1', limit: 1 }), ['b/2']);
    assert.deepEqual(keys({ reverse: true, limit: 2 }), ['c', 'b0']);
    assert.deepEqual(keys({ prefix: 'b/', after: 'b/2', reverse: true }), ['b/1']);
    assert.deepEqual(keys({ limit: Infinity }), all);
  });

  it('expires a bounded number of rows, and only those that are due', () => {
    const expiring = (key, expiresAt) => row(key, key, { expiresAt });
    store.commit(1, [expiring('a', 1), expiring('b', 2), expiring('c', 10), row('d')], []);
    assert.deepEqual([store.expire(10, 1), store.expire(10, 5), store.expire(10, 5)], [1, 1, 0]);
    assert.deepEqual(keys(), ['c', 'd']);
  });

  it('pages through a snapshot that later commits leave alone', () => {
    const rows = [row('a', 'x'.repeat(100)), row('b', 'y', { expiresAt: 7 }), row('c')];
    store.commit(4, rows, []);
    const snapshot = store.snapshot();
    store.commit(9, [row('b', 'changed'), row('d')], [{ table: 't', key: 'c' }]);
    assert.equal(snapshot.position, 4);
    assert.deepEqual(
      [snapshot.nextPage(10), snapshot.nextPage(10), snapshot.nextPage(10)],
      [[rows[0]], rows.slice(1), []],
    );
    snapshot.close();
  });

  it('replaces all rows at the end of a restore, and not before', () => {
    store.commit(1, [row('old')], []);
    const abandoned = store.restore();
    abandoned.add([row('abandoned')]);
    for (const position of [20, 30]) {
      const before = keys();
      const restore = store.restore();
      abandoned.abort();
      restore.add([row(`new${position}`, 'x', { expiresAt: 1 })]);
      assert.deepEqual(keys(), before);
      restore.finish(position);
      assert.deepEqual([store.position(), keys()], [position, [`new${position}`]]);
    }
    reopen();
    assert.deepEqual([store.position(), store.expire(2, 9)], [30, 1]);
  });

  it('keeps its last commit and nothing of a restore when it is killed', () => {
    reopen(() => {
      const { signal } = inAnotherProcess(`
        const store = openStore(folder);
        store.commit(7, [{ table: 't', key: 'kept', value: Buffer.from('x') }], []);
        store.restore().add([{ table: 't', key: 'half', value: Buffer.from('x') }]);
        process.kill(process.pid, 'SIGKILL');`);
      assert.equal(signal, 'SIGKILL');
    });
    assert.deepEqual([store.position(), keys()], [7, ['kept']]);
  });

  it('refuses a second user', () => {
    assert.throws(() => openStore(folder), { code: 'store-in-use' });
    assert.match(inAnotherProcess('openStore(folder)').stderr, /store-in-use/);
  });

  it('refuses a newer format', () => {
    const upgrade = () => new Sqlite(join(folder, 'store.db')).exec('PRAGMA user_version = 2').close();
    assert.throws(() => reopen(upgrade), { code: 'store-format', message: /format 2/ });
  });

  it('notices a changed byte in a row', () => {
    store.commit(1, [row('a', 'pay 100')], []);
    reopen(() => {
      const file = readFileSync(join(folder, 'store.db'));
      file.write('pay 900', file.indexOf('pay 100'));
      writeFileSync(join(folder, 'store.db'), file);
    });
    assert.throws(() => store.get('t', 'a'), { code: 'store-damaged' });
  });

  it('changes nothing when the database cannot grow', () => {
    reopen(undefined, { maxPages: 30 });
    store.commit(1, [row('a')], []);
    const tooMuch = () => store.commit(2, [row('b'), row('c', Buffer.alloc(500_000))], [{ table: 't', key: 'a' }]);
    assert.throws(tooMuch, { code: 'disk-full' });
    assert.deepEqual([store.position(), keys()], [1, ['a']]);
    store.commit(2, [row('b')], []);
    assert.deepEqual(keys(), ['a', 'b']);
  });

  it('damages nothing on a full file system, and goes on once there is room', function () {
    const onSmallDisk = ['unshare', '-rm', 'sh', '-c', 'mount -t tmpfs -o size=2m tmpfs "$0" && exec "$@"', folder];
    if (inAnotherProcess('', onSmallDisk).status !== 0) this.skip();
    const script = `
      import { hash } from 'node:crypto';
      import { readdirSync, rmSync, writeFileSync } from 'node:fs';
      const store = openStore(folder);
      const big = Buffer.alloc(300_000);
      const commit = async (key) => store.commit(store.position() + 1, [{ table: 't', key, value: big }], []);
      const failure = (promise) => promise.catch((error) => error.code);
      await commit('a');
      try { writeFileSync(folder + '/filler', Buffer.alloc(3_000_000)); } catch {}
      const full = [store.hasRoom(), await failure(commit('b')), await failure(store.putBlob(hash('sha256', big), big))];
      rmSync(folder + '/filler');
      await commit('c');
      const keys = store.scan('t', { limit: 9 }).map((row) => row.key);
      console.log(JSON.stringify([full, store.position(), keys, readdirSync(folder + '/blobs')]));`;
    const { stdout, stderr } = inAnotherProcess(script, onSmallDisk);
    assert.equal(stdout.trim(), JSON.stringify([[false, 'disk-full', 'disk-full'], 2, ['a', 'c'], []]), stderr);
  });

  it('has no room below its reserve', () => {
    reopen(undefined, { reserveBytes: 0 });
    assert.equal(store.hasRoom(), true);
    reopen(undefined, { reserveBytes: 2 ** 60 });
    assert.equal(store.hasRoom(), false);
  });

  describe('blobs', () => {
    const data = Buffer.from('a large payload');
    const digest = digestOf(data);

    it('are kept by digest, for their owner only', async () => {
      await Promise.all([store.putBlob(digest, data), store.putBlob(digest, data)]);
      for (const name of ['.', ...readdirSync(folder, { recursive: true })]) {
        assert.equal(statSync(join(folder, name)).mode & 0o077, 0, name);
      }
      reopen();
      assert.deepEqual([store.hasBlob(digest), await store.getBlob(digest)], [true, data]);
    });

    it('are refused under a wrong name', async () => {
      await assert.rejects(store.putBlob(digestOf('other'), data), { code: 'bad-blob' });
      await assert.rejects(store.getBlob('../store.db'), { code: 'bad-blob' });
      assert.deepEqual(readdirSync(join(folder, 'blobs')), []);
    });

    it('count as missing once damaged', async () => {
      await store.putBlob(digest, data);
      writeFileSync(join(folder, 'blobs', digest), 'damaged');
      assert.deepEqual([await store.getBlob(digest), store.hasBlob(digest)], [undefined, false]);
    });

    it('are swept only when old and unclaimed', async () => {
      const names = ['needed', 'unneeded', 'put again'];
      for (const name of names) {
        await store.putBlob(digestOf(name), Buffer.from(name));
        utimesSync(join(folder, 'blobs', digestOf(name)), 1, 1);
      }
      await store.putBlob(digestOf('put again'), Buffer.from('put again'));
      await store.sweepBlobs(5000, (candidate) => candidate === digestOf('needed'));
      assert.deepEqual(
        names.filter((name) => store.hasBlob(digestOf(name))),
        ['needed', 'put again'],
      );
    });
  });
});
