/**
 * Header names are held in lower case, but some partners take them only as ODE writes them. So a call of unit format 2
 * lists its unusually spelt names under this key, which no header can have.
 */
const SPELLING = ':spelling';
const IRREGULAR = new Map([
  ['soapaction', 'SOAPAction'],
  ['traceparent', 'traceparent'],
]);

function usualSpelling(name: string): string {
  return IRREGULAR.get(name) ?? name.replace(/(^|-)[a-z]/g, (start) => start.toUpperCase());
}

/** Notes how the names of `headers` were written, where that is not the usual way. */
export function withSpelling(headers: Record<string, string>, written: string[]): Record<string, string> {
  const unusual = written.filter(
    (name) => Object.hasOwn(headers, name.toLowerCase()) && name !== usualSpelling(name.toLowerCase()),
  );
  return unusual.length === 0 ? headers : { ...headers, [SPELLING]: unusual.sort().join(' ') };
}

/** Sets headers, which are named as they are to be spelt. One without a value is removed. */
export function withHeaders(
  { [SPELLING]: unusual = '', ...headers }: Record<string, string>,
  changes: Record<string, string | undefined>,
): Record<string, string> {
  const changed = new Map(Object.entries(changes).map(([name, value]) => [name.toLowerCase(), value]));
  const fields = [...new Map([...Object.entries(headers), ...changed])];
  return withSpelling(Object.fromEntries(fields.filter((field): field is [string, string] => field[1] !== undefined)), [
    ...unusual.split(' ').filter((name) => !changed.has(name.toLowerCase())),
    ...Object.keys(changes),
  ]);
}

export function spellingOf(headers: Record<string, string>): string {
  return headers[SPELLING] ?? '';
}

/** The headers under the names with which they are sent. */
export function spelt({ [SPELLING]: unusual = '', ...headers }: Record<string, string>): Record<string, string> {
  const written = new Map(unusual.split(' ').map((name) => [name.toLowerCase(), name]));
  return Object.fromEntries(
    Object.entries(headers).map(([name, value]) => [written.get(name) ?? usualSpelling(name), value]),
  );
}
