import { EXIT_FAULT, NO_REPLY_FAULT, type Mode } from '../../common/sites.js';
import { formatQName, xpathLiteral, type XmlElement } from '../../common/xml/index.js';
import { optionalName, requiredAttribute } from '../attributes.js';
import { createsInstance, operationOf, receiversIn } from '../bpel/messaging.js';
import { sequence } from '../bpel/statements.js';
import { bodyOf, bpel, childActivities, contains, elementsIn, isBpel, wrapActivity } from '../bpel/tree.js';
import { BPEL } from '../namespaces.js';
import { connectToSidecar, readContext } from './context.js';
import { throwExit } from './exchanges.js';
import { providedEndpointOf, providedOperationOf, unpack } from './receives.js';
import { withAllOfReply } from './replies.js';
import type { Rewrite } from './rewrite.js';
import { assign, choose, lockstepName, set, throwFault, when } from './syntax.js';

/** After one of these has ended its last activity, nothing of its own runs. */
const TRANSPARENT = [
  'process',
  'scope',
  'faultHandlers',
  'catch',
  'catchAll',
  'if',
  'elseif',
  'else',
  'pick',
  'onMessage',
];

/**
 * A straight process keeps its own receive and reply. Where nothing can follow a reply, the engine's answer is also the
 * end, and the process needs nothing more. Any other tells the sidecar how it ended.
 */
export function frameStraight(rewrite: Rewrite): Mode {
  const { root, process } = rewrite;
  const starts = receiversIn(root).filter(createsInstance);
  const replies = elementsIn(root, 'reply');
  const isTwoWay = (start: XmlElement): boolean => operationOf(process, start).output !== undefined;
  const reportsEnd = !starts.every(isTwoWay) || !replies.every((reply) => isLast(reply) && answers(reply, starts));
  const services = starts.map((start) => serve(rewrite, start));

  for (const correlations of elementsIn(root, 'correlations')) correlations.remove();
  for (const exit of elementsIn(root, 'exit')) wrapActivity(exit, throwExit);
  reportBareFaults(rewrite, starts);
  if (reportsEnd) reportEnd(rewrite, replies);
  else if (!endsInReply(root)) rewrite.encloseInScope().wrap((main) => sequence(main, throwNoReply()));
  if (rewrite.exchanges.size > 0) connectToSidecar(rewrite);
  for (const reply of replies) keepAllOfReply(rewrite, reply);
  // Before any context is read, since that too names headers.
  const unpackings = starts.map((start) => {
    const bound = providedOperationOf(rewrite, start, providedEndpointOf(rewrite, start));
    return unpack(rewrite, bound, requiredAttribute(start, 'variable'));
  });
  for (const [position, start] of starts.entries()) {
    const copies = readContext(rewrite, requiredAttribute(start, 'variable'));
    if (reportsEnd) copies.push(set(rewrite.variable('Open'), isTwoWay(start) ? requestOf(start) : "''"));
    const [first, ...more] = [...(copies.length > 0 ? [assign(copies)] : []), ...(unpackings[position] ?? [])];
    if (first) runAfter(start, more.length > 0 ? sequence(first, more) : first);
  }
  const replyFaults = replies.flatMap((reply) => optionalName(reply, 'faultName') ?? []).map(formatQName);
  return { kind: 'straight', reportsEnd, replyFaults, services: Object.fromEntries(services) };
}

/** Returns the service's name in the manifest and in the engine. */
function serve(rewrite: Rewrite, start: XmlElement): [string, string] {
  const link = requiredAttribute(start, 'partnerLink');
  const endpoint = providedEndpointOf(rewrite, start);
  const sharing = [...rewrite.provides].find(([other]) => rewrite.process.provides.get(other)?.name === endpoint.name);
  const port = sharing?.[1] ?? rewrite.contracts.serve(endpoint.port);
  rewrite.provides.set(link, port);
  return [endpoint.name, port.service.local];
}

