import { fromUtf8, toUtf8 } from '../../../common/soap/charset.js';
import { scanHead, type Head } from '../../../common/soap/index.js';
import { parseMediaType } from '../../../common/soap/media-type.js';
import { charsetOf } from '../../../common/soap/unpack.js';
import type { HttpRequest } from '../../../coordinator/messages.js';

/** Edits the SOAP headers of a request in UTF-8, and gives it back in its own charset. */
export function withHeadEdited(request: HttpRequest<Buffer>, edit: (head: Head) => Buffer): HttpRequest<Buffer> {
  const charset = charsetOf(parseMediaType(request.headers['content-type'])) ?? 'UTF-8';
  const isUtf8 = charset.toUpperCase() === 'UTF-8';
  const head = scanHead(isUtf8 ? request.body : toUtf8(request.body, charset));
  return { ...request, body: fromUtf8(edit(head), charset).bytes };
}
