/** Tells the sidecar what the author calls the places of a process. It changes nothing in the process. */
import type { Places } from '../../common/sites.js';
import { formatQName, type XmlElement } from '../../common/xml/index.js';
import { elementsIn } from '../bpel/tree.js';
import type { Rewrite } from './rewrite.js';

/** It must come before the exchanges are expanded, which adds throws that are not the author's. */
export function placesOf(rewrite: Rewrite): Places {
  const sites = [...rewrite.exchanges].flatMap(([placeholder, { site, number }]) => {
    const place = ['call', 'listen', 'pause'].includes(site.kind) ? placeOf(placeholder) : undefined;
    return place ? [[number, place] as const] : [];
  });
  const throws = elementsIn(rewrite.root, 'throw').flatMap((element) => {
    const name = element.qualifiedAttribute('faultName');
    const place = element.origin?.local === 'throw' ? placeOf(element) : undefined;
    return name && place ? [{ ...place, fault: formatQName(name) }] : [];
  });
  return { file: rewrite.process.file, sites: Object.fromEntries(sites), throws };
}

/** One without a name goes by its kind and line, as in `wait:12`. */
function placeOf(element: XmlElement): { activity: string; line: number } | undefined {
  const origin = [element, ...element.ancestors()].find((each) => each.origin)?.origin;
  return origin && { activity: origin.name || `${origin.local}:${origin.line}`, line: origin.line };
}
