import { promisify } from 'node:util';
import { constants, gunzip, inflate } from 'node:zlib';
import { LockstepError } from '../errors.js';
import { XmlError } from '../xml/index.js';
import { toUtf8InSlices } from './charset.js';
import { tooLarge, type SizeLimits } from './limits.js';
import { parseMediaType, unquote, type MediaType } from './media-type.js';
import { inlineAttachments, splitMultipart } from './multipart.js';
import { inTurns } from './slices.js';

const DECOMPRESSORS = new Map([
  ['gzip', promisify(gunzip)],
  ['x-gzip', promisify(gunzip)],
  ['deflate', promisify(inflate)],
]);

/**
 * Undoes a Content-Encoding. It stops at the limit, however small the input was. With `mayBreakOff`, a body that ends
 * early gives what it has.
 */
export async function decompress(
  body: Buffer,
  contentEncoding: string | undefined,
  maxBytes: number,
  { mayBreakOff = false } = {},
): Promise<Buffer> {
  const coding = contentEncoding?.trim().toLowerCase();
  // Some SOAP stacks put the charset there, and ODE overlooks that.
  if (!coding || coding === 'identity' || coding === 'utf-8' || body.length === 0) return body;
  const undo = DECOMPRESSORS.get(coding);
  if (!undo)
    throw new LockstepError(
      'unsupported-encoding',
      'The Content-Encoding is not supported. Use gzip, deflate or none.',
    );
  try {
    return await undo(body, {
      maxOutputLength: maxBytes,
      finishFlush: mayBreakOff ? constants.Z_SYNC_FLUSH : constants.Z_FINISH,
    });
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ERR_BUFFER_TOO_LARGE') throw tooLarge(maxBytes);
    throw new LockstepError('malformed-compression', `The body is not valid ${coding}, as its Content-Encoding says.`);
  }
}

/** The XML of an HTTP body in UTF-8, whatever its charset, and with MTOM attachments in place. */
export async function unpackXml(body: Buffer, type: MediaType, limits: SizeLimits): Promise<Buffer> {
  if (type.essence !== 'multipart/related') return transcode(body, type);
  const multipart = splitMultipart(body, type);
  const xml = await transcode(multipart.root.bytes, parseMediaType(multipart.root.contentType));
  return inlineAttachments(xml, multipart, limits);
}

export function charsetOf(type: MediaType): string | undefined {
  return unquote(type.parameter('charset') ?? '') || undefined;
}

async function transcode(bytes: Buffer, type: MediaType): Promise<Buffer> {
  try {
    return await inTurns(toUtf8InSlices(bytes, charsetOf(type)));
  } catch (error) {
    if (!(error instanceof XmlError)) throw error;
    throw new LockstepError('bad-charset', `The message cannot be decoded: ${error.message}.`);
  }
}
