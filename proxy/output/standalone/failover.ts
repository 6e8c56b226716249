import { setTimeout as sleep } from 'node:timers/promises';
import { LockstepError } from '../../../common/errors.js';
import type { Logger } from '../../../common/logger.js';
import type { HttpRequest, Reply } from '../../../coordinator/messages.js';
import { CAUSE_HEADER, refused } from '../client/rejections.js';
import type { Upstream } from './upstream.js';

const FIRST_PAUSE_MS = 100;
const MAX_PAUSE_MS = 2000;

/** Sends a request to one gateway after another. That is safe only because the request has an id. */
export class Failover {
  readonly #upstreams: Upstream[];
  readonly #retryForMs: number;
  readonly #logger: Logger;
  /** The gateway that answered last is tried first. */
  #preferred = 0;
  #closed = false;

  constructor(upstreams: Upstream[], retryForMs: number, logger: Logger) {
    this.#upstreams = upstreams;
    this.#retryForMs = retryForMs;
    this.#logger = logger;
  }

  async send(request: HttpRequest<Buffer>): Promise<Reply<Buffer>> {
    const upstreams = this.#upstreams;
    const first = this.#preferred;
    const startedAt = performance.now();
    let deadline = Infinity;
    let mayRun = false;
    let refusal: Reply<Buffer> | undefined;
    for (let tries = 1; !this.#closed; tries++) {
      const index = (first + tries - 1) % upstreams.length;
      const result = await upstreams[index]!.send(request);
      if (result.kind === 'badAnswer') throw new LockstepError('no-gateway', `The request ran, but ${result.reason}.`);
      const isEarly = tries < upstreams.length && performance.now() - startedAt < this.#retryForMs;
      if (result.kind === 'answered' && !isPassingRefusal(result.reply, isEarly)) {
        this.#preferred = index;
        return result.reply;
      }
      if (result.kind === 'answered') refusal = result.reply;
      mayRun ||= result.kind === 'noAnswer' || (result.kind === 'answered' && result.reply.status !== 503);
      this.#passOver(
        index,
        result.kind === 'answered' ? `it says ${result.reply.headers[CAUSE_HEADER]}` : result.reason,
        tries,
      );

      deadline = Math.min(deadline, performance.now() + this.#retryForMs);
      if (tries >= upstreams.length && performance.now() >= deadline) break;
      if (tries % upstreams.length === 0) await sleep(pauseMs(tries / upstreams.length));
    }
    // A later "it has not run" says nothing of an earlier try.
    if (mayRun)
      throw new LockstepError('no-gateway', 'No gateway of the group gave an answer. The request may still run.');
    if (refusal) return refusal;
    throw refused('unavailable');
  }

  close(): void {
    this.#closed = true;
  }

  #passOver(index: number, reason: string, tries: number): void {
    if (this.#preferred !== index) return;
    this.#preferred = (index + 1) % this.#upstreams.length;
    const level = tries <= this.#upstreams.length ? 'warn' : 'debug';
    this.#logger[level]({ gateway: this.#upstreams[index]?.url, reason }, 'passing over a gateway');
  }
}

/**
 * A gateway's own refusal, which another gateway or a later try may not repeat. One that stops or falls behind says
 * `timeout` before the time is up, so an early timeout is worth a try elsewhere.
 */
function isPassingRefusal({ headers }: Reply<Buffer>, isEarly: boolean): boolean {
  const cause = headers[CAUSE_HEADER];
  return cause === 'timeout' ? isEarly : cause !== undefined && headers['retry-after'] !== undefined;
}

function pauseMs(round: number): number {
  return Math.min(FIRST_PAUSE_MS * 2 ** (round - 1), MAX_PAUSE_MS) * (0.5 + Math.random() / 2);
}
