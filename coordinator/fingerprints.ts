/**
 * The log soon drops an output's messages, and keeps only its digest. A fingerprint is the little more that it takes to
 * say where a replay differs: 12 bits for each header, and for each of a few pieces of the body. No vote looks at it.
 */
import { crc32 } from 'node:zlib';
import { isBlob } from './bodies.js';
import type { Body, Effect, Message } from './messages.js';

/** Names of parts, which no header can have. */
export const HEADING = ':';
export const BODY = ':body';

const MAX_HEADERS = 50;
const MAX_PIECES = 16;
const MIN_PIECE_LENGTH = 48;
/** A fingerprint covers this much of a body. */
const COVERED_BYTES = 16 * 1024;
const MARK_LENGTH = 3;
/** Each engine makes up its own, and no vote counts it. */
const MESSAGE_ID = /(MessageID[^<>]{0,200}>)[^<]{1,200}(?=<\/[\w:]{0,40}MessageID)/g;

/** An effect, taken apart for comparing. */
export interface Parts {
  /** The heading, then the headers by their names, and what else is short. */
  fields: Map<string, string>;
  body?: Body;
}

export function partsOf(effect: Effect): Parts {
  switch (effect.kind) {
    case 'call': {
      const { call, partner, operation, address = '', request } = effect;
      const target = `${request.method} ${address}${request.path}`.trim();
      return partsOfMessage(`call ${call} to ${partner}/${operation}`, request, [[':address', target]]);
    }
    case 'reply':
      return partsOfMessage('reply', effect.reply, [[':status', `${effect.reply.status} to ${effect.request}`]]);
    case 'end':
      return partsOfMessage(`end (${effect.how})`, effect.reply, [[':status', String(effect.reply?.status ?? '')]]);
    case 'state':
      return { fields: new Map([[HEADING, 'saved state']]), body: effect.state };
    case 'waits': {
      const { listens, timers, expects } = effect;
      const lists = Object.entries({ listens, timers, expects }).filter(([, list]) => list.length > 0);
      const fields = lists.map(([name, list]) => [`:${name}`, JSON.stringify(list, withSortedKeys)] as const);
      return { fields: new Map([[HEADING, 'waits'], ...fields]) };
    }
  }
}

function partsOfMessage(heading: string, message: Message | undefined, more: [string, string][]): Parts {
  const headers = Object.entries(message?.headers ?? {}).filter(([name]) => !name.startsWith(':'));
  headers.sort(([a], [b]) => (a < b ? -1 : 1));
  return { fields: new Map([[HEADING, heading], ...more, ...headers.slice(0, MAX_HEADERS)]), body: message?.body };
}

/** The order of keys is lost on the way through the log. */
function withSortedKeys(_key: string, value: unknown): unknown {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return value;
  return Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)));
}

/** The start of a body, without what differs between engines that agree. */
export function comparableText(body: Buffer, maxBytes = COVERED_BYTES): string {
  return body.toString('utf8', 0, maxBytes).replace(MESSAGE_ID, '$1');
}

export function markOf(text: string): string {
  return (crc32(text) & 0xfff).toString(16).padStart(MARK_LENGTH, '0');
}

/** `NAME=MARK` for each field, and `:body=LENGTH/MARKS`, with spaces between. */
export function fingerprintOf(effect: Effect): string {
  const { fields, body } = partsOf(effect);
  const marks = Array.from(fields, ([name, value]) => `${name}=${markOf(value)}`);
  if (body && !isBlob(body)) {
    const text = comparableText(body);
    marks.push(`${BODY}=${text.length}/${piecesOf(text, text.length).map(markOf).join('')}`);
  }
  return marks.join(' ');
}

/** The marks of a fingerprint, by the names of their parts. */
export function marksIn(fingerprint: string): Map<string, string> {
  return new Map(fingerprint.split(' ').map((field) => field.split('=') as [string, string]));
}

/** The first stretch of a comparable text that does not fit the marks of a body. */
export function firstMisfit(marks: string, text: string): { start: number; end: number } | undefined {
  const [written = '', pieces = ''] = marks.split('/');
  const length = Number(written);
  const index = piecesOf(text, length).findIndex((piece, at) => !pieces.startsWith(markOf(piece), at * MARK_LENGTH));
  if (index < 0) return text.length === length ? undefined : { start: length, end: text.length };
  return { start: index * pieceLengthOf(length), end: (index + 1) * pieceLengthOf(length) };
}

function pieceLengthOf(length: number): number {
  return Math.max(MIN_PIECE_LENGTH, Math.ceil(length / MAX_PIECES));
}

/** Cuts a text where one of `length` characters would be cut. */
function piecesOf(text: string, length: number): string[] {
  const step = pieceLengthOf(length);
  const pieces: string[] = [];
  for (let start = 0; start < length; start += step) pieces.push(text.slice(start, Math.min(start + step, length)));
  return pieces;
}
