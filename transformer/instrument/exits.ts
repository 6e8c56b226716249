import { EXIT_FAULT } from '../../common/sites.js';
import type { XmlElement } from '../../common/xml/index.js';
import { bpel, elementsIn, sectionOf, wrapActivity } from '../bpel/tree.js';
import type { Rewrite } from './rewrite.js';
import { lockstepName } from './syntax.js';

/** The sidecar ends a stepped instance at its `exit`, and then frees it like any run that it gives up. */
export function parkExits(rewrite: Rewrite): void {
  for (const exit of elementsIn(rewrite.root, 'exit'))
    wrapActivity(exit, () => rewrite.exchange({ site: { kind: 'exit' }, verdicts: [EXIT_FAULT] }));
}

/**
 * No handler of the user's sees the fault that frees a run. A scope that has fault handlers also loses ODE's default
 * compensation, which has nothing left to do, and whose sorting can throw once 32 scopes have ended.
 */
export function letExitPass(process: XmlElement): void {
  const faultName = lockstepName(EXIT_FAULT);
  // ODE takes the first of two equal matches, so a handler that the instrumentation wrote for this fault still runs.
  for (const scope of [process, ...elementsIn(process, 'scope')]) {
    const handlers = sectionOf(scope, 'faultHandlers');
    const pass = bpel('catch', { faultName }, bpel('rethrow'));
    const catchAll = handlers.elements().find((handler) => handler.local === 'catchAll');
    if (catchAll) catchAll.before(pass);
    else handlers.append(pass);
  }
}
