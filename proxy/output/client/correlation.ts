import { LockstepError } from '../../../common/errors.js';
import {
  keyValue,
  plainKeyName,
  SESSION_KEY,
  type PropertyAlias,
  type ProvidedOperation,
} from '../../../common/manifest.js';
import { findHeader, withoutComments, type Envelope } from '../../../common/soap/index.js';
import { withDocument, type Libxml } from '../../../common/soap/xpath.js';

/** ODE writes its session header in two namespaces, and reads it in this one. */
const SESSION_NAMESPACE = 'http://www.intalio.com/type/session';

type Keys = Record<string, string>;

/** The session that a request's header names. */
export function sessionOf(envelope: Envelope): string | undefined {
  return findHeader(envelope, SESSION_NAMESPACE, 'session')?.text;
}

/** The correlation keys that a request carries, its session among them. */
export async function keysOf(operation: ProvidedOperation, body: Buffer, session: string | undefined): Promise<Keys> {
  const keys = await readKeys(operation, body);
  if (session !== undefined) keys[SESSION_KEY] = keyValue([session]);

  const names = new Set(wantedBy(operation).map(([name]) => plainKeyName(name)));
  if (Object.keys(keys).length === 0 && names.size > 0 && !operation.starts && operation.oneWay) {
    throw new LockstepError(
      'bad-correlation',
      `The request has no value for the correlation set ${[...names].join(', ')}, so no instance can take it.`,
    );
  }
  return keys;
}

/** The keys that the operation's aliases find in an envelope. A key with a value missing is left out. */
export async function readKeys(operation: ProvidedOperation, body: Buffer): Promise<Keys> {
  const wanted = wantedBy(operation);
  const asEngine = wanted.filter(([, aliases]) => aliases.some((alias) => alias.readsAsEngine));
  const asWritten = wanted.filter((each) => !asEngine.includes(each));
  return {
    ...(asWritten.length > 0 && (await extractKeys(body, asWritten))),
    ...(asEngine.length > 0 && (await extractKeys(withoutComments(body), asEngine))),
  };
}

function wantedBy({ keys }: ProvidedOperation): [string, PropertyAlias[]][] {
  return Object.entries(keys).filter(([name]) => name !== SESSION_KEY);
}

function extractKeys(body: Buffer, wanted: [string, PropertyAlias[]][]): Promise<Keys> {
  return withDocument(body, ({ root }, libxml) => {
    const found = wanted.flatMap(([name, aliases]): [string, string][] => {
      const values = aliases.map((alias) => valueOf(root, alias, libxml));
      return values.every((value) => value !== undefined) ? [[name, keyValue(values)]] : [];
    });
    return Object.fromEntries(found);
  });
}

/** The text of exactly one node, untrimmed. An instance must report the same when it initiates the set. */
function valueOf(envelope: Libxml.XmlElement, alias: PropertyAlias, libxml: typeof Libxml): string | undefined {
  const { part, query, namespaces } = alias;
  const context = envelope.get(part);
  if (!context) return undefined;
  const prefixes = Object.fromEntries(Object.entries(namespaces).filter(([prefix]) => prefix !== ''));
  const found = query === undefined ? [context] : context.eval(query, prefixes);
  if (!Array.isArray(found)) return String(found);
  const [node, ...others] = found;
  if (!node || others.length > 0) return undefined;
  if (!alias.readsAsEngine) return node.content;
  if (!(node instanceof libxml.XmlElement)) return node instanceof libxml.XmlAttribute ? '' : node.content;
  // ODE joins the DOM values of the children, and that of an element is Java's null.
  return node
    .find('node()')
    .map((child) => (child instanceof libxml.XmlElement ? 'null' : child.content))
    .join('');
}
