import type { XmlElement } from '../../common/xml/index.js';
import { bpel, elementsIn, isBpel, wrapActivity } from '../bpel/tree.js';
import { BPEL } from '../namespaces.js';

/** Gives the handlers written inside an invoke the scope that they stand for, so that an invoke holds no activity. */
export function expandInlineHandlers(process: XmlElement): void {
  for (const invoke of elementsIn(process, 'invoke')) {
    const catches = invoke.elements().filter((child) => isBpel(child, 'catch', 'catchAll'));
    const others = [...invoke.elements(BPEL, 'compensationHandler'), ...invoke.elements(BPEL, 'terminationHandler')];
    if (catches.length + others.length === 0) continue;
    // The scope takes the name, since `compensateScope` may name the invoke.
    wrapActivity(invoke, () =>
      bpel(
        'scope',
        { name: invoke.attribute('name') },
        catches.length > 0 && bpel('faultHandlers', {}, catches),
        others.map((handler) => handler.remove()),
        invoke,
      ),
    );
  }
}
