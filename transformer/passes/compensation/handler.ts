import type { XmlElement } from '../../../common/xml/index.js';
import { deepAccessOf } from '../../analysis/access.js';
import { declaredName, findDeclaration, kindOf, ownerOf } from '../../bpel/declarations.js';
import { suppressesJoinFailure } from '../../bpel/links.js';
import { renameDeclaration } from '../../bpel/rename.js';
import { copy, fromVariable, sequence, toVariable } from '../../bpel/statements.js';
import { ancestorsBelow, bpel, contains, elementsIn, isBpel, isLoop, sectionOf } from '../../bpel/tree.js';
import { refuse } from '../../findings.js';
import { ODE_RECOVERY, SERVICE_REFERENCES } from '../../namespaces.js';
import { restoreRecord, type NameSource } from './records.js';

/** A compensation handler, taken out of its scope so that it can be written in wherever it may run. */
export interface Handler {
  /** The names of the records that it compensates. */
  kinds: string[];
  /** The record that a `compensateScope` with this target stands for. */
  target?: { name: string | undefined; kind: string };
  activity: XmlElement;
  /** What it inherits from its old place. */
  suppressJoinFailure: 'yes' | 'no';
  failureHandling: XmlElement | undefined;
  /** The variables that it uses and that end with its scope. */
  snapshot: XmlElement[];
  /** Likewise the partner links. One that is ever assigned has its address in a variable of the snapshot. */
  partnerLinks: { declaration: XmlElement; address?: string }[];
  /** The declarations that it uses and that outlive its scope. */
  outer: XmlElement[];
}

/** Takes `activity` out of `scope`, where it must lie now so that its names can be resolved. */
export function detachHandler(
  activity: XmlElement,
  scope: XmlElement,
  parent: XmlElement,
  freshName: NameSource,
): Omit<Handler, 'kinds' | 'target'> {
  const { reads, writes } = deepAccessOf(activity);
  const free = [...new Set([...reads, ...writes])].filter((each) => !contains(activity, ownerOf(each)));
  const isLocal = (declaration: XmlElement): boolean => !contains(ownerOf(declaration), parent);
  const localsOf = (kind: string): XmlElement[] => free.filter((each) => kindOf(each) === kind && isLocal(each));

  for (const set of localsOf('correlationSet')) hoist(set, parent, freshName);
  const snapshot = localsOf('variable');
  const partnerLinks = localsOf('partnerLink').map((declaration) => {
    if (!isAssigned(declaration)) return { declaration };
    const address = freshName('address-');
    const variable = bpel('variable', {
      name: address,
      element: { namespace: SERVICE_REFERENCES, local: 'service-ref' },
    });
    sectionOf(scope, 'variables').append(variable);
    snapshot.push(variable);
    return { declaration, address };
  });
  const inherited = activity.ancestors().map((each) => each.element(ODE_RECOVERY, 'failureHandling'));
  return {
    suppressJoinFailure: suppressesJoinFailure(scope) ? 'yes' : 'no',
    failureHandling: inherited.find(Boolean),
    snapshot,
    partnerLinks,
    outer: free.filter((each) => !isLocal(each)),
    activity: activity.remove(),
  };
}

/** The copies that must come before a snapshot is taken. */
export function saveAddresses({ partnerLinks }: Handler): XmlElement[] {
  return partnerLinks.flatMap(({ declaration, address }) => {
    const from = bpel('from', { partnerLink: declaredName(declaration), endpointReference: 'partnerRole' });
    return address ? [copy(from, toVariable(address))] : [];
  });
}

/** A scope that runs the handler for the record in a variable. As in ODE, a fault ends this one handler and no more. */
export function instantiate(handler: Handler, record: string): XmlElement {
  const { variables, copies } = restoreRecord(record, handler.snapshot);
  for (const { declaration, address } of handler.partnerLinks) {
    if (address) copies.push(copy(fromVariable(address), bpel('to', { partnerLink: declaredName(declaration) })));
  }
  const partnerLinks = handler.partnerLinks.map(({ declaration }) => declaration.clone());
  return bpel(
    'scope',
    { suppressJoinFailure: handler.suppressJoinFailure },
    handler.failureHandling?.clone(),
    partnerLinks.length > 0 && bpel('partnerLinks', {}, partnerLinks),
    variables.length > 0 && bpel('variables', {}, variables),
    bpel('faultHandlers', {}, bpel('catchAll', {}, bpel('empty'))),
    sequence(copies.length > 0 && bpel('assign', {}, copies), handler.activity.clone()),
  );
}

/** Renames whatever would hide, at the place where a handler is to be written in, a declaration that it uses. */
export function uncover(handler: Handler, place: XmlElement, freshName: NameSource): void {
  for (const declaration of handler.outer) {
    const [kind, name] = [kindOf(declaration), declaredName(declaration)];
    const visible = (): XmlElement | undefined => findDeclaration(kind, name, place);
    for (let hiding = visible(); hiding && hiding !== declaration; hiding = visible()) {
      if (kind === 'partnerLink') refuseHiddenLink(hiding);
      renameDeclaration(hiding, freshName(`${name}-`));
    }
  }
}

function isAssigned(link: XmlElement): boolean {
  const name = declaredName(link);
  return elementsIn(ownerOf(link), 'to').some(
    (to) => to.attribute('partnerLink') === name && findDeclaration('partnerLink', name, to) === link,
  );
}

/** BPEL cannot copy a correlation set, so it moves to a scope that lives for as long as the handler can run. */
function hoist(set: XmlElement, parent: XmlElement, freshName: NameSource): void {
  const name = declaredName(set);
  if (ancestorsBelow(parent, set).some((each) => isLoop(each) || isBpel(each, 'eventHandlers'))) {
    const message = `a compensation handler uses the correlation set "${name}", of which each iteration has its own`;
    const remedy = "Declare a set in a scope inside the handler, and initiate it with the handler's own message.";
    refuse({ code: 'correlation-in-compensation', at: set, message, remedy }, 'unsafe');
  }
  const namesakes = elementsIn(parent.ancestors().at(-1) ?? parent, 'correlationSet');
  if (namesakes.some((each) => each !== set && declaredName(each) === name))
    renameDeclaration(set, freshName(`${name}-`));
  const section = set.parent;
  sectionOf(parent, 'correlationSets').append(set);
  if (section?.elements().length === 0) section.remove();
}

function refuseHiddenLink(link: XmlElement): never {
  const message = `this partner link hides another "${declaredName(link)}", which a compensation handler run here uses`;
  refuse({ code: 'hidden-partner-link', at: link, message, remedy: 'Give it a name of its own.' }, 'unsafe');
}
