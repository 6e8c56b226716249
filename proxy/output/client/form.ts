import type { Reply, ReplyTo } from '../../../coordinator/messages.js';
import { ANONYMOUS, isAnonymous, relateReply } from '../../../common/soap/addressing.js';
import { fromUtf8, fromUtf8InSlices, type Encoded } from '../../../common/soap/charset.js';
import {
  addHeaders,
  applyEdits,
  copyElement,
  MEDIA_TYPE,
  scanAhead,
  scanEnvelope,
  scanHead,
  takesTurns,
  type SoapVersion,
} from '../../../common/soap/index.js';
import type { MediaType } from '../../../common/soap/media-type.js';
import { inTurns } from '../../../common/soap/slices.js';
import { charsetOf } from '../../../common/soap/unpack.js';
import { inVersion } from '../../../common/soap/versions.js';

const PLAIN_XML = 'application/xml';

/** How a client wrote its request, which is how ODE would answer it. */
export interface Form {
  /** `plain` is XML with no envelope. */
  style: SoapVersion | 'plain';
  charset: string;
  /** Present when the answer is to carry WS-Addressing headers. */
  relation?: ReplyTo;
  /** Further header blocks, as they are at the moment of the answer. */
  blocks?: () => string;
}

/** As far as the Content-Type tells. */
export function formOf(type: MediaType): Form {
  const inner =
    type.essence === 'multipart/related'
      ? (type.parameter('start-info') ?? type.parameter('type') ?? '')
      : type.essence;
  const style = inner.startsWith(MEDIA_TYPE['1.2']) ? '1.2' : type.essence === PLAIN_XML ? 'plain' : '1.1';
  return { style, charset: charsetOf(type) ?? 'UTF-8' };
}

/** Writes a reply, which is in SOAP 1.1 and UTF-8, for the client's connection. The usual form costs no parsing. */
export function render(reply: Reply<Buffer>, form: Form): Reply<Buffer> {
  const { body } = reply;
  return withBody(
    reply,
    form,
    body.length === 0 ? { bytes: body, charset: 'UTF-8' } : fromUtf8(restyle(body, form), form.charset),
  );
}

function withBody({ status, headers }: Reply<Buffer>, form: Form, { bytes, charset }: Encoded): Reply<Buffer> {
  const contentType = `${form.style === 'plain' ? PLAIN_XML : MEDIA_TYPE[form.style]};charset=${charset}`;
  return { status, headers: { ...headers, 'content-type': contentType }, body: bytes };
}

/** For the reply of a process, which may be large. Taking it out of its envelope, or into another charset, needs all of it read. */
export async function renderInTurns(reply: Reply<Buffer>, form: Form): Promise<Reply<Buffer>> {
  if (!takesTurns(reply.body)) return render(reply, form);
  if (form.style === 'plain') await scanAhead(reply.body);
  return withBody(reply, form, await inTurns(fromUtf8InSlices(restyle(reply.body, form), form.charset)));
}

export function accepted(form: Form, headers: Record<string, string> = {}): Reply<Buffer> {
  return render({ status: 202, headers, body: Buffer.alloc(0) }, form);
}

function restyle(bytes: Buffer, { style, relation, blocks }: Form): Buffer {
  if (style === 'plain') {
    const { root, body, payload } = scanEnvelope(bytes);
    return payload ? copyElement(bytes, [root, body], payload) : Buffer.alloc(0);
  }
  const converted = style === '1.1' ? bytes : inVersion(scanHead(bytes), style);
  const related = relation ? relateReply(onConnection(relation), scanHead(converted)).bytes : converted;
  return blocks ? applyEdits(related, [addHeaders(scanHead(related), blocks())]) : related;
}

/** A refusal comes back on the connection even when the process's faults would go elsewhere. */
function onConnection(relation: ReplyTo): ReplyTo {
  return isAnonymous(relation.faultAddress) ? relation : { ...relation, faultAddress: ANONYMOUS, faultParameters: '' };
}
