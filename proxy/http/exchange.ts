import type { IncomingHttpHeaders } from 'node:http';
import { Agent, type Dispatcher } from 'undici';
import { messageOf } from '../../common/errors.js';
import type { Reply } from '../../coordinator/messages.js';
import type { ClientTlsConfig } from '../config-schema.js';
import { endToEnd } from '../../common/http/headers.js';
import type { AttemptResult, Sending } from '../../replica/ports/partners.js';

const CONNECT_TIMEOUT_MS = 10_000;
/**
 * A request written to a connection that the partner is just closing cannot be told from one that it read. So an idle
 * connection is given up long before any server in use would close it.
 */
const IDLE_CONNECTION_MS = 1000;

export type OutgoingRequest = Pick<Sending, 'address' | 'request' | 'timeoutMs' | 'maxReplyBytes' | 'mayStart'> & {
  /** Gives the exchange up. */
  signal?: AbortSignal;
  /** The Host header, when it is not that of the address. */
  host?: string;
};

export function createAgent(tls: ClientTlsConfig | undefined): Agent {
  return new Agent({
    connect: { ...tls, timeout: CONNECT_TIMEOUT_MS },
    keepAliveTimeout: IDLE_CONNECTION_MS,
    keepAliveMaxTimeout: IDLE_CONNECTION_MS,
    headersTimeout: 0,
    bodyTimeout: 0,
    allowH2: false,
  });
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
      agent.dispatch({ origin, path: target, method, headers: sent, body, idempotent: false }, attempt);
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
  private readonly timer: NodeJS.Timeout;
  /** Present from the moment at which a byte may have left. */
  private controller: Dispatcher.DispatchController | undefined;
  private settled = false;
  private head: Omit<Reply, 'body'> = { status: 0, headers: {} };
  private readonly chunks: Buffer[] = [];
  private sizeBytes = 0;

  constructor(
    private readonly sending: OutgoingRequest,
    private readonly resolve: (result: AttemptResult<Buffer>) => void,
  ) {
    const { timeoutMs, signal } = sending;
    signal?.addEventListener('abort', () => this.fail(messageOf(signal.reason)));
    this.timer = setTimeout(
      () => this.fail(`no ${this.controller ? 'answer' : 'connection'} within ${timeoutMs} ms`),
      timeoutMs,
    );
  }

  /** undici calls this on a connected socket and writes in the same tick. A second call would be a retry of its own. */
  onRequestStart(controller: Dispatcher.DispatchController): void {
    if (this.controller) this.fail('the connection broke');
    else if (!this.settled && !this.sending.mayStart()) this.fail('this replica may no longer start calls');
    if (this.settled) controller.abort(new Error('the attempt is over'));
    else this.controller = controller;
  }

  onResponseStart(_controller: Dispatcher.DispatchController, status: number, headers: IncomingHttpHeaders): void {
    this.head = { status, headers: endToEnd(headers) };
  }

  onResponseData(_controller: Dispatcher.DispatchController, chunk: Buffer): void {
    const { maxReplyBytes } = this.sending;
    this.sizeBytes += chunk.length;
    if (this.sizeBytes <= maxReplyBytes) this.chunks.push(chunk);
    else this.abort({ kind: 'badAnswer', reason: `the answer is larger than the limit of ${maxReplyBytes} bytes` });
  }

  onResponseEnd(): void {
    this.settle({ kind: 'answered', reply: { ...this.head, body: Buffer.concat(this.chunks) } });
  }

  onResponseError(_controller: Dispatcher.DispatchController, error: NodeJS.ErrnoException): void {
    const when = !this.controller
      ? 'no connection'
      : this.head.status < 200
        ? 'the connection broke before an answer'
        : 'the answer broke off';
    this.fail(`${when}: ${error.message || error.code}`);
  }

  fail(reason: string): void {
    this.abort({ kind: this.controller ? 'noAnswer' : 'neverReached', reason });
  }

  private abort(result: AttemptResult<Buffer>): void {
    if (this.settled) return;
    this.settle(result);
    this.controller?.abort(new Error('the attempt is over'));
  }

  private settle(result: AttemptResult<Buffer>): void {
    this.settled = true;
    clearTimeout(this.timer);
    this.resolve(result);
  }
}
