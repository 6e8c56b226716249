/** Makes a message fit to be shown to an operator. */
import type { HttpMessage } from '../../common/http/messages.js';
import { maskedExcerpt } from '../../common/masking.js';
import { parseMediaType } from '../../common/soap/media-type.js';
import { charsetOf } from '../../common/soap/unpack.js';

export const MAX_SHOWN_BYTES = 64 * 1024;

/** `sizeBytes` is that of the whole message, when only its start is at hand. */
export function shownPayload({ headers, body }: HttpMessage<Buffer>, sizeBytes = body.length) {
  const text = decoderFor(headers['content-type']).decode(body.subarray(0, MAX_SHOWN_BYTES));
  return { payload: maskedExcerpt(text, 0, Infinity), payloadCut: sizeBytes > Math.min(body.length, MAX_SHOWN_BYTES) };
}

function decoderFor(contentType: string | undefined): InstanceType<typeof TextDecoder> {
  try {
    return new TextDecoder(charsetOf(parseMediaType(contentType)) ?? 'utf-8');
  } catch {
    return new TextDecoder();
  }
}
