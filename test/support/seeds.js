/** The seeds that `LOCKSTEP_SEEDS` names, or else those of `range`, in batches. */
export function seedBatches(range, size) {
  const [first, last = first] = (process.env.LOCKSTEP_SEEDS ?? range).split('-').map(Number);
  if (!(first <= last)) throw new Error('LOCKSTEP_SEEDS must be a seed, or a range such as 120-139.');
  const seeds = Array.from({ length: last - first + 1 }, (_, index) => first + index);
  return Array.from({ length: Math.ceil(seeds.length / size) }, (_, batch) =>
    seeds.slice(batch * size, (batch + 1) * size),
  );
}
