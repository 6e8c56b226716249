import { posix } from 'node:path';

/**
 * The paths that a location written in a file may mean, best first; none when it leaves the unit.
 * People write locations both as URIs and as file names, with spaces or backslashes.
 */
export function pathsFor(from: string, location: string): string[] {
  const written = location.trim().replaceAll('\\', '/');
  if (URL.canParse(written) || written.startsWith('/')) return [];
  return [decoded(written), written]
    .map((each) => posix.join(posix.dirname(from), each))
    .filter((path) => path !== '..' && !path.startsWith('../'));
}

/** The URI by which one file of a unit names another. */
export function locationOf(from: string, to: string): string {
  const route = posix.relative(posix.dirname(`/${from}`), `/${to}`);
  return route.split('/').map(encodeURIComponent).join('/');
}

function decoded(location: string): string {
  try {
    return decodeURIComponent(location);
  } catch {
    return location;
  }
}
