import { formatQName, type QName, type XmlElement } from '../../common/xml/index.js';
import { requiredAttribute, requiredName, resolveName } from '../attributes.js';
import { BPEL, ODE_RECOVERY } from '../namespaces.js';
import type { Process } from '../unit/model.js';
import { refuseUndefined } from '../wsdl/definitions.js';
import type { Operation } from '../wsdl/model.js';
import { requireDeclaration } from './declarations.js';
import { elementsIn, isBpel } from './tree.js';

export interface Correlation {
  source: XmlElement;
  /** The `<correlationSet>`. */
  set: XmlElement;
  initiate: 'yes' | 'no' | 'join';
}

/** Every `receive`, `onMessage` and `onEvent` below an element. */
export function receiversIn(root: XmlElement): XmlElement[] {
  return elementsIn(root, 'receive', 'onMessage', 'onEvent');
}

/** The activity that waits for a receiver's message: the receive itself, or the pick. */
export function waiterOf(receiver: XmlElement): XmlElement {
  return isBpel(receiver, 'onMessage') ? (receiver.parent ?? receiver) : receiver;
}

export function createsInstance(receiver: XmlElement): boolean {
  return waiterOf(receiver).attribute('createInstance') === 'yes';
}

/** The `<partnerLink>` that an invoke, a reply or a receiver uses. */
export function partnerLinkOf(activity: XmlElement): XmlElement {
  return requireDeclaration('partnerLink', requiredAttribute(activity, 'partnerLink'), activity);
}

/** The operation that an invoke, a reply or a receiver names. */
export function operationOf(process: Process, activity: XmlElement): Operation {
  const link = partnerLinkOf(activity);
  const role = requiredAttribute(link, isBpel(activity, 'invoke') ? 'partnerRole' : 'myRole');
  const portType = process.definitions.role(requiredName(link, 'partnerLinkType'), role, link);
  const name = requiredAttribute(activity, 'operation');
  return (
    portType.operations.find((operation) => operation.name === name) ??
    refuseUndefined(activity, `the operation "${name}" of ${formatQName(portType.name)}`)
  );
}

export function correlationsOf(activity: XmlElement): Correlation[] {
  return (activity.element(BPEL, 'correlations')?.elements(BPEL, 'correlation') ?? []).map((source) => {
    const written = source.attribute('initiate');
    return {
      source,
      set: requireDeclaration('correlationSet', requiredAttribute(source, 'set'), source),
      initiate: written === 'yes' ? 'yes' : written === 'join' || written === 'rendezvous' ? 'join' : 'no',
    };
  });
}

export function propertiesOf(correlationSet: XmlElement): QName[] {
  const names = requiredAttribute(correlationSet, 'properties').trim().split(/\s+/);
  return names.map((name) => {
    if (!name.startsWith('{')) return resolveName(correlationSet, name);
    const [namespace = '', local = ''] = name.slice(1).split('}');
    return { namespace, local };
  });
}

/**
 * The name of a correlation set's key, in the manifest and in what an instance listens for. It depends only on the set's
 * name and properties, so that it holds across the versions of a unit.
 */
export function keyNameOf(correlationSet: XmlElement): string {
  return `${correlationSet.attribute('name')}(${propertiesOf(correlationSet).map(formatQName).join(' ')})`;
}

/** ODE's treatment of a failed call. That of deploy.xml overrides the nearest one around the invoke. */
export function failureHandlingOf(
  process: Process,
  invoke: XmlElement,
): { faults: boolean; retries: number; delayMs: number } {
  const endpoint = process.invokes.get(invoke.attribute('partnerLink') ?? '');
  const holders = [endpoint?.deployment, invoke, ...invoke.ancestors()];
  const handling = holders.map((holder) => holder?.element(ODE_RECOVERY, 'failureHandling')).find(Boolean);
  const setting = (name: string): string => handling?.element(ODE_RECOVERY, name)?.text.trim() ?? '';
  return {
    faults: ['true', 'yes', '1'].includes(setting('faultOnFailure')),
    retries: Number(setting('retryFor')) || 0,
    delayMs: (Number(setting('retryDelay')) || 0) * 1000,
  };
}
