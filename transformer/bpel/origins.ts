import type { XmlElement } from '../../common/xml/index.js';
import { BPEL } from '../namespaces.js';
import { declaredName } from './declarations.js';
import { isActivity, isBpel } from './tree.js';

const HOLDERS = [
  ...['faultHandlers', 'catch', 'catchAll', 'compensationHandler', 'terminationHandler', 'eventHandlers'],
  ...['onEvent', 'onAlarm', 'onMessage', 'elseif', 'else', 'variables', 'variable', 'partnerLinks', 'partnerLink'],
];
/** A path leaves these out, and goes on with what they hold. */
const SECTIONS = ['faultHandlers', 'eventHandlers', 'variables', 'partnerLinks'];

/**
 * Has activities, handlers and declarations remember what their author called them, before any pass renames or moves them.
 * A step of a path is a name, or else a kind with its position among the unnamed ones, as in `Loan/while[2]/AwaitRate`.
 */
export function recordOrigins(element: XmlElement, path = element.attribute('name') ?? ''): void {
  const declares = isBpel(element, 'catch', 'onEvent', 'forEach') && declaredName(element);
  element.origin = { local: element.local, name: element.attribute('name'), path, line: element.line };
  if (declares) element.origin.declares = declares;
  const counts = new Map<string, number>();
  for (const child of childrenOf(element)) {
    const step = child.attribute('name') || child.local;
    const count = (counts.get(step) ?? 0) + 1;
    counts.set(step, count);
    recordOrigins(child, `${path}/${count === 1 ? step : `${step}[${count}]`}`);
  }
}

function childrenOf(element: XmlElement): XmlElement[] {
  return element
    .elements(BPEL)
    .filter((child) => isActivity(child) || isBpel(child, ...HOLDERS))
    .flatMap((child) => (isBpel(child, ...SECTIONS) ? childrenOf(child) : [child]));
}
