import { randomUUID } from 'node:crypto';
import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import type { ListenerConfig } from '../../config-schema.js';
import { closeServer, serve, urlOf } from '../../listen.js';
import { Invoke } from './invoke.js';

/** `/TOKEN/LABEL`. ODE's HTTP binding puts the origin before it, and the operation's location after it. */
const PATH = /^(?:https?:\/\/[^/]+)?\/([^/?]+)\/([^/?]+)(.*)$/s;
/** The largest payload that settings allow, and room for its envelope. */
const MAX_BODY_BYTES = 320 * 1024 * 1024;
const MAX_HEADER_BYTES = 1024 * 1024;

/** A run's own part of the port. */
export interface Route {
  url: string;
  /** Replaces whoever takes the invokes. */
  redirect(handler: (invoke: Invoke) => void): void;
  close(): void;
}

/**
 * The port at which the engine's invokes arrive. Only a run's own instance knows its token, so the port serves nobody
 * else, and an instance that outlived its run is refused and ends itself.
 */
export class OutputProxy {
  readonly #config: ListenerConfig;
  /** Told of each invoke that a run takes. */
  readonly #onInvoke: () => void;
  readonly #handlers = new Map<string, (invoke: Invoke) => void>();
  #server?: Server;

  constructor(config: ListenerConfig, onInvoke: () => void) {
    this.#config = config;
    this.#onInvoke = onInvoke;
  }

  async open(): Promise<void> {
    const options = {
      // The engine would not notice that a kept connection was closed, and fail the invoke that it sends on it.
      keepAliveTimeout: 0,
      requestTimeout: 0,
      // ODE's HTTP binding folds a header whose value has several lines.
      insecureHTTPParser: true,
      maxHeaderSize: MAX_HEADER_BYTES,
    };
    this.#server = await serve(
      this.#config,
      'output proxy',
      (request, response) => this.#take(request, response),
      options,
    );
  }

  route(handler: (invoke: Invoke) => void): Route {
    const token = randomUUID();
    this.#handlers.set(token, handler);
    return {
      url: `${urlOf(this.#config)}/${token}`,
      redirect: (next) => this.#handlers.set(token, next),
      close: () => this.#handlers.delete(token),
    };
  }

  async close(): Promise<void> {
    if (this.#server) await closeServer(this.#server);
  }

  #take(request: IncomingMessage, response: ServerResponse): void {
    const [, token = '', label = '', path = ''] = PATH.exec(request.url ?? '') ?? [];
    const isKnown = this.#handlers.has(token);
    const chunks: Buffer[] = [];
    let sizeBytes = 0;
    request.on('data', (chunk: Buffer) => {
      if ((sizeBytes += chunk.length) > MAX_BODY_BYTES) request.destroy();
      else if (isKnown) chunks.push(chunk);
    });
    request.on('end', () => {
      const { method = 'POST', headers, rawHeaders } = request;
      const headerNames = rawHeaders.filter((_each, index) => index % 2 === 0);
      const invoke = new Invoke(label, { method, path, headers, headerNames, body: Buffer.concat(chunks) }, response);
      const handler = this.#handlers.get(token);
      if (!handler) return invoke.fail();
      this.#onInvoke();
      handler(invoke);
    });
  }
}
