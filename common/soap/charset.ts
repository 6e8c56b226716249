import iconv from 'iconv-lite';
import { decodeXml, encodingOf } from '../xml/index.js';
import { canonicalDigest } from './envelope.js';
import { scanEnvelope } from './scan.js';

const BYTE_ORDER_MARK = '\u00ef\u00bb\u00bf';
const MAX_DECLARATION_BYTES = 256;

/** The same characters in UTF-8, with no byte-order mark and no declaration that could name another encoding. */
export function toUtf8(bytes: Buffer, charset?: string): Buffer {
  return withoutDeclaration(encodingOf(bytes, charset) === 'utf-8' ? bytes : Buffer.from(decodeXml(bytes, charset)));
}

export function withoutDeclaration(bytes: Buffer): Buffer {
  const head = bytes.toString('latin1', 0, MAX_DECLARATION_BYTES);
  const start = head.startsWith(BYTE_ORDER_MARK) ? BYTE_ORDER_MARK.length : 0;
  const declared = head.startsWith('<?xml', start) && head.charAt(start + '<?xml'.length).trim() === '';
  const end = declared ? head.indexOf('?>') : -1;
  return bytes.subarray(end < 0 ? start : end + '?>'.length);
}

/** Writes a UTF-8 document in the charset that a client used. What cannot be said in that one stays in UTF-8. */
export function fromUtf8(bytes: Buffer, charset: string): { bytes: Buffer; charset: string } {
  const name = charset.toLowerCase();
  if (name === 'utf-8' || name === 'utf8') return { bytes, charset };
  const text = isCharset(name) ? encodable(withoutDeclaration(bytes), name) : undefined;
  if (text === undefined) return { bytes, charset: 'UTF-8' };
  const document = `<?xml version='1.0' encoding='${charset}'?>${text}`;
  const encoded =
    name === 'utf-16' ? iconv.encode(document, 'utf-16be', { addBOM: true }) : iconv.encode(document, name);
  return { bytes: encoded, charset };
}

/** The name goes into a header and a declaration, and iconv-lite overlooks punctuation in it. */
function isCharset(name: string): boolean {
  return (
    /^[a-z][\w.-]{0,39}$/.test(name) &&
    iconv.encodingExists(name) &&
    iconv.decode(iconv.encode('<?', name), name) === '<?'
  );
}

function encodable(bytes: Buffer, charset: string): string | undefined {
  const survives = (text: string) => iconv.decode(iconv.encode(text, charset), charset) === text;
  const text = bytes.toString();
  if (survives(text)) return text;
  const written = new Map<string, string>();
  const escaped = text.replace(/[^\t\n\r -~]/gu, (character) => {
    if (!written.has(character)) {
      written.set(character, survives(character) ? character : `&#x${character.codePointAt(0)!.toString(16)};`);
    }
    return written.get(character)!;
  });
  return survives(escaped) && meansTheSame(bytes, Buffer.from(escaped)) ? escaped : undefined;
}

/** A character reference cannot stand in a name or in CDATA. */
function meansTheSame(original: Buffer, escaped: Buffer): boolean {
  try {
    return canonicalDigest(scanEnvelope(original)) === canonicalDigest(scanEnvelope(escaped));
  } catch {
    return false;
  }
}
