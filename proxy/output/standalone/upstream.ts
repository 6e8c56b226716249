import type { Dispatcher } from 'undici';
import type { HttpRequest } from '../../../coordinator/messages.js';
import type { GatewayConfig } from '../../config/gateway.js';
import { RESULTS_PATH } from '../client/results.js';
import { exchange } from '../../http/exchange.js';
import type { AttemptResult } from '../../../replica/ports/partners.js';

/** A gateway answers this at once, and without its group. */
const PROBE: HttpRequest<Buffer> = { method: 'GET', path: RESULTS_PATH, headers: {}, body: Buffer.alloc(0) };
const MAX_PROBE_REPLY_BYTES = 64 * 1024;
/** A reply in UTF-32 is this many times larger than the group's limit, which counts UTF-8. */
const MAX_REPLY_GROWTH = 4;

/** One of the group's gateways. A slow process and a frozen gateway look alike, so a waiting request has it probed. */
export class Upstream {
  readonly #agent: Dispatcher;
  readonly #config: GatewayConfig;
  #probing: Promise<boolean> | undefined;

  constructor(
    readonly url: string,
    agent: Dispatcher,
    config: GatewayConfig,
  ) {
    this.#agent = agent;
    this.#config = config;
  }

  async send(request: HttpRequest<Buffer>): Promise<AttemptResult<Buffer>> {
    const { timeoutMs, frozenAfterMs, maxPayloadBytes } = this.#config;
    const giveUp = new AbortController();
    const watch = setInterval(() => {
      void this.#answers().then((alive) => alive || giveUp.abort(new Error('it does not answer a probe')));
    }, frozenAfterMs / 2);
    const maxReplyBytes = maxPayloadBytes * MAX_REPLY_GROWTH;
    const result = await exchange(this.#agent, {
      address: this.url,
      request,
      timeoutMs,
      maxReplyBytes,
      mayStart: () => true,
      signal: giveUp.signal,
    });
    clearInterval(watch);
    return result;
  }

  /** All waiting requests share one probe, whose result holds for a while. */
  #answers(): Promise<boolean> {
    const { frozenAfterMs } = this.#config;
    const probe = { address: this.url, request: PROBE, timeoutMs: frozenAfterMs, maxReplyBytes: MAX_PROBE_REPLY_BYTES };
    return (this.#probing ??= exchange(this.#agent, { ...probe, mayStart: () => true }).then(({ kind }) => {
      setTimeout(() => (this.#probing = undefined), frozenAfterMs / 4).unref();
      return kind === 'answered';
    }));
  }
}
