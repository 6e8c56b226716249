/** Tells an operator where an engine's output differs from the agreed one. It is logged, so credentials are masked. */
import { isSecretHeader, MASK, maskedExcerpt } from '../../common/masking.js';
import { isBlob } from '../../coordinator/bodies.js';
import * as fingerprints from '../../coordinator/fingerprints.js';
import { BODY, comparableText, HEADING, partsOf, type Parts } from '../../coordinator/fingerprints.js';
import type { Body, Output } from '../../coordinator/messages.js';
import type { AgreedOutput } from '../../coordinator/model.js';

const CONTEXT_CHARACTERS = 80;
const EXCERPT_CHARACTERS = 600;
const MAX_PLACES = 5;
const COMPARED_BYTES = 1024 * 1024;
/** Votes overlook these, so they are never the cause. */
const INCIDENTAL_HEADERS = ['date', 'etag', 'server', 'user-agent'];
const NONE = '(none)';
const NOT_KEPT = '(something else, which the log no longer keeps)';

export interface Difference {
  /** The names of the places that differ. They hold no payload. */
  where?: string;
  agreed: string;
  own: string;
}

interface Place {
  name: string;
  agreed: string;
  own: string;
}

/** `agreed` is at hand only just after the vote. A replay has no more than what is `logged`. */
export function differenceOf(own: Output, agreed: Output | undefined, logged: AgreedOutput | undefined): Difference {
  const ownParts = own.effects.map(partsOf);
  const agreedParts = agreed?.effects.map(partsOf);
  const marks = logged?.fingerprints?.map(fingerprints.marksIn);
  const headings = ownParts.map(headingOf);
  const agreedHeadings = agreedParts?.map(headingOf) ?? logged?.effects ?? [];
  const isSameEffect = (heading: string, index: number) =>
    agreedParts
      ? heading === agreedHeadings[index]
      : !marks || marks[index]?.get(HEADING) === fingerprints.markOf(heading);
  if (headings.length !== agreedHeadings.length || !headings.every(isSameEffect)) {
    const [ownList, agreedList] = [
      listOf(ownParts.map(summaryOf)),
      listOf(agreedParts?.map(summaryOf) ?? agreedHeadings),
    ];
    return { where: 'its effects', agreed: agreedList || NONE, own: ownList };
  }
  const places = ownParts.flatMap((parts, index) => {
    const [whole, marked] = [agreedParts?.[index], marks?.[index]];
    const found = whole ? compareWhole(whole, parts) : marked ? compareMarks(marked, parts) : [];
    return found.map((place) => ({ ...place, name: `${headingOf(parts)}, ${place.name}` }));
  });
  if (places.length === 0)
    return { agreed: `${listOf(agreedHeadings)} ${NOT_KEPT}`, own: listOf(ownParts.map(summaryOf)) };
  const shown = places.slice(0, MAX_PLACES);
  const lines = (side: 'agreed' | 'own') => shown.map((place) => `${place.name}: ${place[side]}`).join('\n');
  return { where: listOf(shown.map(({ name }) => name)), agreed: lines('agreed'), own: lines('own') };
}

function compareWhole(agreed: Parts, own: Parts): Place[] {
  const places = fieldNames(agreed.fields, own.fields).flatMap((name): Place[] => {
    const [theirs, ours] = [agreed.fields.get(name), own.fields.get(name)];
    if (theirs === ours) return [];
    const stretch = differingStretch(theirs ?? '', ours ?? '');
    return [{ name: labelOf(name), agreed: showField(name, theirs, stretch), own: showField(name, ours, stretch) }];
  });
  const [theirs, ours] = [textOf(agreed.body), textOf(own.body)];
  if (theirs === ours) return places;
  const stretch = differingStretch(theirs, ours);
  return [...places, { name: 'body', agreed: excerptOf(theirs, stretch), own: excerptOf(ours, stretch) }];
}

function compareMarks(marks: Map<string, string>, own: Parts): Place[] {
  const places = fieldNames(marks, own.fields).flatMap((name): Place[] => {
    const value = own.fields.get(name);
    if (value !== undefined && marks.get(name) === fingerprints.markOf(value)) return [];
    return [{ name: labelOf(name), agreed: marks.has(name) ? NOT_KEPT : NONE, own: showField(name, value) }];
  });
  const ofBody = marks.get(BODY);
  if (ofBody === undefined || !own.body || isBlob(own.body)) return places;
  const text = comparableText(own.body);
  const misfit = fingerprints.firstMisfit(ofBody, text);
  if (!misfit) return places;
  const stretch = { start: misfit.start, tail: Math.max(0, text.length - misfit.end) };
  return [
    ...places,
    { name: `body, from about character ${misfit.start}`, agreed: NOT_KEPT, own: excerptOf(text, stretch) },
  ];
}

function fieldNames(one: Map<string, string>, other: Map<string, string>): string[] {
  const names = new Set([...one.keys(), ...other.keys()]);
  return [...names].filter((name) => ![HEADING, BODY, ...INCIDENTAL_HEADERS].includes(name));
}

/** How many characters two texts share at their start, and how many of the rest at their end. */
interface Stretch {
  start: number;
  tail: number;
}

const WHOLE: Stretch = { start: 0, tail: 0 };

function differingStretch(one: string, other: string): Stretch {
  const shorter = Math.min(one.length, other.length);
  let [start, tail] = [0, 0];
  while (start < shorter && one[start] === other[start]) start += 1;
  while (tail < shorter - start && one.at(-1 - tail) === other.at(-1 - tail)) tail += 1;
  return { start, tail };
}

function excerptOf(text: string, { start, tail }: Stretch): string {
  const from = Math.max(0, start - CONTEXT_CHARACTERS);
  return maskedExcerpt(text, from, Math.min(text.length - tail + CONTEXT_CHARACTERS, from + EXCERPT_CHARACTERS));
}

function showField(name: string, value: string | undefined, stretch = WHOLE): string {
  if (value === undefined) return NONE;
  return isSecretHeader(name, value) ? MASK : excerptOf(value, stretch);
}

function labelOf(name: string): string {
  return name.startsWith(':') ? name.slice(1) : `header ${name}`;
}

function headingOf({ fields }: Parts): string {
  return fields.get(HEADING) ?? '';
}

/** All of an effect, for when nothing narrower can be said. */
function summaryOf(parts: Parts): string {
  const fields = fieldNames(parts.fields, parts.fields).map(
    (name) => `${labelOf(name)}: ${showField(name, parts.fields.get(name))}`,
  );
  const body = excerptOf(textOf(parts.body), WHOLE);
  return [headingOf(parts), ...fields, ...(body ? [`body: ${body}`] : [])].join(', ');
}

function listOf(texts: string[]): string {
  return texts.join('; ').slice(0, MAX_PLACES * EXCERPT_CHARACTERS);
}

function textOf(body: Body | undefined): string {
  if (!body) return '';
  return isBlob(body) ? `(${body.size} bytes with digest ${body.blob})` : comparableText(body, COMPARED_BYTES);
}
