import { messageOf } from '../../common/errors.js';
import type { Logger } from '../../common/logger.js';
import type { HttpRequest } from '../../coordinator/messages.js';
import type { ClientTlsConfig } from '../config-schema.js';
import { readdress } from '../../common/soap/addressing.js';
import { fromUtf8, toUtf8 } from '../../common/soap/charset.js';
import { scanHead } from '../../common/soap/index.js';
import { parseMediaType } from '../../common/soap/media-type.js';
import { charsetOf } from '../../common/soap/unpack.js';
import { classify, isEnough } from './partner/classify.js';
import { PartnerClient } from '../http/partner-client.js';
import { verify } from './partner/verify.js';
import type { Partners, Sending } from '../../replica/ports/partners.js';
import { ReliableSource } from './reliable/source.js';

export function createPartners({ tls }: { tls?: ClientTlsConfig }, logger: Logger): Partners {
  const client = new PartnerClient(tls);
  const source = new ReliableSource(client);

  const send: Partners['send'] = async (sending) => {
    let failure: 'neverReached' | 'badAnswer' = 'neverReached';
    try {
      const request = outgoing(sending);
      failure = 'badAnswer';
      if (sending.sequence) return await source.send({ ...sending, request }, sending.sequence);
      const result = await client.send({ ...sending, request }, (response, why) => isEnough(response, why, sending));
      return result.kind === 'answered' ? await classify(result.response, sending) : result;
    } catch (error) {
      logger.error({ messageId: sending.messageId, error: messageOf(error) }, 'a partner call could not be handled');
      return { kind: failure, reason: "the message could not be handled; see the leader's log" };
    }
  };

  return {
    send,
    verify: (sending, verification) =>
      verify(send, sending, verification).catch((error: unknown) => ({
        kind: 'unknown',
        reason: `the verify settings cannot be applied: ${messageOf(error).trim()}`,
      })),
    openSequence: (...terms) =>
      source
        .open(...terms)
        .catch(() => ({ kind: 'neverReached', reason: "the partner's CreateSequenceResponse cannot be read" })),
    close: () => client.close(),
  };
}

/** The engine's request as the partner is to see it. Every attempt of a call at one address has the same bytes. */
function outgoing({
  request,
  contract,
  address,
  to = address,
  messageId,
  keyed,
  traceparent,
}: Sending): HttpRequest<Buffer> {
  const headers = { ...request.headers };
  if (keyed) headers['idempotency-key'] = messageId;
  if (traceparent) headers.traceparent = traceparent;
  if (contract?.binding !== 'soap') return { ...request, headers };
  const charset = charsetOf(parseMediaType(headers['content-type'])) ?? 'UTF-8';
  const isUtf8 = charset.toUpperCase() === 'UTF-8';
  const envelope = scanHead(isUtf8 ? request.body : toUtf8(request.body, charset));
  return { ...request, headers, body: fromUtf8(readdress(envelope, to, messageId), charset).bytes };
}
