import assert from 'node:assert/strict';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { LockstepError } from '../../dist/common/errors.js';
import { openStore } from '../../dist/coordinator/store/store.js';
import { FakeStore } from '../simulator/fakes/store.js';
import { scratchFolder } from '../support/scratch.js';
import { applyDamage, damage } from './mutations.js';

const record = (fields, requiredKeys) => fc.record(fields, { requiredKeys, noNullPrototype: true });
const table = fc.constantFrom('a', 'b');
const key = fc.string({ unit: fc.constantFrom(...'ab/%é'), maxLength: 3 });
const value = fc.uint8Array({ maxLength: 8 }).map((bytes) => Buffer.from(bytes));
const rows = fc.array(record({ table, key, value, expiresAt: fc.nat(10) }, ['table', 'key', 'value']));
const scan = record({ prefix: key, after: key, reverse: fc.boolean(), limit: fc.integer({ min: 1, max: 9 }) }, [
  'limit',
]);
const step = fc.oneof(
  fc.tuple(fc.constant('commit'), fc.nat(), rows, fc.array(record({ table, key }))),
  fc.tuple(fc.constant('get'), table, key),
  fc.tuple(fc.constant('scan'), table, scan),
  fc.tuple(fc.constant('expire'), fc.nat(10), fc.constant(1000)),
);

function inScratchFolder(work) {
  const folder = scratchFolder('fuzz');
  try {
    return work(folder);
  } finally {
    rmSync(folder, { recursive: true });
  }
}

function withStore(folder, work) {
  const store = openStore(folder);
  try {
    return work(store);
  } finally {
    store.close();
  }
}

const SAMPLE = Array.from({ length: 60 }, (_, index) => ({
  table: 'a',
  key: `key ${index}`,
  value: Buffer.alloc(90, index),
}));
const sampleFile = inScratchFolder((folder) => {
  withStore(folder, (store) => store.commit(7, SAMPLE, []));
  return readFileSync(join(folder, 'store.db'));
});

export const storeProperties = {
  "the store and the simulator's disk give the same answers": fc.property(fc.array(step), (steps) =>
    inScratchFolder((folder) =>
      withStore(folder, (store) => {
        const model = new FakeStore();
        for (const [method, ...parameters] of [...steps, ['position'], ['scan', 'a', { limit: 1000 }]]) {
          assert.deepEqual(store[method](...parameters), model[method](...parameters));
        }
      }),
    ),
  ),

  'a damaged store is refused by name, or gives what was written': fc.property(damage(), (edits) =>
    inScratchFolder((folder) => {
      writeFileSync(join(folder, 'store.db'), applyDamage(sampleFile, edits));
      try {
        withStore(folder, (store) => {
          // A file that was cut to nothing is a new store.
          const written = store.position() === 7 ? SAMPLE : [];
          for (const row of written) assert.deepEqual(store.get(row.table, row.key), row.value);
          assert.equal(store.scan('a', { limit: 100 }).length, written.length);
        });
      } catch (error) {
        assert.ok(error instanceof LockstepError && ['store-damaged', 'store-format'].includes(error.code), error);
      }
    }),
  ),
};
