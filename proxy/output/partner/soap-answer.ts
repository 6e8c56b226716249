import { LockstepError } from '../../../common/errors.js';
import type { PartnerOperation } from '../../../common/manifest.js';
import { scanEnvelopeInTurns, scanForEngines, soapReply, type Envelope } from '../../../common/soap/index.js';
import { parseMediaType } from '../../../common/soap/media-type.js';
import { inlineAttachments, splitMultipart } from '../../../common/soap/multipart.js';
import { mustBeUnderstood } from '../../../common/soap/versions.js';
import type { AttemptResult, Sending } from '../../../replica/ports/partners.js';
import type { PartnerResponse } from '../../http/partner-client.js';
import { withoutSecurity } from '../credentials/username-token.js';
import { charsetIn, decodeAnswer } from './decode.js';
import { decompressAnswer } from './decompress.js';
import { bad, declares, headerIn, isSuccess } from './responses.js';
import { salvage } from './salvage.js';

/** Deeper replies would overflow the stack of every engine, on every replay. */
const MAX_REPLY_NESTING = 1000;

/** The envelope that ODE would find in a response, sound and in UTF-8. Throws a `LockstepError` if there is none. */
export async function envelopeOf(response: PartnerResponse, sending: Sending): Promise<Envelope> {
  const envelope = await readEnvelope(response, sending);
  const bytes = sending.transport?.credentials?.auth?.usernameToken ? withoutSecurity(envelope) : envelope.bytes;
  return bytes === envelope.bytes ? envelope : scanEnvelopeInTurns(bytes, MAX_REPLY_NESTING);
}

async function readEnvelope(response: PartnerResponse, { contract, maxReplyBytes }: Sending): Promise<Envelope> {
  const coding = headerIn(response, 'content-encoding');
  const body = await decompressAnswer(response.body, coding, maxReplyBytes);
  const contentType = headerIn(response, 'content-type');
  const type = parseMediaType(contentType);
  const multipart = type.essence === 'multipart/related' && splitMultipart(body, type, { mayBreakOff: true });
  const root = multipart ? multipart.root : { bytes: body, contentType };
  const limits = { maxPayloadBytes: maxReplyBytes, maxNesting: MAX_REPLY_NESTING };
  const scan = async (xml: Buffer) =>
    scanForEngines(multipart ? await inlineAttachments(xml, multipart, limits) : xml, MAX_REPLY_NESTING);

  const xml = await decodeAnswer(root.bytes, charsetIn(root.contentType));
  try {
    return await scan(xml);
  } catch (error) {
    if (!(error instanceof LockstepError) || !['malformed-xml', 'not-soap'].includes(error.code)) throw error;
    return scan(await salvage(xml, contract?.operation ?? {}, MAX_REPLY_NESTING, type.essence === 'application/xml'));
  }
}

/** Why no SOAP reply is looked for in a response, if none is. */
export function lackOfSoap({ status, body }: PartnerResponse): string | undefined {
  if (!isSuccess(status) && status !== 400 && status !== 500) return 'SOAP does not answer with that status';
  return body.length === 0 ? 'its body is empty' : undefined;
}

export function classifyEnvelope(
  response: PartnerResponse,
  { bytes, version, headers, body, payload, fault }: Envelope,
  operation: PartnerOperation,
): AttemptResult<Buffer> {
  if (headers.some((block) => mustBeUnderstood(block, version)))
    return bad(response, 'it has a header that the engine must understand and does not');
  if (fault && !declares(operation, fault.detail?.children[0]?.name))
    return bad(response, `it is a SOAP fault that ${operation.name} does not declare`);
  // ODE looks for an rpc reply anywhere in the body.
  const candidates = operation.replyParts ? body.children : [payload];
  const { replyElement } = operation;
  if (!fault && replyElement !== undefined && !candidates.some((element) => element?.name === replyElement))
    return bad(response, `its body does not hold ${replyElement}`);
  return { kind: 'answered', reply: soapReply(fault ? 500 : 200, bytes, version) };
}
