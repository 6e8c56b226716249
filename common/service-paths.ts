/** A gateway serves each process where ODE would, so that its clients change only the host and port. */
export const SERVICES_PATH = '/ode/processes/';

export function serviceUrl(gateway: string, service: string): string {
  return gateway.replace(/\/$/, '') + SERVICES_PATH + service;
}

/** The names that a path may mean, best first. As in ODE it is `NAME` or `NAME.PORT`, perhaps with `/OPERATION`. */
export function serviceNamesIn(path: string): { name: string; suffix: string }[] {
  // A name may hold slashes and dots itself.
  const slash = path.lastIndexOf('/');
  return (slash < 0 ? [path] : [path, path.slice(0, slash)]).flatMap((written) =>
    [written, written.replace(/\.[^./]*$/, '')].map((name) => ({ name, suffix: path.slice(written.length + 1) })),
  );
}