/** The engine's answer would not name such a fault. */
function reportBareFaults(rewrite: Rewrite, starts: XmlElement[]): void {
  const declared = starts.flatMap((start) => operationOf(rewrite.process, start).faults).map(({ name }) => name.local);
  for (const activity of elementsIn(rewrite.root, 'throw')) {
    const fault = optionalName(activity, 'faultName')?.local;
    if (fault === undefined || !declared.includes(fault) || activity.attribute('faultVariable')) continue;
    wrapActivity(activity, () => sequence(rewrite.exchange({ site: { kind: 'throw', fault } }), activity));
  }
}

function reportEnd(rewrite: Rewrite, replies: XmlElement[]): void {
  const open = rewrite.variable('Open');
  for (const reply of replies) {
    // Instead of this fault, ODE would throw an exception and hang.
    const missingRequest = throwFault({ namespace: BPEL, local: 'missingRequest' });
    const isOpen = `$${open} = ${requestOf(reply)}`;
    wrapActivity(reply, () => choose([[isOpen, sequence(reply, assign(set(open, "''")))]], missingRequest));
  }
  const report = (how: string): XmlElement =>
    rewrite.exchange({ site: { kind: 'end' }, values: [`'${how}'`, `$${open}`] });
  const handlers = bpel(
    'faultHandlers',
    {},
    bpel('catch', { faultName: lockstepName(EXIT_FAULT) }, sequence(report('exited'), bpel('rethrow'))),
    bpel('catchAll', {}, sequence(report('faulted'), bpel('rethrow'))),
  );
  rewrite
    .encloseInScope()
    .wrap((main) =>
      sequence(bpel('scope', {}, handlers, main), report('completed'), when(`$${open} != ''`, throwNoReply())),
    );
}

function keepAllOfReply(rewrite: Rewrite, reply: XmlElement): void {
  const variable = reply.attribute('variable');
  if (variable === undefined || !rewrite.process.provides.has(requiredAttribute(reply, 'partnerLink'))) return;
  const place = bpel('empty');
  const activity = withAllOfReply(rewrite, reply, variable, (name) => (reply.setAttribute('variable', name), place));
  if (activity === place) return;
  wrapActivity(reply, () => (place.replaceWith(reply), activity));
}

function runAfter(start: XmlElement, activity: XmlElement): void {
  if (isBpel(start, 'onMessage')) bodyOf(start)?.wrap((body) => sequence(activity, body));
  else if (isBpel(start.parent, 'sequence') && !start.element(BPEL, 'sources')) start.after(activity);
  else wrapActivity(start, () => sequence(start, activity));
}

function throwNoReply(): XmlElement {
  return throwFault(lockstepName(NO_REPLY_FAULT));
}

/** An XPath literal that is the same for a request and its reply. */
function requestOf(activity: XmlElement): string {
  return xpathLiteral(
    ['partnerLink', 'operation', 'messageExchange'].map((name) => activity.attribute(name)).join(' '),
  );
}

function answers(reply: XmlElement, starts: XmlElement[]): boolean {
  const start = starts.length === 1 ? starts[0] : starts.find((each) => contains(each, reply));
  return start !== undefined && requestOf(start) === requestOf(reply);
}

function isLast(element: XmlElement): boolean {
  const { parent } = element;
  if (!parent) return true;
  const endsParent = isBpel(parent, 'sequence')
    ? childActivities(parent).at(-1) === element
    : isBpel(parent, ...TRANSPARENT);
  return endsParent && isLast(parent);
}

function endsInReply(element: XmlElement): boolean {
  if (isBpel(element, 'reply')) return true;
  const last = childActivities(element).at(-1);
  const isPlain = isBpel(element, 'process', 'scope', 'sequence') && !element.element(BPEL, 'faultHandlers');
  return isPlain && last !== undefined && endsInReply(last);
}
