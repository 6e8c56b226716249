const HELD_IN_MEMORY = ['group', 'versions', 'instances', 'requests'];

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

/** All that a state holds, in memory and in its tables, in a form that is deeply equal for equal states. */
export function contentsOf(state) {
  const tables = Object.entries(state.tables).map(([name, table]) => [
    name,
    HELD_IN_MEMORY.includes(name) ? state[name] : table.scan({ limit: 100_000 }),
  ]);
  return plain({ ...Object.fromEntries(tables), queued: Array.from(state.queued, (request) => request.id) });
}
