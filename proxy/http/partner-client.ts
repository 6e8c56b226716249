import { promisify } from 'node:util';
import { gzip } from 'node:zlib';
import { Agent } from 'undici';
import { messageOf } from '../../common/errors.js';
import { endToEnd } from '../../common/http/headers.js';
import { spelt } from '../../common/http/spelling.js';
import type { HttpRequest, Reply } from '../../coordinator/messages.js';
import type { Transport } from '../../coordinator/transport.js';
import type { AttemptResult, Sending } from '../../replica/ports/partners.js';
import { AGENT_OPTIONS, CONNECT_TIMEOUT_MS, exchange, type Interruption } from './exchange.js';
import { hopOf, proxyFor } from './forward-proxy.js';
import { MAX_PACKED_HEAD_BYTES, unpackHead } from './lenient-socket.js';
import { partnerConnector, type ConnectionTerms, type TlsTerms } from './partner-connector.js';
import { valuesOf, type ResponseHead } from './response-reader.js';

const MAX_AGENTS = 100;

/** A call with its credentials. A reliable sequence makes several exchanges of one. */
export interface PartnerRequest extends Sending {
  tls?: TlsTerms;
  /** Adds what must be fresh in each exchange. */
  finish?: (request: HttpRequest<Buffer>) => HttpRequest<Buffer>;
  /** Is told the status of each response. */
  onStatus?: (status: number) => void;
}

export interface PartnerResponse extends ResponseHead {
  body: Buffer;
}

export type PartnerResult =
  Exclude<AttemptResult<Buffer>, { kind: 'answered' }> | { kind: 'answered'; response: PartnerResponse };

/** Whether a response that has not ended holds all that ODE would have read of it. */
export type IsEnough = (response: PartnerResponse, interruption: Interruption) => Promise<boolean>;

/** Speaks HTTP to partners as ODE does, and writes each request at most once. */
export class PartnerClient {
  /** By the terms of their connections, with the one used last at the end. */
  readonly #agents = new Map<string, Agent>();
  #isClosed = false;

  async send(sending: PartnerRequest, isEnough: IsEnough): Promise<PartnerResult> {
    const { address, transport = {}, tls, finish } = sending;
    const { connectTimeoutMs = CONNECT_TIMEOUT_MS, silenceTimeoutMs = 0, http10 = false } = transport;
    let hop, request;
    try {
      const proxy = proxyFor(new URL(address).hostname, transport.proxy);
      hop = proxy && hopOf(proxy);
      request = await encoded(finish?.(sending.request) ?? sending.request, transport);
    } catch (error) {
      return { kind: 'neverReached', reason: `the request cannot be sent: ${messageOf(error)}` };
    }
    if (this.#isClosed) return { kind: 'neverReached', reason: 'the sidecar is stopping' };
    const result = await exchange(this.#agentFor({ hop, tls, connectTimeoutMs, silenceTimeoutMs, http10 }), {
      ...sending,
      request,
      chunked: transport.chunked && !http10,
      closes: http10,
      isEnough: (reply, interruption) => isEnough(responseOf(reply), interruption),
    });
    if (result.kind !== 'answered') return result;
    const response = responseOf(result.reply);
    // Only this answer shows that a proxy passed nothing on. After a 502 or 504 the partner may have the request.
    if (hop && new URL(address).protocol === 'http:' && isProxyChallenge(response)) {
      const what = hop.authorization === undefined ? 'asks for credentials' : 'refused the Basic credentials';
      return { kind: 'neverReached', reason: `the proxy ${hop.host}:${hop.port} ${what} (HTTP 407)` };
    }
    sending.onStatus?.(response.status);
    return { kind: 'answered', response };
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await Promise.all([...this.#agents.values()].map((agent) => agent.destroy()));
  }

  #agentFor(terms: ConnectionTerms): Agent {
    const key = JSON.stringify({ ...terms, tls: terms.tls?.id });
    const agent =
      this.#agents.get(key) ??
      new Agent({
        ...AGENT_OPTIONS,
        maxHeaderSize: MAX_PACKED_HEAD_BYTES,
        connect: partnerConnector(terms),
      });
    this.#agents.delete(key);
    this.#agents.set(key, agent);
    for (const [oldKey, oldest] of this.#agents) {
      if (this.#agents.size <= MAX_AGENTS) break;
      this.#agents.delete(oldKey);
      // Its calls may finish first.
      oldest.close(() => {});
    }
    return agent;
  }
}

async function encoded(request: HttpRequest<Buffer>, transport: Transport): Promise<HttpRequest<Buffer>> {
  const headers = endToEnd(request.headers);
  if (transport.acceptsGzip) headers['accept-encoding'] ??= 'gzip';
  if (transport.gzip) headers['content-encoding'] = 'gzip';
  const body = transport.gzip ? await promisify(gzip)(request.body) : request.body;
  return { ...request, headers: spelt(headers), body };
}

function responseOf({ headers, body }: Reply<Buffer>): PartnerResponse {
  return { ...unpackHead(headers), body };
}

function isProxyChallenge(response: PartnerResponse): boolean {
  return response.status === 407 && valuesOf(response, 'proxy-authenticate').length > 0;
}
