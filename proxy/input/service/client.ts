import type { HttpRequest, Output, Reply } from '../../../coordinator/messages.js';
import type { SizeLimits } from '../../../common/soap/limits.js';
import type { ServiceEngineConfig } from '../../config-schema.js';
import { createAgent, exchange } from '../../http/exchange.js';
import type { AttemptResult } from '../../../replica/ports/partners.js';
import { replyDigest } from '../../http/content.js';

/** The log's time of a request, in milliseconds: the only clock that all replicas of a service read alike. */
const TIME_HEADER = 'lockstep-time';
const SNAPSHOT_LIMITS: SizeLimits = { maxPayloadBytes: 256 * 1024 * 1024, maxNesting: 1000 };
const NOTHING = Buffer.alloc(0);

export type Delivered =
  { kind: 'output'; output: Output<Buffer> } | { kind: 'neverReached' | 'noAnswer'; reason: string };

/** Speaks HTTP to this replica's service, and turns its replies into outputs to vote on. It never retries. */
export class ServiceClient {
  readonly #config: ServiceEngineConfig;
  readonly #limits: () => SizeLimits;
  readonly #agent;

  constructor(config: ServiceEngineConfig, limits: () => SizeLimits) {
    this.#config = config;
    this.#limits = limits;
    this.#agent = createAgent(config.tls);
  }

  /** `mayStart` is asked once connected, before the first byte is written. */
  async deliver(message: HttpRequest<Buffer>, at: number, mayStart: () => boolean): Promise<Delivered> {
    const limits = this.#limits();
    const request = { ...message, headers: { ...message.headers, [TIME_HEADER]: String(at) } };
    return this.#outputOf(await this.#send(request, limits, mayStart), limits, () => 'completed');
  }

  async snapshot(path: string, mayStart: () => boolean): Promise<Delivered> {
    const result = await this.#send({ method: 'GET', path, headers: {}, body: NOTHING }, SNAPSHOT_LIMITS, mayStart);
    return this.#outputOf(result, SNAPSHOT_LIMITS, (reply) => (isSuccess(reply) ? 'completed' : 'faulted'));
  }

  /** Gives the reason when the service did not take it. */
  restore(path: string, snapshot: Reply<Buffer>, mayStart: () => boolean): Promise<string | undefined> {
    const described = Object.entries(snapshot.headers).filter(([name]) => name.startsWith('content-'));
    const request = { method: 'POST', path, headers: Object.fromEntries(described), body: snapshot.body };
    return this.#send(request, this.#limits(), mayStart).then(complaintOf);
  }

  async isHealthy(path: string): Promise<boolean> {
    const result = await this.#send({ method: 'GET', path, headers: {}, body: NOTHING }, this.#limits(), () => true);
    return complaintOf(result) === undefined;
  }

  close(): Promise<void> {
    return this.#agent.destroy();
  }

  /** Replicas that wrote their own addresses into replies would never agree, so each sees the client's Host. */
  #send(request: HttpRequest<Buffer>, { maxPayloadBytes: maxReplyBytes }: SizeLimits, mayStart: () => boolean) {
    const { url: address, timeoutMs } = this.#config;
    // Under TLS the Host also names the certificate to expect.
    const host = address.startsWith('https:') ? undefined : request.headers.host;
    return exchange(this.#agent, { address, host, request, timeoutMs, maxReplyBytes, mayStart });
  }

  async #outputOf(
    result: AttemptResult<Buffer>,
    limits: SizeLimits,
    ending: (reply: Reply<Buffer>) => 'completed' | 'faulted',
  ): Promise<Delivered> {
    if (result.kind === 'neverReached' || result.kind === 'noAnswer') return result;
    const reply = result.kind === 'answered' ? result.reply : badGateway(result.reason);
    const digest = await replyDigest(reply, this.#config.ignoredHeaders, limits);
    const effects = [{ kind: 'end', how: ending(reply), reply } as const];
    return { kind: 'output', output: { key: 'reply', after: [], effects, digest } };
  }
}

function badGateway(reason: string): Reply<Buffer> {
  const body = Buffer.from(`The service ran the request, but ${reason}.\n`);
  return { status: 502, headers: { 'content-type': 'text/plain; charset=utf-8' }, body };
}

function isSuccess({ status }: Reply<Buffer>): boolean {
  return status >= 200 && status < 300;
}

function complaintOf(result: AttemptResult<Buffer>): string | undefined {
  if (result.kind !== 'answered') return result.reason;
  return isSuccess(result.reply) ? undefined : `it answered HTTP ${result.reply.status}`;
}
