import { isUtf8 } from 'node:buffer';
import { digestOf } from '../../common/digest.js';
import { LockstepError } from '../../common/errors.js';
import type { Message, Reply } from '../../coordinator/messages.js';
import { CanonicalHash } from '../../common/soap/canonical.js';
import { canonicalDigest, scanEnvelopeInTurns, type Envelope } from '../../common/soap/index.js';
import type { SizeLimits } from '../../common/soap/limits.js';
import { parseMediaType } from '../../common/soap/media-type.js';
import { inTurns } from '../../common/soap/slices.js';
import { StreamParser } from '../../common/soap/stream-parser.js';
import { decompress, unpackXml } from '../../common/soap/unpack.js';

/** Larger JSON is compared byte for byte: parsing it would keep the sidecar from its heartbeats. */
const MAX_JSON_BYTES = 4 * 1024 * 1024;
const JSON_STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;

/** Headers that tell when, by whom or in what bytes a reply was made. The body's digest covers its type. */
const INCIDENTAL_HEADERS = new Set([
  ...['age', 'date', 'expires', 'last-modified', 'server', 'server-timing', 'via'],
  ...['content-encoding', 'content-type', 'etag'],
  ...['traceparent', 'tracestate', 'x-request-id', 'x-response-time', 'x-runtime', 'x-served-by'],
]);

export interface Content {
  /** Equal for bodies that mean the same: canonical for XML and JSON, and exact for all else. */
  digest: string;
  /** Present when the body is a SOAP message. */
  envelope?: Envelope;
}

export function isXml(essence: string): boolean {
  return essence.endsWith('/xml') || essence.endsWith('+xml') || essence === 'multipart/related';
}

/** A body that is not what its headers say is still the service's business, so it is compared as it is. */
export async function readContent({ headers, body }: Message<Buffer>, limits: SizeLimits): Promise<Content> {
  const type = parseMediaType(headers['content-type']);
  const unpacked = await unlessMalformed(decompress(body, headers['content-encoding'], limits.maxPayloadBytes));
  const bytes = unpacked ?? body;
  if (isXml(type.essence)) {
    const content = await unlessMalformed(unpackXml(bytes, type, limits).then((xml) => readXml(xml, limits)));
    if (content) return { ...content, digest: `${type.essence} ${content.digest}` };
  }
  const json = type.essence.endsWith('/json') || type.essence.endsWith('+json') ? canonicalJson(bytes) : undefined;
  if (json !== undefined) return { digest: `${type.essence} ${digestOf(json)}` };
  return { digest: `${headers['content-type'] ?? ''} bytes ${digestOf(bytes)}` };
}

export async function replyDigest(reply: Reply<Buffer>, ignoredHeaders: string[], limits: SizeLimits): Promise<string> {
  const headers = Object.entries(reply.headers)
    .filter(([name]) => !INCIDENTAL_HEADERS.has(name) && !ignoredHeaders.includes(name))
    .sort(byName);
  return digestOf(JSON.stringify([reply.status, headers, (await readContent(reply, limits)).digest]));
}

async function readXml(xml: Buffer, { maxNesting }: SizeLimits): Promise<Content> {
  const envelope = await unlessMalformed(scanEnvelopeInTurns(xml, maxNesting));
  if (envelope) return { digest: canonicalDigest(envelope), envelope };
  const parser = new StreamParser(xml);
  const hash = new CanonicalHash((prefix) => parser.resolve(prefix));
  let depth = 0;
  await inTurns(
    parser.read({
      open(tag) {
        if (++depth > maxNesting) throw new LockstepError('too-deep', 'The XML is nested too deep.');
        hash.open(tag);
      },
      text: (text) => depth > 0 && hash.text(text),
      close() {
        depth -= 1;
        hash.close();
      },
    }),
  );
  return { digest: hash.digest() };
}

/** Numbers stay as they were written: as doubles, two different amounts could compare equal. */
function canonicalJson(bytes: Buffer): string | undefined {
  if (bytes.length > MAX_JSON_BYTES || !isUtf8(bytes)) return undefined;
  try {
    const tagged = bytes
      .toString()
      .replace(JSON_STRING_OR_NUMBER, (token) => (token.startsWith('"') ? `"s${token.slice(1)}` : `"n${token}"`));
    return JSON.stringify(JSON.parse(tagged), (_key, value: unknown) =>
      typeof value === 'object' && value !== null && !Array.isArray(value)
        ? Object.fromEntries(Object.entries(value).sort(byName))
        : value,
    );
  } catch {
    return undefined;
  }
}

function byName([one]: [string, unknown], [other]: [string, unknown]): number {
  return one < other ? -1 : 1;
}

async function unlessMalformed<T>(reading: Promise<T>): Promise<T | undefined> {
  try {
    return await reading;
  } catch (error) {
    if (error instanceof LockstepError) return undefined;
    throw error;
  }
}
