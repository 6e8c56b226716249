import type { XmlElement } from '../../common/xml/index.js';
import { ownerOf } from '../bpel/declarations.js';
import { callsIn, isCallTo, referenceTokensIn } from '../bpel/expressions.js';
import { linkOf, removeLinkEnd, suppressesJoinFailure, targetsOf } from '../bpel/links.js';
import { copy, expression, fromVariable, IF_SET, sequence, toVariable } from '../bpel/statements.js';
import {
  activitiesIn,
  ancestorsBelow,
  bpel,
  elementsIn,
  isBpel,
  nameSource,
  sectionOf,
  wrapActivity,
} from '../bpel/tree.js';
import { replaceSpans } from '../bpel/xpath.js';
import { BPEL, XSD } from '../namespaces.js';

/** `published` is set by the source when the link is true. `seen` is the target's copy, which is never unset. */
interface Status {
  published: string;
  seen: string;
}

/**
 * Keeps the status of the links in and below a flow in variables. The links themselves are left only to say when a
 * target may start. Every target below the flow must belong to such a link.
 *
 * ODE's sequence turns the links of its last or faulting activity false even if it has just turned them true, and a
 * target that was not waiting for that link alone then picks one of the two values at random.
 */
export function keepLinkStatusInVariables(flow: XmlElement): void {
  const freshName = nameSource(flow.ancestors().at(-1) ?? flow);
  const statuses = new Map<XmlElement, Status>();
  for (const link of elementsIn(flow, 'link')) {
    statuses.set(link, { published: freshName('link-'), seen: freshName('link-seen-') });
  }
  if (statuses.size === 0) return;
  // Names of links are resolved before anything moves.
  const plans = activitiesIn(flow).map((activity) => ({
    activity,
    publishing: publishingOf(activity, statuses),
    guard: guardOf(activity, statuses),
  }));
  for (const source of elementsIn(flow, 'source')) if (statuses.has(linkOf(source))) liftOutOfHandlers(source);
  for (const { activity, publishing, guard } of plans) {
    if (guard || publishing.length > 0)
      wrapActivity(activity, () => sequence(guard?.(sequence(activity, publishing)) ?? [activity, publishing]));
  }
  const names = [...statuses.values()].flatMap(({ published, seen }) => [published, seen]);
  const variables = names.map((name) => bpel('variable', { name, type: { namespace: XSD, local: 'boolean' } }));
  // A scope of its own starts the variables afresh in each iteration of a loop.
  sectionOf(
    wrapActivity(flow, () => bpel('scope', {}, flow)),
    'variables',
  ).append(...variables);
}

/**
 * A link that leaves a fault or termination handler is fired by the handler's scope instead. On Java 9 and later, ODE
 * can fail to find such a link among those of the handler that it runs, and then turns it false at once.
 */
function liftOutOfHandlers(source: XmlElement): void {
  const around = ancestorsBelow(ownerOf(linkOf(source)), source);
  const scope = around.findLast((each) => isBpel(each, 'faultHandlers', 'terminationHandler'))?.parent;
  if (!scope) return;
  removeLinkEnd(source);
  sectionOf(scope, 'sources').append(source);
}

/** The activities that publish an activity's outgoing links. They take over its transition conditions. */
function publishingOf(activity: XmlElement, statuses: Map<XmlElement, Status>): XmlElement[] {
  return (activity.element(BPEL, 'sources')?.elements(BPEL, 'source') ?? []).flatMap((source) => {
    const status = statuses.get(linkOf(source));
    if (!status) return [];
    const publish = bpel('assign', {}, copy('true()', toVariable(status.published)));
    const condition = source.element(BPEL, 'transitionCondition');
    if (!condition) return [publish];
    condition.local = 'condition';
    return [bpel('if', {}, condition, publish)];
  });
}

/** What runs a body only if the activity's join condition holds. It takes that condition over. */
function guardOf(
  activity: XmlElement,
  statuses: Map<XmlElement, Status>,
): ((body: XmlElement) => XmlElement[]) | undefined {
  const targets = activity.element(BPEL, 'targets');
  const incoming = new Map(
    targetsOf(activity).flatMap((target) => {
      const status = statuses.get(linkOf(target));
      return status ? [[target.attribute('linkName'), status] as const] : [];
    }),
  );
  if (!targets || incoming.size === 0) return undefined;
  const condition = joinConditionOf(targets, incoming);
  targets.prepend(expression('joinCondition', 'true()'));
  const look = [...incoming.values()].flatMap(({ published, seen }) => [
    copy('false()', toVariable(seen)),
    copy(fromVariable(published), toVariable(seen), IF_SET),
  ]);
  const failure = bpel('else', {}, bpel('throw', { faultName: { namespace: BPEL, local: 'joinFailure' } }));
  const fails = !suppressesJoinFailure(activity);
  return (body) => [bpel('assign', {}, look), bpel('if', {}, condition, body, fails && failure)];
}

function joinConditionOf(targets: XmlElement, incoming: Map<string | undefined, Status>): XmlElement {
  const condition = targets.element(BPEL, 'joinCondition');
  if (!condition) return expression('condition', [...incoming.values()].map(({ seen }) => `$${seen}`).join(' or '));
  const calls = callsIn(condition)
    .filter((call) => isCallTo(call, BPEL, 'getLinkStatus'))
    .map((call) => ({ ...call, value: call.literals[0]?.value }));
  const edits = [...referenceTokensIn(condition), ...calls].flatMap(({ start, end, value }) => {
    const status = incoming.get(value);
    return status ? [{ start, end, text: `$${status.seen} ` }] : [];
  });
  condition.text = replaceSpans(condition.ownText, edits);
  condition.local = 'condition';
  return condition.remove();
}
