import { LockstepError } from '../../common/errors.js';
import { SESSION_KEY, type PropertyAlias } from '../../common/manifest.js';
import { soapRequest } from '../../common/soap/addressing.js';
import { addHeaders, applyEdits, scanHead } from '../../common/soap/index.js';
import { withDocument, type Libxml } from '../../common/soap/xpath.js';
import { escapeText } from '../../common/xml/index.js';
import { actionFor } from '../../proxy/output/client/dispatch.js';
import { BoundOperation } from '../stubs/bound-operation.js';
import type { Wanted } from '../stubs/sampler.js';
import { isSessionId, rootOf, SESSION_NAMESPACE } from './messages.js';
import type { Request, Step } from './model.js';
import { bySide, type BySide } from './sides.js';
import type { Target } from './unit.js';

export interface Occasion {
  label: string;
  wanted: Wanted;
  /** What the instance that is to take the request listens for. */
  keys: Record<string, string[]>;
  /** The conversation so far. */
  steps: Step[];
}

/** A request as the WSDL describes it. Throws `no-sample`. */
export async function makeRequest(target: Target, { label, wanted, keys, steps }: Occasion): Promise<Request> {
  const { unit, service, operation } = target;
  const bound = new BoundOperation(unit.definitions(service.wsdl), service, operation.name);
  const { [SESSION_KEY]: [session] = [], ...sets } = keys;
  let body = bound.envelope('input', operation.element, wanted);
  for (const [set, values] of Object.entries(sets)) body = await withKey(body, set, operation.keys[set] ?? [], values);
  const sessions = session === undefined ? undefined : sessionsLike(session, steps);
  const { headers } = soapRequest(body, actionFor(service, operation));
  return { ...target, label, headers, body: bySide((side) => (sessions ? withSession(body, sessions[side]) : body)) };
}

function withKey(body: Buffer, set: string, aliases: PropertyAlias[], values: string[]): Promise<Buffer> {
  return withDocument(body, (document, libxml) => {
    for (const [index, { part, query = '.', namespaces }] of aliases.entries()) {
      const prefixes = Object.fromEntries(Object.entries(namespaces).filter(([prefix]) => prefix !== ''));
      const found = document.root.get(part)?.eval(query, prefixes);
      const value = values[index];
      const isSet = Array.isArray(found)
        ? found.length === 1 && value !== undefined && setText(found[0], value, libxml)
        : String(found) === value;
      if (!isSet)
        throw new LockstepError('no-sample', `its values could not be made to match the correlation set ${set}`);
    }
    return Buffer.from(document.toString({ format: false }));
  });
}

function setText(node: unknown, text: string, libxml: typeof Libxml): boolean {
  if (node instanceof libxml.XmlAttribute) node.value = text;
  else if (node instanceof libxml.XmlText) node.content = text;
  else if (node instanceof libxml.XmlElement) {
    if (node.content === text) return true;
    while (node.firstChild) node.firstChild.remove();
    node.addText(text);
  } else return false;
  return true;
}

/** ODE's id for the same session is the one that it gave out where the group gave out its own. */
function sessionsLike(session: string, steps: Step[]): BySide<string> {
  const given = bySide((side) =>
    steps
      .flatMap(({ replies, calls }) => [replies[side], ...calls[side]])
      .flatMap((message) => rootOf(message?.body ?? '')?.descendants() ?? [])
      .filter((element) => isSessionId(element) && element.elements().length === 0)
      .map(({ text }) => text),
  );
  const ode = given.ode[given.lockstep.indexOf(session)];
  if (ode === undefined) throw new LockstepError('no-sample', 'it needs a session id that no message has given out');
  return { ode, lockstep: session };
}

function withSession(body: Buffer, session: string): Buffer {
  const head = scanHead(body);
  const block = `<session xmlns="${SESSION_NAMESPACE}">${escapeText(session)}</session>`;
  return applyEdits(head.bytes, [addHeaders(head, block)]);
}
