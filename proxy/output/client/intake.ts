import { LockstepError } from '../../../common/errors.js';
import type { Settings } from '../../../coordinator/settings.js';
import { readAddressing, type Addressing } from '../../../common/soap/addressing.js';
import { buildEnvelope, isAddressing, scanForEngines, type Envelope } from '../../../common/soap/index.js';
import { parseMediaType, unquote } from '../../../common/soap/media-type.js';
import { decompress, unpackXml } from '../../../common/soap/unpack.js';
import { inVersion, mustBeUnderstood } from '../../../common/soap/versions.js';
import { WHOLE_HEADER, wholeBlockOf } from '../../../common/soap/whole-message.js';
import { headerOf } from '../../../common/http/headers.js';
import type { Incoming } from './front.js';
import { quoted } from './rejections.js';

/** A request once its wire form is undone. */
export interface SoapMessage {
  /** In UTF-8, and in the client's version of SOAP. */
  envelope: Envelope;
  /** From the SOAPAction header, or from the Content-Type as in SOAP 1.2. */
  action?: string;
  addressing?: Addressing;
}

export async function decodeMessage(
  { request: { headers }, form }: Incoming,
  body: Buffer,
  settings: Settings,
): Promise<SoapMessage> {
  const type = parseMediaType(headers['content-type']);
  const xml = await unpackXml(
    await decompress(body, headers['content-encoding'], settings.maxPayloadBytes),
    type,
    settings,
  );
  const envelope = await scanForEngines(xml, settings.maxNesting).catch((error: unknown) => {
    const isBare = form.style === 'plain' && error instanceof LockstepError && error.code === 'not-soap';
    if (!isBare) throw error;
  });
  const action = unquote(headerOf(headers, 'soapaction') ?? '') || type.parameter('action');
  if (!envelope) return { envelope: await wrapBare(xml, settings), action };
  form.style = envelope.version;
  return { envelope, action, addressing: readAddressing(envelope) };
}

async function wrapBare(xml: Buffer, { maxNesting }: Settings): Promise<Envelope> {
  const envelope = await scanForEngines(buildEnvelope(xml.toString()), maxNesting);
  if (envelope.body.children.length === 1) return envelope;
  throw new LockstepError('malformed-xml', 'The message is not well-formed XML: it has more than one root element.');
}

/** What the engine gets: SOAP 1.1, with no header left that it would have to understand. */
export function forEngine(envelope: Envelope): Buffer {
  const unknown = envelope.headers.find((block) => mustBeUnderstood(block, envelope.version) && !isAddressing(block));
  if (unknown)
    throw new LockstepError('must-understand', `Must Understand check failed for header ${quoted(unknown.name)}.`);
  // The process would take its content for the request, past every check.
  if (wholeBlockOf(envelope)) throw new LockstepError('wrong-message', `The header ${WHOLE_HEADER} is Lockstep's own.`);
  return inVersion(envelope, '1.1', isAddressing);
}
