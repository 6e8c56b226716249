import { invariant } from '../../../common/errors.js';
import { LOCKSTEP_NAMESPACE, NOTE, type ProcessSites, type Site } from '../../../common/sites.js';
import { escapeText, parseXml } from '../../../common/xml/index.js';
import type { Reply } from '../../../coordinator/messages.js';
import { buildEnvelope, soapReply } from '../../../common/soap/index.js';
import type { Invoke } from './invoke.js';
import { utf8Of } from './messages.js';

/** An invoke of the engine, read as `common/sites.ts` describes. */
export interface Exchange<S extends Site = Site> {
  site: S;
  /** The number of the site. */
  number: number;
  lanes: number[];
  /** The site and lanes, as the label has them. Only one exchange from a place is live at a time. */
  place: string;
  /** Differs between replicas. Empty unless the process has several threads. */
  serial: string;
  values: string[];
  invoke: Invoke;
}

export function readExchange(invoke: Invoke, { sites }: ProcessSites, separator: string): Exchange {
  const [label = '', ...values] = invoke.label === NOTE.path ? textOfNote(invoke).split(separator) : [invoke.label];
  const [place = '', serial = ''] = label.split('~');
  const [number = NaN, ...lanes] = place.split('.').map(Number);
  const site = sites[number];
  invariant(site, `the process has a site ${place}`);
  return { site, number, lanes, place, serial, values, invoke };
}

export function isFrom<K extends Site['kind']>(exchange: Exchange, kind: K): exchange is Exchange<Site & { kind: K }> {
  return exchange.site.kind === kind;
}

/** The author's name for where an exchange comes from, as a field of an effect. A unit of format 1 has none. */
export function activityAt(
  { places }: Pick<ProcessSites, 'places'>,
  { number }: Exchange,
): { activity: string } | undefined {
  const place = places?.sites[number];
  return place && { activity: place.activity };
}

/** Orders exchanges by where they come from, which is the same on every replica. */
export function byPlace(one: Exchange, other: Exchange): number {
  const lane = one.lanes.findIndex((each, index) => each !== other.lanes[index]);
  return one.number - other.number || (one.lanes[lane] ?? 0) - (other.lanes[lane] ?? 0);
}

/** How many lanes two threads share, from the outermost. */
export function sharedLanes(one: number[], other: number[]): number {
  const differing = one.findIndex((lane, index) => lane !== other[index]);
  return differing < 0 ? one.length : differing;
}

export function noteEnvelope(wrapper: string, text: string, headers = ''): Buffer {
  const part = `<${NOTE.part}>${escapeText(text)}</${NOTE.part}>`;
  return buildEnvelope(`<n:${wrapper} xmlns:n="${LOCKSTEP_NAMESPACE}">${part}</n:${wrapper}>`, headers);
}

export function noteReply(text: string, headers = ''): Reply<Buffer> {
  return soapReply(200, noteEnvelope(`${NOTE.operation}Response`, text, headers));
}

/** Lets a note or a carried message go on, with nothing to tell it. */
export const GO_ON = noteReply('');

function textOfNote({ request }: Invoke): string {
  const { root } = parseXml(utf8Of(request));
  return root.elements().at(-1)?.elements()[0]?.elements()[0]?.text ?? '';
}
