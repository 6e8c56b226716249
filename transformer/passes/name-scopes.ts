import type { XmlElement } from '../../common/xml/index.js';
import { contains, elementsIn, nameSource } from '../bpel/tree.js';

/**
 * ODE finds a variable's scope by its name, and names an unnamed scope by its line, so two that share either would
 * share their variables. An invoke is a scope to ODE as well, and keeps its name.
 */
export function nameScopes(process: XmlElement): void {
  const freshName = nameSource(process);
  const invokes = elementsIn(process, 'invoke');
  const taken = new Set<string>();
  for (const scope of elementsIn(process, 'scope')) {
    const name = scope.attribute('name');
    const isHidden = invokes.some((invoke) => invoke.attribute('name') === name && contains(scope, invoke));
    if (name && !taken.has(name) && !isHidden) taken.add(name);
    else scope.setAttribute('name', freshName(name ? `${name}-` : 'scope-'));
  }
}
