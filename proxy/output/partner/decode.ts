/** Turns the bytes of an answer into characters as ODE does, which forgives more than Lockstep does in a request. */
import { isAscii, isUtf8 } from 'node:buffer';
import iconv from 'iconv-lite';
import { LockstepError } from '../../../common/errors.js';
import { decodeInSlices, withoutDeclaration } from '../../../common/soap/charset.js';
import { unquote } from '../../../common/soap/media-type.js';
import { inTurns, SLICE_BYTES, type Sliced } from '../../../common/soap/slices.js';
import { encodingOf, type Decoder } from '../../../common/xml/index.js';

/** Names that only Java has. */
const JAVA_NAMES: [RegExp, string][] = [
  [/^(?:iso-?)?8859[_-](\d+)(?:_fdis)?$/, 'iso-8859-$1'],
  [/^(?:x-)?unicodebig(?:unmarked)?$/, 'utf-16be'],
  [/^(?:x-)?unicodelittle(?:unmarked)?$/, 'utf-16le'],
  [/^x-(?=mac|ibm|windows)/, ''],
];
const BYTE_ORDER_MARK = Buffer.from('\ufeff');
/** The lead byte of a UTF-8 sequence with this many more bytes, and the bits of it that carry a value. */
const LEADS = [
  { marker: 0xc0, bits: 0x1f },
  { marker: 0xe0, bits: 0x0f },
  { marker: 0xf0, bits: 0x07 },
];

/** Of several charsets, as in a repeated header, the last counts. */
export function charsetIn(contentType: string | undefined): string | undefined {
  const [, value = ''] = [...(contentType ?? '').matchAll(/;\s*charset\s*=([^;,]*)/gi)].at(-1) ?? [];
  return unquote(value) || undefined;
}

/**
 * The XML in UTF-8, with no declaration. It ends where ODE's reader would fail on a byte, since what comes before may
 * be all that is needed. Without a charset ODE reads UTF-8 whatever is declared, so that is tried first.
 */
export async function decodeAnswer(bytes: Buffer, charset: string | undefined): Promise<Buffer> {
  const encoding = encodingOf(bytes, charset ?? (isUtf8(bytes) ? 'utf-8' : undefined));
  let xml = await inTurns(
    encoding === 'utf-8' ? readableUtf8(bytes) : decodeInSlices(readable(bytes, encoding), decoderOf(encoding)),
  );
  // Axis2 takes one mark off, and its parser another.
  if (xml.subarray(0, BYTE_ORDER_MARK.length).equals(BYTE_ORDER_MARK)) xml = xml.subarray(BYTE_ORDER_MARK.length);
  return withoutDeclaration(xml);
}

/** As in Java, a byte that the charset lacks becomes U+FFFD. */
export function decodeText(bytes: Buffer, charset: string): string {
  const decoder = decoderOf(charset);
  return decoder.write(bytes) + (decoder.end() ?? '');
}

function decoderOf(charset: string): Decoder {
  const name = JAVA_NAMES.reduce((each, [java, usual]) => each.replace(java, usual), charset.toLowerCase());
  // iconv-lite also takes these as encodings, but they are not character sets.
  if (!['base64', 'hex'].includes(name) && iconv.encodingExists(name)) return iconv.getDecoder(name);
  try {
    const decoder = new TextDecoder(name);
    return { write: (bytes) => decoder.decode(bytes, { stream: true }), end: () => decoder.decode() };
  } catch {
    throw new LockstepError('bad-charset', 'The charset of the message is not known.');
  }
}

function readable(bytes: Buffer, encoding: string): Buffer {
  const end = /^(us-)?ascii$/.test(encoding) && !isAscii(bytes) ? bytes.findIndex((byte) => byte > 0x7f) : -1;
  return end < 0 ? bytes : bytes.subarray(0, end);
}

/** Up to the first sequence that stands for no character. One that is longer than it need be is shortened. */
function* readableUtf8(bytes: Buffer): Sliced<Buffer> {
  if (isUtf8(bytes)) return bytes;
  const sound = Buffer.alloc(bytes.length);
  let size = 0;
  for (let at = 0, steps = 1; at < bytes.length; steps++) {
    if (steps % SLICE_BYTES === 0) yield;
    const lead = bytes[at++]!;
    if (lead < 0x80) {
      sound[size++] = lead;
      continue;
    }
    const kind = LEADS.findIndex(({ marker, bits }) => (lead & ~bits) === marker);
    let point = kind < 0 ? -1 : lead & LEADS[kind]!.bits;
    for (let count = 0; count <= kind && point >= 0; count++) {
      const next = bytes[at++] ?? 0;
      point = (next & 0xc0) === 0x80 ? (point << 6) | (next & 0x3f) : -1;
    }
    if (point < 0 || point > 0x10ffff || (point >= 0xd800 && point <= 0xdfff)) break;
    size += sound.write(String.fromCodePoint(point), size);
  }
  return sound.subarray(0, size);
}
