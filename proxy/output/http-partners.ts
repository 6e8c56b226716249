import { messageOf } from '../../common/errors.js';
import type { Logger } from '../../common/logger.js';
import type { HttpRequest } from '../../coordinator/messages.js';
import type { ClientTlsConfig } from '../config-schema.js';
import { readdress } from '../../common/soap/addressing.js';
import { liveTls } from '../config/tls.js';
import { Credentials } from './credentials/credentials.js';
import type { FileRules } from './credentials/files.js';
import { withHeadEdited } from './partner/edit-head.js';
import { classify, isEnough } from './partner/classify.js';
import { PartnerClient } from '../http/partner-client.js';
import { verify } from './partner/verify.js';
import type { Partners, Sending } from '../../replica/ports/partners.js';
import { ReliableSource } from './reliable/source.js';

export interface PartnerOptions {
  tls?: ClientTlsConfig;
  files?: FileRules;
}

export function createPartners(
  { tls, files = {} }: PartnerOptions,
  logger: Logger,
): Partners & { credentials: Credentials } {
  const client = new PartnerClient();
  const credentials = new Credentials(client, tls && liveTls(tls, logger), files, logger);
  const source = new ReliableSource(client);

  const send: Partners['send'] = async (sending) => {
    let failure: 'neverReached' | 'badAnswer' = 'neverReached';
    try {
      const bare = { ...sending, request: outgoing(sending) };
      const call = credentials.concerns(bare) ? await credentials.addTo(bare) : bare;
      if ('kind' in call) return call;
      failure = 'badAnswer';
      if (sending.sequence) return await source.send(call, sending.sequence);
      const result = await client.send(call, (response, why) => isEnough(response, why, sending));
      return result.kind === 'answered' ? await classify(result.response, sending) : result;
    } catch (error) {
      logger.error({ messageId: sending.messageId, error: messageOf(error) }, 'a partner call could not be handled');
      return { kind: failure, reason: "the message could not be handled; see the leader's log" };
    }
  };

  return {
    credentials,
    send,
    verify: (sending, verification) =>
      verify(send, sending, verification).catch((error: unknown) => ({
        kind: 'unknown',
        reason: `the verify settings cannot be applied: ${messageOf(error).trim()}`,
      })),
    async openSequence(sending, offer, abandoned) {
      try {
        const call = await credentials.addTo(sending);
        return 'kind' in call ? call : await source.open(call, offer, abandoned);
      } catch {
        return { kind: 'neverReached', reason: "the partner's CreateSequenceResponse cannot be read" };
      }
    },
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
  return withHeadEdited({ ...request, headers }, (head) => readdress(head, to, messageId));
}
