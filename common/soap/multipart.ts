import { unescape } from 'node:querystring';
import { LockstepError } from '../errors.js';
import { applyEdits, type Edit } from './edit.js';
import { tooDeep, tooLarge, type SizeLimits } from './limits.js';
import type { MediaType } from './media-type.js';
import { inTurns } from './slices.js';
import { StreamParser } from './stream-parser.js';

const XOP_NAMESPACE = 'http://www.w3.org/2004/08/xop/include';
const EQUALS = 0x3d;
const MAX_PARTS = 1000;
const MAX_PART_HEADER_BYTES = 16 * 1024;

export interface Part {
  contentType: string | undefined;
  bytes: Buffer;
}

export interface Multipart {
  root: Part;
  byId: Map<string, Part>;
}

function malformed(what: string): LockstepError {
  return new LockstepError('malformed-multipart', `The multipart message is malformed: ${what}.`);
}

/** Splits a `multipart/related` body (RFC 2387). With `mayBreakOff`, one that ends early gives its whole parts. */
export function splitMultipart(body: Buffer, type: MediaType, { mayBreakOff = false } = {}): Multipart {
  const boundary = type.parameter('boundary');
  if (!boundary) throw malformed('its Content-Type names no boundary');
  const byId = new Map<string, Part>();
  let first: Part | undefined;
  for (const section of sectionsOf(body, boundary, mayBreakOff)) {
    const { headers, content } = splitHeaders(section);
    const bytes = decoded(content, headers.get('content-transfer-encoding')?.toLowerCase());
    const part = { contentType: headers.get('content-type'), bytes };
    byId.set(bareId(headers.get('content-id') ?? ''), part);
    first ??= part;
  }
  const start = type.parameter('start');
  const root = start ? (byId.get(bareId(start)) ?? byId.get(bareId(start).replace(/^cid:/i, ''))) : first;
  if (!root) throw malformed('its root part is missing');
  return { root, byId };
}

/** Puts each attachment of an MTOM message where it is included, as base64. That is all a process can see of it. */
export async function inlineAttachments(xml: Buffer, { byId }: Multipart, limits: SizeLimits): Promise<Buffer> {
  const parser = new StreamParser(xml);
  const edits: Edit[] = [];
  let sizeBytes = xml.length;
  let level = 0;
  let include: { level: number; start: number; part: Part } | undefined;
  const slices = parser.read({
    open({ uri, local, attributes }) {
      if (++level > limits.maxNesting + 1) throw tooDeep(limits.maxNesting);
      if (include || uri !== XOP_NAMESPACE || local !== 'Include') return;
      include = { level, start: parser.tagStart(parser.offset()), part: partAt(attributes.href?.value ?? '', byId) };
    },
    text() {},
    close() {
      if (include?.level !== level--) return;
      sizeBytes += Math.ceil(include.part.bytes.length / 3) * 4;
      if (sizeBytes > limits.maxPayloadBytes) throw tooLarge(limits.maxPayloadBytes);
      edits.push({ start: include.start, end: parser.offset(), text: include.part.bytes.toString('base64') });
      include = undefined;
    },
  });
  await inTurns(slices);
  return applyEdits(xml, edits);
}

function partAt(href: string, byId: Map<string, Part>): Part {
  const id = href.slice('cid:'.length);
  const part = href.startsWith('cid:') ? (byId.get(id) ?? byId.get(unescape(id))) : undefined;
  if (!part) throw malformed('an xop:Include names an attachment that is missing');
  return part;
}

function* sectionsOf(body: Buffer, boundary: string, mayBreakOff: boolean): Generator<Buffer> {
  const delimiter = `\r\n--${boundary}`;
  const opensAtOnce = body.toString('latin1', 0, delimiter.length - 2) === delimiter.slice(2);
  let at = opensAtOnce ? -2 : body.indexOf(delimiter, 0, 'latin1');
  for (let count = 0; at !== -1; count++) {
    const after = at + delimiter.length;
    if (body.toString('latin1', after, after + 2) === '--') return;
    if (count === MAX_PARTS) throw malformed(`it has more than ${MAX_PARTS} parts`);
    at = body.indexOf(delimiter, after, 'latin1');
    if (at !== -1) yield body.subarray(after, at);
  }
  if (!mayBreakOff) throw malformed('its closing boundary is missing');
}

/** A section starts with the rest of its boundary's line. */
function splitHeaders(section: Buffer): { headers: Map<string, string>; content: Buffer } {
  const end = section.subarray(0, MAX_PART_HEADER_BYTES).indexOf('\r\n\r\n');
  if (end < 0) throw malformed('the headers of a part do not end');
  const headers = new Map<string, string>();
  const unfolded = section.toString('latin1', 0, end).replace(/\r\n[ \t]/g, ' ');
  for (const line of unfolded.split('\r\n').slice(1)) {
    const colon = line.indexOf(':');
    headers.set(line.slice(0, colon).trim().toLowerCase(), line.slice(colon + 1).trim());
  }
  return { headers, content: section.subarray(end + 4) };
}

function decoded(content: Buffer, transferEncoding: string | undefined): Buffer {
  if (transferEncoding === 'base64') return Buffer.from(content.toString('latin1'), 'base64');
  if (transferEncoding !== 'quoted-printable') return content;
  const bytes = Buffer.alloc(content.length);
  let size = 0;
  for (let at = 0; at < content.length; at++) {
    const escaped = content[at] === EQUALS ? content.toString('latin1', at + 1, at + 3) : '';
    if (escaped === '\r\n') at += 2;
    else if (!/^[0-9a-f]{2}$/i.test(escaped)) bytes[size++] = content[at]!;
    else {
      bytes[size++] = Number.parseInt(escaped, 16);
      at += 2;
    }
  }
  return bytes.subarray(0, size);
}

function bareId(id: string): string {
  return id.trim().replace(/^<|>$/g, '');
}
