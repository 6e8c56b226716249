import type { IncomingHttpHeaders } from 'node:http';
import { Readable } from 'node:stream';
import { Agent, type Dispatcher } from 'undici';
import { messageOf } from '../../common/errors.js';
import type { Reply } from '../../coordinator/messages.js';
import type { ClientTlsConfig } from '../config-schema.js';
import { endToEnd } from '../../common/http/headers.js';
import type { AttemptResult, Sending } from '../../replica/ports/partners.js';
import { connectorFor } from './connector.js';

export const CONNECT_TIMEOUT_MS = 10_000;
/**
 * A request written to a connection that the partner is just closing cannot be told from one that it read. So an idle
 * connection is given up long before any server in use would close it.
 */
const IDLE_CONNECTION_MS = 1000;
/** After this long a pause in a response, what has come is looked at. The pause doubles, so that few looks are taken. */
const FIRST_PAUSE_MS = 250;

export const AGENT_OPTIONS = {
  keepAliveTimeout: IDLE_CONNECTION_MS,
  keepAliveMaxTimeout: IDLE_CONNECTION_MS,
  headersTimeout: 0,
  bodyTimeout: 0,
  allowH2: false,
} satisfies Agent.Options;

/** Why a response has not ended: nothing more has come for a while, or nothing more can come. */
export type Interruption = 'paused' | 'brokeOff';

/** A connection's error which proves that the other side read nothing of what was written to it. */
export class NeverArrived extends Error {}

export type OutgoingRequest = Pick<Sending, 'address' | 'request' | 'timeoutMs' | 'maxReplyBytes' | 'mayStart'> & {
  /** Gives the exchange up. */
  signal?: AbortSignal;
  /** The Host header, when it is not that of the address. */
  host?: string;
  /** Sends the body in chunks, and not with its length. */
  chunked?: boolean;
  /** Leaves the connection to no later request. */
  closes?: boolean;
  /** When true, a response that has not ended counts as whole. */
  isEnough?: (reply: Reply<Buffer>, interruption: Interruption) => Promise<boolean>;
};

export function createAgent(tls: ClientTlsConfig | undefined): Agent {
  return new Agent({ ...AGENT_OPTIONS, connect: connectorFor(tls, CONNECT_TIMEOUT_MS) });
}

/** Writes one HTTP request at most once, follows no redirect, and counts any whole response as `answered`. */
export function exchange(agent: Dispatcher, sending: OutgoingRequest): Promise<AttemptResult<Buffer>> {
  return new Promise((resolve) => {
    const attempt = new Attempt(sending, resolve);
    try {
      const { origin, pathname, search } = new URL(sending.address);
      const { method, path, headers, body } = sending.request;
      const target = joinTarget(pathname, search, path);
      const sent = { ...endToEnd(headers), host: sending.host };
      const content = sending.chunked && body.length > 0 ? Readable.from([body]) : body;
      const reset = sending.closes || undefined;
      agent.dispatch({ origin, path: target, method, headers: sent, body: content, idempotent: false, reset }, attempt);
    } catch (error) {
      attempt.fail(`the request cannot be sent: ${messageOf(error)}`);
    }
  });
}

function joinTarget(pathname: string, search: string, path: string): string {
  const base = path.startsWith('/') && pathname.endsWith('/') ? pathname.slice(0, -1) : pathname;
  return base + path + (path.includes('?') ? search.replace('?', '&') : search);
}

class Attempt implements Dispatcher.DispatchHandler {
  readonly #sending: OutgoingRequest;
  readonly #resolve: (result: AttemptResult<Buffer>) => void;
  readonly #deadline: NodeJS.Timeout;
  #pause?: NodeJS.Timeout;
  #pauseMs = FIRST_PAUSE_MS;
  /** Present from the moment at which a byte may have left. */
  #controller?: Dispatcher.DispatchController;
  #isSettled = false;
  #head: Omit<Reply, 'body'> = { status: 0, headers: {} };
  readonly #chunks: Buffer[] = [];
  #sizeBytes = 0;

  constructor(sending: OutgoingRequest, resolve: (result: AttemptResult<Buffer>) => void) {
    this.#sending = sending;
    this.#resolve = resolve;
    const { timeoutMs, signal } = sending;
    signal?.addEventListener('abort', () => this.fail(messageOf(signal.reason)));
    this.#deadline = setTimeout(
      () => this.fail(`no ${this.#controller ? 'answer' : 'connection'} within ${timeoutMs} ms`),
      timeoutMs,
    );
  }

  /** undici calls this on a connected socket, just before it writes. A second call would be a retry of its own. */
  onRequestStart(controller: Dispatcher.DispatchController): void {
    if (this.#controller) this.fail('the connection broke');
    else if (!this.#isSettled && !this.#sending.mayStart()) this.fail('this replica may no longer start calls');
    if (this.#isSettled) controller.abort(new Error('the attempt is over'));
    else this.#controller = controller;
  }

  onResponseStart(_controller: Dispatcher.DispatchController, status: number, headers: IncomingHttpHeaders): void {
    this.#head = { status, headers: endToEnd(headers) };
    this.#awaitPause();
  }

  onResponseData(_controller: Dispatcher.DispatchController, chunk: Buffer): void {
    const { maxReplyBytes } = this.#sending;
    if ((this.#sizeBytes += chunk.length) > maxReplyBytes)
      return this.#abort({
        kind: 'badAnswer',
        reason: `the answer is larger than the limit of ${maxReplyBytes} bytes`,
      });
    this.#chunks.push(chunk);
    this.#awaitPause();
  }

  onResponseEnd(): void {
    this.#settle({ kind: 'answered', reply: this.#reply() });
  }

  onResponseError(_controller: Dispatcher.DispatchController, error: NodeJS.ErrnoException): void {
    const why = error.message || error.code;
    if (!this.#controller || error instanceof NeverArrived)
      this.#abort({ kind: 'neverReached', reason: `no connection: ${why}` });
    else if (this.#head.status < 200) this.fail(`the connection broke before an answer: ${why}`);
    else void this.#takeIfEnough('brokeOff').then(() => this.fail(`the answer broke off: ${why}`));
  }

  fail(reason: string): void {
    this.#abort({ kind: this.#controller ? 'noAnswer' : 'neverReached', reason });
  }

  #awaitPause(): void {
    if (!this.#sending.isEnough || this.#isSettled) return;
    if (this.#pause) this.#pause.refresh();
    else this.#pause = setTimeout(() => void this.#takeIfEnough('paused'), this.#pauseMs);
  }

  async #takeIfEnough(interruption: Interruption): Promise<void> {
    clearTimeout(this.#pause);
    this.#pause = undefined;
    this.#pauseMs *= 2;
    const { isEnough } = this.#sending;
    if (!isEnough || this.#isSettled) return;
    const reply = this.#reply();
    if (await isEnough(reply, interruption).catch(() => false)) this.#abort({ kind: 'answered', reply });
  }

  #reply(): Reply<Buffer> {
    return { ...this.#head, body: Buffer.concat(this.#chunks) };
  }

  #abort(result: AttemptResult<Buffer>): void {
    if (this.#isSettled) return;
    this.#settle(result);
    this.#controller?.abort(new Error('the attempt is over'));
  }

  #settle(result: AttemptResult<Buffer>): void {
    this.#isSettled = true;
    clearTimeout(this.#deadline);
    clearTimeout(this.#pause);
    this.#resolve(result);
  }
}
