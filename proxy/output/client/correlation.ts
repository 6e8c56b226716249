import { LockstepError } from '../../../common/errors.js';
import { keyValue, SESSION_KEY, type PropertyAlias, type ProvidedOperation } from '../../../common/manifest.js';
import { findHeader, type Envelope } from '../../../common/soap/index.js';
import { withDocument, type Libxml } from '../../../common/soap/xpath.js';

/** ODE writes its session header in two namespaces, and reads it in this one. */
const SESSION_NAMESPACE = 'http://www.intalio.com/type/session';
/** Keys ride in the log entry, whatever the size of the payload. */
const MAX_KEY_CHARACTERS = 16 * 1024;

/** The correlation keys that a request carries. A key with a value missing is left out. */
export async function keysOf(operation: ProvidedOperation, envelope: Envelope): Promise<Record<string, string>> {
  const wanted = Object.entries(operation.keys).filter(([name]) => name !== SESSION_KEY);
  const keys = wanted.length === 0 ? [] : await extractKeys(envelope, wanted);
  const session = findHeader(envelope, SESSION_NAMESPACE, 'session');
  if (session) keys.push([SESSION_KEY, keyValue([session.text])]);

  if (keys.length === 0 && wanted.length > 0 && !operation.starts && operation.oneWay) {
    const names = wanted.map(([name]) => name).join(', ');
    throw new LockstepError(
      'bad-correlation',
      `The request has no value for the correlation set ${names}, so no instance can take it.`,
    );
  }
  if (keys.some(([, value]) => value.length > MAX_KEY_CHARACTERS)) {
    throw new LockstepError('bad-correlation', `A correlation value is longer than ${MAX_KEY_CHARACTERS} characters.`);
  }
  return Object.fromEntries(keys);
}

function extractKeys({ bytes }: Envelope, wanted: [string, PropertyAlias[]][]): Promise<[string, string][]> {
  return withDocument(bytes, ({ root }) =>
    wanted.flatMap(([name, aliases]): [string, string][] => {
      const values = aliases.map((alias) => valueOf(root, alias));
      return values.every((value) => value !== undefined) ? [[name, keyValue(values)]] : [];
    }),
  );
}

/** The text of exactly one node, untrimmed: what an instance gets when it copies the property to report its key. */
function valueOf(envelope: Libxml.XmlElement, { part, query, namespaces }: PropertyAlias): string | undefined {
  const context = envelope.get(part);
  if (!context) return undefined;
  const prefixes = Object.fromEntries(Object.entries(namespaces).filter(([prefix]) => prefix !== ''));
  const found = query === undefined ? [context] : context.eval(query, prefixes);
  if (!Array.isArray(found)) return String(found);
  return found.length === 1 ? found[0]?.content : undefined;
}
