import assert from 'node:assert/strict';
import { searchStretch } from '../../../dist/coordinator/search/search.js';
import { pageOfInstances } from '../../../dist/proxy/admin/search.js';
import * as toys from '../../simulator/toys.js';
import { runLockstep } from '../../support/lockstep.js';
import { assertRepeatable, Transcript } from '../../support/transcript.js';
import { startFoldedAdmin, stick, TOKEN } from './folded-replica.js';

const HOUR_MS = 3_600_000;

const rest = (log, id) =>
  log
    .book(id, 100 * HOUR_MS)
    .agree(id)
    .attempt(id, 'hold')
    .result(id, 'hold', 'answered')
    .agree(id);

function find(log, filter) {
  const range = { before: log.state.group.nextInstance, wanted: Infinity, now: log.now };
  const numbers = [];
  while (range.before > 0) {
    const stretch = searchStretch(log.state, filter, range);
    numbers.push(...stretch.numbers);
    range.before = stretch.downTo;
  }
  return numbers;
}

/** Opens many instances with one record, and ends them with another. */
function fill(log, count, { key = (index) => `k${index}`, how }) {
  const first = log.state.group.nextInstance;
  const each = (entryOf) => log.fold({ by: 'r1', at: log.now, entries: Array.from({ length: count }, entryOf) });
  each((_, index) => {
    const match = { service: 'order', operation: 'place', keys: { key: JSON.stringify([key(index)]) } };
    return { kind: 'request', request: toys.requestOf(match, { id: `n${first + index}` }), madeAt: log.now };
  });
  if (!how) return log;
  return each((_, index) => {
    const output = { key: 'end', after: [], digest: '', effects: [{ kind: 'end', how: how(first + index) }] };
    return { kind: 'output', instance: first + index, output, voters: [] };
  });
}

describe('the filter of instances', () => {
  /** 1 waits, 2 has completed, 3 is in doubt, 4 waits on another version, and 5 has faulted. */
  function mixed(level) {
    const log = new Transcript({}, { level });
    rest(log, 'a')
      .order('b')
      .agree('b')
      .wait(2 * HOUR_MS);
    stick(log, 'c').deploy('v2');
    rest(log, 'd');
    stick(log, 'e').resolve('e', '0.0', { kind: 'fault', fault: 'aborted' }).agree('e');
    return log;
  }

  const CASES = [
    [{}, [4, 3, 1]],
    [{ show: 'all' }, [5, 4, 3, 2, 1]],
    [{ show: 'closed' }, [5, 2]],
    [{ show: 'stuck' }, [3]],
    [{ show: 'stuck', state: 'waiting' }, []],
    [{ state: 'waiting,faulted' }, [5, 4, 1]],
    [{ show: 'all', unit: 'shop', version: 'v2' }, [5, 4]],
    [{ show: 'all', unit: 'other' }, []],
    [{ show: 'all', process: 'order' }, [5, 3, 2]],
    [{ show: 'all', olderThanMs: HOUR_MS }, [2, 1]],
    [{ show: 'all', youngerThanMs: HOUR_MS }, [5, 4, 3]],
    [{ show: 'all', idleForMs: HOUR_MS }, [1]],
    [{ partner: 'unsafe' }, [3]],
    [{ correlation: 'd' }, [4]],
    [{ correlation: 'd', version: 'v1' }, []],
    [{ request: 'b' }, [2]],
    [{ request: 'a', correlation: 'a' }, [1]],
    [{ request: 'a', correlation: 'd' }, []],
  ];

  for (const level of [1, 2]) {
    it(`finds the same in memory, at rest and after a restart, at level ${level}`, () => {
      const log = mixed(level);
      for (const next of [() => log.state.checkpoint(), () => log.restart(), () => assertRepeatable(log)]) {
        for (const [filter, numbers] of CASES) assert.deepEqual(find(log, filter), numbers, JSON.stringify(filter));
        next();
      }
    });
  }

  it('counts the time without progress from the latest input', () => {
    const log = mixed(2).restart();
    log.close('late', 'a').agree('a').state.checkpoint();
    assert.deepEqual([find(log, { idleForMs: HOUR_MS }), find(log, { olderThanMs: HOUR_MS })], [[], [1]]);
  });

  it('finds what closed before an upgrade beside what closed after it', () => {
    const log = mixed(1).change({ kind: 'upgrade', level: 2 });
    log.order('f').agree('f').resolve('c', '0.0', { kind: 'fault', fault: 'aborted' }).agree('c');
    assert.deepEqual(find(log, { show: 'closed' }), [6, 5, 3, 2]);
    assert.deepEqual(find(log, { state: 'faulted' }), [5, 3]);
  });

  it('knows the unit of a version that has been dropped, and forgets an instance with its trace', () => {
    const log = new Transcript({ retentionMs: HOUR_MS }).order('a').agree('a');
    for (let count = 2; count < 30 && log.state.versions.has('v1'); count++) log.deploy(`w${count}`);
    assert.equal(log.state.versions.has('v1'), false);
    assert.deepEqual(find(log, { request: 'a', unit: 'shop' }), [1]);
    log
      .wait(HOUR_MS / 2)
      .order('b')
      .agree('b')
      .wait(HOUR_MS / 2)
      .order('c')
      .agree('c');
    assert.deepEqual(find(log, { show: 'closed', unit: 'shop' }), [3, 2]);
  });

  it('reads no row of an instance that does not pass', () => {
    const log = rest(new Transcript(), 'a');
    fill(log, 1500, { how: (number) => (number % 700 === 0 ? 'exited' : 'completed') }).restart();
    const read = [];
    for (const table of [log.state.tables.traces, log.state.tables.heads]) {
      const get = table.get.bind(table);
      table.get = (key) => (read.push(Number(key)), get(key));
    }
    assert.deepEqual(find(log, { state: 'exited,waiting' }), [1400, 700, 1]);
    assert.deepEqual(read, [1400, 700]);
  });

  it('gives each instance once, on pages of any size', async () => {
    const log = fill(new Transcript(), 300, { key: () => 'shared', how: () => 'completed' });
    fill(log, 250, { key: () => 'shared' }).restart();
    fill(log, 50, { key: () => 'shared', how: () => 'exited' });
    for (const [filter, limit] of [
      [{ show: 'all' }, 7],
      [{ show: 'all' }, 600],
      [{ correlation: 'shared' }, 200],
    ]) {
      const pages = [await pageOfInstances({ replica: log }, filter, { limit })];
      for (let before; (before = pages.at(-1).next);)
        pages.push(await pageOfInstances({ replica: log }, filter, { before, limit }));
      assert.deepEqual(
        pages.flatMap(({ numbers }) => numbers),
        Array.from({ length: 600 }, (_, index) => 600 - index),
      );
      assert.equal(pages.length, Math.ceil(600 / limit));
    }
  });

  it('is on the command line, which refuses what it cannot read', async () => {
    const admin = await startFoldedAdmin({ log: mixed(2) });
    const lockstep = (...args) =>
      runLockstep(['instances', ...args, '--admin', admin.url], { env: { LOCKSTEP_TOKEN: TOKEN } });
    try {
      const counted = await lockstep(
        '--status',
        'waiting,faulted',
        '--unit-version',
        'v2',
        '--older-than',
        '1h',
        '--count',
      );
      assert.equal(counted.stdout, '2\n');
      assert.match((await lockstep('--idle-for', '60')).stderr, /such as 90s/);
      assert.match((await admin.send('GET', '/instances?state=asleep')).text, /expected running, waiting/);
    } finally {
      await admin.close();
    }
  });
});
