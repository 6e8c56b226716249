import iconv from 'iconv-lite';
import { decodeXml, encodingOf, strictDecoderOf, type Decoder } from '../xml/index.js';
import { canonicalDigest } from './envelope.js';
import { scanInSlices, takesTurns } from './scan.js';
import { atOnce, endOfSlice, SLICE_BYTES, type Sliced } from './slices.js';

const BYTE_ORDER_MARK = '\u00ef\u00bb\u00bf';
const MAX_DECLARATION_BYTES = 256;
const NOTHING = Buffer.alloc(0);
const HALF_A_PAIR = /[\ud800-\udbff]/;

export interface Encoded {
  bytes: Buffer;
  charset: string;
}

/** The same characters in UTF-8, with no byte-order mark and no declaration that could name another encoding. */
export function toUtf8(bytes: Buffer, charset?: string): Buffer {
  return withoutDeclaration(encodingOf(bytes, charset) === 'utf-8' ? bytes : Buffer.from(decodeXml(bytes, charset)));
}

/** The same, but the error for invalid bytes in a large document names no line. */
export function* toUtf8InSlices(bytes: Buffer, charset?: string): Sliced<Buffer> {
  const encoding = takesTurns(bytes) ? encodingOf(bytes, charset) : undefined;
  if (encoding === undefined || encoding === 'utf-8') return toUtf8(bytes, charset);
  return withoutDeclaration(yield* decodeInSlices(bytes, strictDecoderOf(encoding)));
}

/** The UTF-8 of what a decoder makes of these bytes. */
export function* decodeInSlices(bytes: Buffer, decoder: Decoder): Sliced<Buffer> {
  const pieces: Buffer[] = [];
  let rest = '';
  for (let start = 0; start < bytes.length; start += SLICE_BYTES) {
    if (start > 0) yield;
    const text = rest + decoder.write(bytes.subarray(start, start + SLICE_BYTES));
    rest = HALF_A_PAIR.test(text.slice(-1)) ? text.slice(-1) : '';
    pieces.push(Buffer.from(text.slice(0, text.length - rest.length)));
  }
  return Buffer.concat([...pieces, Buffer.from(rest + (decoder.end() ?? ''))]);
}

export function withoutDeclaration(bytes: Buffer): Buffer {
  const head = bytes.toString('latin1', 0, MAX_DECLARATION_BYTES);
  const start = head.startsWith(BYTE_ORDER_MARK) ? BYTE_ORDER_MARK.length : 0;
  const declared = head.startsWith('<?xml', start) && head.charAt(start + '<?xml'.length).trim() === '';
  const end = declared ? head.indexOf('?>') : -1;
  return bytes.subarray(end < 0 ? start : end + '?>'.length);
}

/** Writes a UTF-8 document in the charset that a client used. What cannot be said in that one stays in UTF-8. */
export function fromUtf8(bytes: Buffer, charset: string): Encoded {
  return atOnce(fromUtf8InSlices(bytes, charset));
}

export function* fromUtf8InSlices(bytes: Buffer, charset: string): Sliced<Encoded> {
  const name = charset.toLowerCase();
  if (name === 'utf-8' || name === 'utf8') return { bytes, charset };
  const texts = isCharset(name) ? yield* encodable(withoutDeclaration(bytes), name) : undefined;
  if (texts === undefined) return { bytes, charset: 'UTF-8' };
  const encoder = name === 'utf-16' ? iconv.getEncoder('utf-16be', { addBOM: true }) : iconv.getEncoder(name);
  const pieces = [encoder.write(`<?xml version='1.0' encoding='${charset}'?>`)];
  for (const [index, text] of texts.entries()) {
    if (index > 0) yield;
    pieces.push(encoder.write(text));
  }
  return { bytes: Buffer.concat([...pieces, encoder.end() ?? NOTHING]), charset };
}

/** The name goes into a header and a declaration, and iconv-lite overlooks punctuation in it. */
function isCharset(name: string): boolean {
  return (
    /^[a-z][\w.-]{0,39}$/.test(name) &&
    iconv.encodingExists(name) &&
    iconv.decode(iconv.encode('<?', name), name) === '<?'
  );
}

/** The document's slices, with character references for what the charset lacks. */
function* encodable(bytes: Buffer, charset: string): Sliced<string[] | undefined> {
  const survives = (text: string) => iconv.decode(iconv.encode(`<${text}`, charset), charset) === `<${text}`;
  const written = new Map<string, string>();
  const write = (character: string) => {
    if (!written.has(character)) {
      written.set(character, survives(character) ? character : `&#x${character.codePointAt(0)!.toString(16)};`);
    }
    return written.get(character)!;
  };
  const texts: string[] = [];
  for (let start = 0; start < bytes.length;) {
    if (start > 0) yield;
    const end = endOfSlice(bytes, start);
    let text = bytes.toString('utf8', start, end);
    if (!survives(text)) {
      text = text.replace(/[^\t\n\r -~]/gu, write);
      if (!survives(text)) return undefined;
    }
    texts.push(text);
    start = end;
  }
  if (written.size === 0) return texts;
  return (yield* meansTheSame(bytes, Buffer.concat(texts.map((text) => Buffer.from(text))))) ? texts : undefined;
}

/** A character reference cannot stand in a name or in CDATA. */
function* meansTheSame(original: Buffer, escaped: Buffer): Sliced<boolean> {
  try {
    return canonicalDigest(yield* scanInSlices(original)) === canonicalDigest(yield* scanInSlices(escaped));
  } catch {
    return false;
  }
}
