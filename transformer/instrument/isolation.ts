import type { XmlElement } from '../../common/xml/index.js';
import { sequence } from '../bpel/statements.js';
import { bpel, elementsIn, wrapActivity } from '../bpel/tree.js';
import type { Rewrite } from './rewrite.js';
import { assign, set, when } from './syntax.js';

/** Isolated scopes run one at a time. ODE ignores the attribute, so this is one of the orders that it might have run. */
export function lockIsolatedScopes(rewrite: Rewrite): void {
  const isIsolated = (element: XmlElement): boolean => element.attribute('isolated') === 'yes';
  const scopes = elementsIn(rewrite.root, 'scope').filter(
    (each) => isIsolated(each) && !each.ancestors().some(isIsolated),
  );
  for (const scope of scopes) {
    const locked = rewrite.variable('Locked');
    const unlock = (): XmlElement => assign(set(locked, "''"));
    const wait = when(`$${locked} != ''`, rewrite.exchange({ site: { kind: 'lock' } }));
    const holding = (): XmlElement =>
      bpel(
        'scope',
        {},
        bpel('faultHandlers', {}, bpel('catchAll', {}, sequence(unlock(), bpel('rethrow')))),
        bpel('terminationHandler', {}, unlock()),
        sequence(assign(set(locked, "'yes'")), scope, unlock()),
      );
    wrapActivity(scope, () => bpel('scope', {}, sequence(wait, holding())));
  }
}
