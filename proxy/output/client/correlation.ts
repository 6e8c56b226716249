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

/** For all the values of one correlation set together, in UTF-8. */
const MAX_KEY_BYTES = 16 * 1024;

type Keys = Record<string, string>;
type Values = Record<string, string[]>;

/** The session that a request's header names. */
export function sessionOf(envelope: Envelope): string | undefined {
  return findHeader(envelope, SESSION_NAMESPACE, 'session')?.text;
}

/**
 * The correlation keys that a request carries, its session among them. A key over the limit is refused, unless `isAwaited`:
 * an instance may have got such a value from a partner, or before there was a limit, and must stay within reach.
 */
export async function keysOf(
  operation: ProvidedOperation,
  body: Buffer,
  session: string | undefined,
  isAwaited: (keys: Keys) => boolean = () => true,
): Promise<Keys> {
  const values = await readValues(operation, body);
  if (session !== undefined) values[SESSION_KEY] = [session];
  const keys = keysFrom(values);
  const [long] = Object.entries(values).find(([, each]) => Buffer.byteLength(each.join('')) > MAX_KEY_BYTES) ?? [];
  if (long !== undefined && !isAwaited(keys)) {
    const what = long === SESSION_KEY ? 'The session' : `The value of the correlation set ${plainKeyName(long)}`;
    throw new LockstepError('bad-correlation', `${what} is too long: the limit is ${MAX_KEY_BYTES} bytes.`);
  }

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
  return keysFrom(await readValues(operation, body));
}

function keysFrom(values: Values): Keys {
  return Object.fromEntries(Object.entries(values).map(([name, each]) => [name, keyValue(each)]));
}

async function readValues(operation: ProvidedOperation, body: Buffer): Promise<Values> {
  const wanted = wantedBy(operation);
  const asEngine = wanted.filter(([, aliases]) => aliases.some((alias) => alias.readsAsEngine));
  const asWritten = wanted.filter((each) => !asEngine.includes(each));
  return {
    ...(asWritten.length > 0 && (await extractValues(body, asWritten))),
    ...(asEngine.length > 0 && (await extractValues(withoutComments(body), asEngine))),
  };
}

function wantedBy({ keys }: ProvidedOperation): [string, PropertyAlias[]][] {
  return Object.entries(keys).filter(([name]) => name !== SESSION_KEY);
}

function extractValues(body: Buffer, wanted: [string, PropertyAlias[]][]): Promise<Values> {
  return withDocument(body, ({ root }, libxml) => {
    const found = wanted.flatMap(([name, aliases]): [string, string[]][] => {
      const values = aliases.map((alias) => valueOf(root, alias, libxml));
      return values.every((value) => value !== undefined) ? [[name, values]] : [];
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
