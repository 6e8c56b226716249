import type { AuthoredPlace } from '../../../../common/sites.js';
import { parseXml, writeElement, type XmlElement } from '../../../../common/xml/index.js';
import { decodeState, type SavedValue } from './state.js';

/** A variable of ODE's holds its value in such an element, unless the value is an element of the author's. */
const WRAPPER = /^(temporary-simple-type-wrapper|xsd-complex-type-wrapper)$/;
const ADDRESSING = 'http://www.w3.org/2005/08/addressing';

export interface Waiting extends AuthoredPlace {
  /** The counters of the parallel loops around it. */
  lanes: number[];
  /** The id of the call, at an `invoke`. */
  call?: string;
  /** When its first alarm is due. */
  dueAt?: number;
}

/** Text, XML, or for a message one of these for each part and header. */
export type ShownValue = string | Record<string, string>;

/**
 * A saved state in the words of the process's author. Whatever has no value yet is left out. A name that several
 * declarations or lanes have in the state is given in full, as in `Loan/Offers/quote[2]`.
 */
export interface StateDescription {
  waitingAt: Waiting[];
  variables: Record<string, ShownValue>;
  /** The addresses that the process has assigned. */
  partnerLinks: Record<string, string>;
}

export function describeState(bytes: Buffer): StateDescription {
  const { threads, values } = decodeState(bytes);
  const waitingAt = threads.flatMap(({ place, lanes, id, dueTimes }): Waiting[] => {
    if (!place) return [];
    const call = place.activity === 'invoke' && id !== undefined && { call: id };
    return [{ ...place, lanes, ...call, ...(dueTimes.length > 0 && { dueAt: Math.min(...dueTimes) }) }];
  });
  // A handler that can take several events at once listens in several lanes, but it is one place.
  const isRepeat = ({ activity, path }: Waiting, position: number): boolean =>
    activity === 'onEvent' && waitingAt.findIndex((each) => each.path === path) < position;
  const authored = values.filter(({ scope, holds }) => scope !== undefined && holds !== 'fault');
  const [links, variables] = [true, false].map((wanted) =>
    authored.filter(({ holds }) => (holds === 'partnerLink') === wanted),
  );
  return {
    waitingAt: waitingAt.filter((each, position) => !isRepeat(each, position)),
    variables: byName(variables ?? [], show),
    partnerLinks: byName(
      links ?? [],
      ({ text }) => parseXml(text).root.descendants(ADDRESSING, 'Address')[0]?.text ?? '',
    ),
  };
}

function byName<T>(values: SavedValue[], read: (value: SavedValue) => T): Record<string, T> {
  const counts = new Map<string, number>();
  for (const { name } of values) counts.set(name, (counts.get(name) ?? 0) + 1);
  const inFull = ({ scope, name, lanes }: SavedValue): string =>
    `${scope}/${name}${lanes.length > 0 ? `[${lanes.join('.')}]` : ''}`;
  return Object.fromEntries(values.map((each) => [counts.get(each.name) === 1 ? each.name : inFull(each), read(each)]));
}

function show({ holds, node, text }: SavedValue): ShownValue {
  if (node === 'text') return text;
  const { root } = parseXml(text);
  if (holds === 'message') return Object.fromEntries(root.elements().map((part) => [part.local, contentOf(part)]));
  if (holds === 'simple') return root.text;
  return root.namespace === '' && WRAPPER.test(root.local) ? contentOf(root) : writeElement(root);
}

function contentOf(holder: XmlElement): string {
  const elements = holder.elements();
  return elements.length === 0 ? holder.text : elements.map(writeElement).join('');
}
