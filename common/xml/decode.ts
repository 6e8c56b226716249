import iconv from 'iconv-lite';
import { XmlError } from './errors.js';

/** Byte-order marks, and the first bytes of `<` in the encodings that are not supersets of ASCII. Longest first. */
const SIGNATURES: [hex: string, encoding: string][] = [
  ['fffe0000', 'utf-32le'],
  ['0000feff', 'utf-32be'],
  ['3c000000', 'utf-32le'],
  ['0000003c', 'utf-32be'],
  ['efbbbf', 'utf-8'],
  ['fffe', 'utf-16le'],
  ['feff', 'utf-16be'],
  ['3c00', 'utf-16le'],
  ['003c', 'utf-16be'],
];
const DECLARATION_BYTES = 200;

/** Encodings in which U+FFFD can be a real character, so that only a strict decoder can tell it from damage. */
const STRICT_DECODERS = new Map(
  ['utf-8', 'utf-16le', 'utf-16be'].map((name) => [name, new TextDecoder(name, { fatal: true })]),
);

/** The encoding of a document, in the order of RFC 7303: its first bytes, the given charset, its declaration, UTF-8. */
export function encodingOf(bytes: Uint8Array, charset?: string): string {
  const head = Buffer.from(bytes.buffer, bytes.byteOffset, Math.min(bytes.length, DECLARATION_BYTES));
  const start = head.toString('hex', 0, 4);
  const signed = SIGNATURES.find(([hex]) => start.startsWith(hex));
  const name = (signed?.[1] ?? (charset || declaredEncoding(head.toString('latin1'))) ?? 'utf-8').toLowerCase();
  return name === 'utf8' ? 'utf-8' : name;
}

/** The text of a document, without a byte-order mark. Bytes that are invalid in its encoding are refused. */
export function decodeXml(bytes: Uint8Array, charset?: string): string {
  const encoding = encodingOf(bytes, charset);
  const strict = STRICT_DECODERS.get(encoding);
  if (strict) {
    try {
      return strict.decode(bytes);
    } catch {
      throw invalidBytes(decodeLeniently(bytes, encoding), encoding);
    }
  }
  const text = decodeLeniently(bytes, encoding);
  if (text.includes('\uFFFD')) throw invalidBytes(text, encoding);
  return text;
}

/** Takes a document piece by piece. */
export interface Decoder {
  write(bytes: Buffer): string;
  end(): string | undefined;
}

/** Refuses what `decodeXml` does. */
export function strictDecoderOf(encoding: string): Decoder {
  requireKnown(encoding);
  const strict = STRICT_DECODERS.has(encoding) ? new TextDecoder(encoding, { fatal: true }) : undefined;
  const lenient = iconv.getDecoder(encoding);
  const decode = (bytes?: Buffer): string => {
    const invalid = () => new XmlError('xml-encoding', `the bytes are not valid ${encoding.toUpperCase()}`);
    try {
      if (strict) return strict.decode(bytes, { stream: bytes !== undefined });
    } catch {
      throw invalid();
    }
    const text = (bytes ? lenient.write(bytes) : lenient.end()) ?? '';
    if (text.includes('\uFFFD')) throw invalid();
    return text;
  };
  return { write: decode, end: decode };
}

function decodeLeniently(bytes: Uint8Array, encoding: string): string {
  requireKnown(encoding);
  return iconv.decode(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length), encoding);
}

function requireKnown(encoding: string): void {
  const shown = JSON.stringify(encoding.slice(0, 40));
  // iconv-lite also takes these as encodings, but they are not character sets.
  if (['base64', 'hex'].includes(encoding) || !iconv.encodingExists(encoding)) {
    throw new XmlError('xml-encoding', `the character encoding ${shown} is not known`);
  }
}

function invalidBytes(text: string, encoding: string): XmlError {
  const line = text.slice(0, text.indexOf('\uFFFD')).split('\n').length;
  return new XmlError('xml-encoding', `the bytes are not valid ${encoding.toUpperCase()}`, line);
}

/** No parser can run before the encoding is known, so the declaration is read by hand. */
function declaredEncoding(head: string): string | undefined {
  if (!head.startsWith('<?xml')) return undefined;
  const words = head.slice(0, head.indexOf('?>')).replaceAll("'", '"').split('"');
  const label = words.findIndex((word) => word.includes('encoding'));
  const name = label < 0 ? undefined : words[label + 1];
  // A declaration that could be read as ASCII is not in UTF-16, whatever it says: a common slip of .NET writers.
  return name?.toLowerCase().startsWith('utf-16') ? undefined : name;
}
