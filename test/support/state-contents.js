import assert from 'node:assert/strict';

const HELD_IN_MEMORY = ['group', 'versions', 'requests'];

/** Bytes are cut short and undefined fields left out, since a trip through the store may add or drop those. */
function plain(value) {
  if (Buffer.isBuffer(value)) return `${value.length} bytes: ${value.toString('latin1', 0, 200)}`;
  if (value instanceof Map) return plain(Object.fromEntries(value));
  if (Array.isArray(value)) return value.map(plain);
  if (typeof value !== 'object' || value === null) return value;
  return Object.fromEntries(
    Object.entries(value).flatMap(([key, each]) => (each === undefined ? [] : [[key, plain(each)]])),
  );
}

function rowsOf(state) {
  state.instances.flush();
  const tables = Object.entries(state.tables).map(([name, table]) => [
    name,
    HELD_IN_MEMORY.includes(name) ? state[name] : table.scan({ limit: 100_000 }),
  ]);
  return { ...Object.fromEntries(tables), queued: Array.from(state.queued, (request) => request.id) };
}

/** All that a state holds, in memory and in its tables, in a form that is deeply equal for equal states. */
export function contentsOf(state) {
  return plain(rowsOf(state));
}

function isSame(one, other) {
  if (typeof one !== 'object' || typeof other !== 'object' || !one || !other) return one === other;
  if (Buffer.isBuffer(one)) return Buffer.isBuffer(other) && one.equals(other);
  if (one instanceof Map) return other instanceof Map && isSame([...one], [...other]);
  if (Array.isArray(one)) return one.length === other.length && one.every((each, index) => isSame(each, other[index]));
  for (const key in other) if (one[key] === undefined && other[key] !== undefined) return false;
  for (const key in one) if (!isSame(one[key], other[key])) return false;
  return true;
}

/** Quicker than comparing `contentsOf`, which it does only to show a difference. */
export function assertSameContents(states, reference) {
  const rows = rowsOf(reference);
  for (const state of states) if (!isSame(rowsOf(state), rows)) assert.deepEqual(contentsOf(state), plain(rows));
}

/** Once no instance is open and the store has been tidied, only rows that expire may tell of any. */
export function assertNoInstanceRows({ tables }) {
  const names = 'wholeInstances heads inputs inbox openCalls callRequests heldBlobs places mentions remains'.split(' ');
  const left = names.flatMap((name) => tables[name].scan({ limit: 3 }).map(({ key }) => `${name} ${key}`));
  assert.deepEqual(left, [], 'a closed instance has left rows behind');
}
