import type { XmlElement } from '../../common/xml/index.js';
import { ownerOf } from '../bpel/declarations.js';
import { activityAt, linkEndsIn, linkOf, targetsOf } from '../bpel/links.js';
import { ancestorsBelow, childActivities, isBpel } from '../bpel/tree.js';

/** What sequences and links promise about the order of activities, within one iteration of the loops around both. */
export class Order {
  readonly #sources: Map<XmlElement, XmlElement>;
  readonly #settled = new Map<XmlElement, Set<XmlElement>>();

  constructor(process: XmlElement) {
    this.#sources = linkEndsIn(process, 'source');
  }

  /** Whether `earlier` has ended, or will never run, by the time that `later` starts. */
  precedes(earlier: XmlElement, later: XmlElement): boolean {
    const settled = this.#settledBefore(later);
    return settled.has(earlier) || earlier.ancestors().some((ancestor) => settled.has(ancestor));
  }

  isOrdered(one: XmlElement, other: XmlElement): boolean {
    return this.precedes(one, other) || this.precedes(other, one);
  }

  #settledBefore(activity: XmlElement): Set<XmlElement> {
    const known = this.#settled.get(activity);
    if (known) return known;
    const settled = new Set<XmlElement>();
    const reached = new Set([activity]);
    for (const element of reached) {
      const { parent } = element;
      if (!parent) continue;
      reached.add(parent);
      const siblings = isBpel(parent, 'sequence') ? childActivities(parent) : [];
      const previous = siblings[siblings.indexOf(element) - 1];
      if (previous) {
        settled.add(previous);
        reached.add(previous);
      }
      for (const link of targetsOf(element).map(linkOf)) {
        const end = this.#sources.get(link);
        if (!end) continue;
        settled.add(activityAt(end));
        reached.add(surelyReached(activityAt(end), ownerOf(link)));
      }
    }
    this.#settled.set(activity, settled);
    return settled;
  }
}

/**
 * A link turns false as soon as something around its source is skipped, without waiting for what the source would have
 * waited for. So only the outermost element that can skip it has surely been reached.
 */
function surelyReached(source: XmlElement, flow: XmlElement): XmlElement {
  const canSkip = (element: XmlElement): boolean =>
    !isBpel(element, 'sequence', 'flow') || targetsOf(element).length > 0;
  return ancestorsBelow(flow, source).findLast(canSkip) ?? source;
}
