/** Compares paths in the order in which ODE lists a unit: a folder's files by name, and then its folders by name. */
export function byOdeOrder(one: string, other: string): number {
  const [ours, theirs] = [sortKey(one), sortKey(other)];
  return Number(ours > theirs) - Number(ours < theirs);
}

/** No name holds the character 0, so it ends a name before any longer one. */
function sortKey(path: string): string {
  const names = path.split('/');
  return names.map((name, depth) => (depth === names.length - 1 ? `0${name}` : `1${name}`)).join('\0');
}
