import type { XmlElement } from '../../common/xml/index.js';
import { ownerOf } from '../bpel/declarations.js';
import { childActivities, contains, elementsIn, isActivity, isBpel, isLoop } from '../bpel/tree.js';
import type { Rewrite } from './rewrite.js';

/**
 * Tells each site at which an instance can rest which receivers it may still reach. A request for one of those is held
 * for the instance: it is not lost for being early, and starts no other.
 */
export function noteExpectations(rewrite: Rewrite): void {
  const listens = [...rewrite.exchanges].flatMap(([placeholder, { site }]) =>
    site.kind === 'listen' ? [{ path: new Set([placeholder, ...placeholder.ancestors()]), site }] : [],
  );
  for (const [placeholder, { site }] of rewrite.exchanges) {
    if (!('expects' in site)) continue;
    const ahead = [placeholder, ...placeholder.ancestors()].flatMap((element) => mayFollow(rewrite, element));
    const isVisible = (set: number): boolean => contains(ownerOf(rewrite.sets[set] ?? placeholder), placeholder);
    site.expects = listens
      .filter(({ path }) => ahead.some((element) => path.has(element)))
      .flatMap((listen) => listen.site.receivers)
      .filter((receiver) =>
        rewrite.receivers[receiver]?.sets.every(({ set, required }) => !required || isVisible(set)),
      );
  }
}

/** What may run after an element, as far as its parent goes. A sibling thread that is parked speaks for itself. */
function mayFollow(rewrite: Rewrite, element: XmlElement): XmlElement[] {
  const { parent } = element;
  if (!parent) return [];
  if (isBpel(parent, 'sequence')) {
    const steps = childActivities(parent);
    return steps.slice(steps.indexOf(element) + 1);
  }
  if (isLoop(parent) && !rewrite.lanes.has(parent)) return [element];
  if (isBpel(parent, 'flow') || rewrite.lanes.has(parent)) {
    return childActivities(parent).filter(
      (branch) => (branch !== element || !isBpel(parent, 'flow')) && canWaitUnseen(rewrite, branch),
    );
  }
  if (!isBpel(parent, 'scope') || !isActivity(element)) return [];
  return parent.elements().filter((handlers) => isBpel(handlers, 'faultHandlers', 'terminationHandler'));
}

/** A thread that waits for a link or a lock has no site that says what it expects. */
function canWaitUnseen(rewrite: Rewrite, branch: XmlElement): boolean {
  return elementsIn(branch).some((each) => isBpel(each, 'target') || rewrite.exchanges.get(each)?.site.kind === 'lock');
}
