import type { XmlElement } from '../../common/xml/index.js';
import { requiredAttribute } from '../attributes.js';
import { BPEL } from '../namespaces.js';
import { requireDeclaration } from './declarations.js';
import { elementsIn } from './tree.js';

/** The `<target>` elements of an activity. */
export function targetsOf(activity: XmlElement): XmlElement[] {
  return activity.element(BPEL, 'targets')?.elements(BPEL, 'target') ?? [];
}

/** The `<link>` that a `<source>` or `<target>` names. */
export function linkOf(end: XmlElement): XmlElement {
  return requireDeclaration('link', requiredAttribute(end, 'linkName'), end);
}

/** The activity that a `<source>` or `<target>` belongs to. */
export function activityAt(end: XmlElement): XmlElement {
  return end.parent?.parent ?? end;
}

/** The `<source>` or `<target>` elements below an element, by their `<link>`. */
export function linkEndsIn(root: XmlElement, kind: 'source' | 'target'): Map<XmlElement, XmlElement> {
  return new Map(elementsIn(root, kind).map((end) => [linkOf(end), end]));
}

/** Whether a false join condition skips the activity rather than throwing `joinFailure`. */
export function suppressesJoinFailure(activity: XmlElement): boolean {
  const settings = [activity, ...activity.ancestors()].map((each) => each.attribute('suppressJoinFailure'));
  return settings.find(Boolean) === 'yes';
}

/** Removes a `<source>` or `<target>`, and the section that it leaves without one. */
export function removeLinkEnd(end: XmlElement): void {
  const section = end.parent;
  end.remove();
  if (section?.elements(BPEL, end.local).length === 0) section.remove();
}
