import { lexicalName, type XmlElement } from '../../../common/xml/index.js';
import { bodyOf, bpel, elementsIn, isBpel, sectionOf } from '../../bpel/tree.js';
import { BPEL } from '../../namespaces.js';

/** The faults that ODE throws in the namespace of the process's dialect. */
const ENGINE_FAULTS = [
  ...[
    'conflictingReceive',
    'conflictingRequest',
    'correlationViolation',
    'forEachCounterError',
    'invalidBranchCondition',
  ],
  ...['invalidExpressionValue', 'joinFailure', 'missingReply', 'missingRequest', 'selectionFailure'],
  ...['subLanguageExecutionFault', 'uninitializedPartnerRole', 'uninitializedVariable', 'xsltInvalidSource'],
];

/** A name that the user coined in the old namespace, often by leaving out a prefix, stays there. */
export function keepOwnFaultNames(process: XmlElement, dialect: string): void {
  for (const element of elementsIn(process, 'throw', 'catch', 'reply')) {
    const name = element.qualifiedAttribute('faultName');
    if (name?.namespace !== BPEL || ENGINE_FAULTS.includes(name.local)) continue;
    element.setAttribute('faultName', lexicalName(element, { namespace: dialect, local: name.local }));
  }
}

/** Gives a standard fault that ends an upgraded process its old namespace back, which is the one that clients know. */
export function restoreFaultNames(process: XmlElement, dialect: string): void {
  if (dialect === BPEL) return;
  const handlers = process.elements().filter((each) => isBpel(each, 'faultHandlers', 'eventHandlers'));
  bodyOf(process)?.wrap((body) => bpel('scope', {}, handlers, body));
  for (const local of ENGINE_FAULTS) {
    const rethrow = bpel('throw', { faultName: { namespace: dialect, local } });
    sectionOf(process, 'faultHandlers').append(bpel('catch', { faultName: { namespace: BPEL, local } }, rethrow));
  }
}
