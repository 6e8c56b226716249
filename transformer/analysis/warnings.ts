import type { XmlElement } from '../../common/xml/index.js';
import { describe, elementsIn, isBpel } from '../bpel/tree.js';
import type { Problem } from '../findings.js';
import { BPEL } from '../namespaces.js';

/** What can be replicated, but is probably not what the user wants. */
export function findWarnings(process: XmlElement): Problem[] {
  const exposed = elementsIn(process, 'invoke').filter((invoke) => isVital(invoke) && !isCompensated(invoke));
  return [
    ...exposed.map((at) => ({
      code: 'vital-without-compensation',
      at,
      message: `${describe(at)} is marked vital, but nothing undoes it if the process fails later`,
      remedy: 'Give the invoke, or a scope around it, a compensationHandler.',
    })),
    ...elementsIn(process, 'fromParts', 'toParts', 'validate').map((at) => ({
      code: 'ignored-by-engine',
      at,
      message: `ODE does not support <${at.local}>`,
      remedy: at.local === 'validate' ? 'Remove it: it checks nothing.' : 'Use a message variable and an assign.',
    })),
  ];
}

/** The attribute counts in any namespace, since other tools have their own. */
function isVital(invoke: XmlElement): boolean {
  return invoke.attributes.some(({ local, value }) => local === 'vital' && ['yes', 'true', '1'].includes(value.trim()));
}

/** A scope's handler does not cover what its own handlers do, and that of the process never runs. */
function isCompensated(invoke: XmlElement): boolean {
  for (const element of [invoke, ...invoke.ancestors()]) {
    if (isBpel(element, 'process', 'faultHandlers', 'compensationHandler', 'terminationHandler')) return false;
    if (element.element(BPEL, 'compensationHandler')) return true;
  }
  return false;
}
