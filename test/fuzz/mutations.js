import fc from 'fast-check';

/** Damage of the kinds that disks, networks and careless writers do, as a function from bytes to bytes. */
export function damage(fragments = []) {
  const insertion = fc.oneof(
    fc.uint8Array({ maxLength: 6 }),
    ...fragments.map((text) => fc.constant(Buffer.from(text))),
  );
  const edit = fc.record({
    kind: fc.constantFrom('flip', 'flip', 'insert', 'insert', 'drop', 'repeat', 'cut'),
    place: fc.noBias(fc.nat(2 ** 24)),
    size: fc.integer({ min: 1, max: 24 }),
    insertion,
  });
  return fc.array(edit, { minLength: 1, maxLength: 3 });
}

export function applyDamage(original, edits) {
  return edits.reduce((bytes, { kind, place, size, insertion }) => {
    const at = place % (bytes.length + 1);
    const [head, tail] = [bytes.subarray(0, at), bytes.subarray(at)];
    const parts = {
      flip: [head, Buffer.of(tail[0] ^ (1 << (size % 8))), tail.subarray(1)],
      insert: [head, insertion, tail],
      drop: [head, tail.subarray(size)],
      repeat: [head, tail.subarray(0, size), tail],
      cut: [head],
    };
    return Buffer.concat(parts[kind]);
  }, original);
}
