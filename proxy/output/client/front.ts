import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import { LockstepError, messageOf } from '../../../common/errors.js';
import type { Logger } from '../../../common/logger.js';
import type { Reply } from '../../../coordinator/messages.js';
import type { ListenerConfig } from '../../config-schema.js';
import { closeServer, serve } from '../../listen.js';
import { parseMediaType } from '../../../common/soap/media-type.js';
import { Acceptors } from './acceptors.js';
import { formOf, render, type Form } from './form.js';
import { faultFor, refused } from './rejections.js';

/** Longer than clients and load balancers keep an idle connection, so that they are the ones to close it. */
const KEEP_ALIVE_MS = 75_000;
const MAX_UPLOAD_MS = 600_000;
/** How long the rest of a refused body is thrown away. Closing on it would reset the connection and lose the fault. */
const LINGER_MS = 10_000;
const DRAIN_MS = 10_000;

/** One request from a client. */
export interface Incoming {
  request: IncomingMessage;
  response: ServerResponse;
  /** The path and the query, as they were written. */
  target: string;
  path: string;
  query: URLSearchParams;
  /** How to write a SOAP answer for this client. Each stage that learns more improves it. */
  form: Form;
}

/** Gives the response, or throws a `LockstepError`, which becomes a SOAP fault. */
export type Handler = (incoming: Incoming) => Promise<Reply<Buffer>>;

export interface Front {
  /** Stops accepting, and lets the requests in progress finish for a bounded time. */
  close(): Promise<void>;
}

/** The HTTP server that clients talk to. */
export async function openFront(
  config: ListenerConfig,
  handler: Handler,
  logger: Logger,
  drainMs = DRAIN_MS,
): Promise<Front> {
  let closing: Promise<void> | undefined;

  const answer = async (incoming: Incoming): Promise<Reply<Buffer>> => {
    try {
      if (closing) throw refused('unavailable');
      return await handler(incoming);
    } catch (error) {
      if (error instanceof LockstepError) {
        logger.debug({ cause: error.code }, 'a request was refused');
        return render(faultFor(error), incoming.form);
      }
      logger.error({ error: messageOf(error) }, 'the gateway failed on a request');
      return render(
        faultFor(new LockstepError('internal', "The gateway failed. The operator's log says why.")),
        incoming.form,
      );
    }
  };
  const onRequest = (request: IncomingMessage, response: ServerResponse) => {
    answer(incomingOf(request, response))
      .then((reply) => respond(request, response, reply, closing !== undefined))
      .catch((error: unknown) => {
        logger.error({ error: messageOf(error) }, 'the gateway could not write a response');
        response.destroy();
      });
  };

  const server = await serve(config, 'gateway', onRequest, {
    keepAliveTimeout: KEEP_ALIVE_MS,
    requestTimeout: MAX_UPLOAD_MS,
  });
  server.on('checkContinue', onRequest);
  const acceptors = new Acceptors(server, logger);
  return { close: () => (closing ??= drain(server, acceptors, drainMs)) };
}

function incomingOf(request: IncomingMessage, response: ServerResponse): Incoming {
  const url = request.url ?? '/';
  // A client that goes through a proxy may send the whole URL.
  const absolute = url.startsWith('/') ? null : URL.parse(url);
  const target = absolute ? absolute.pathname + absolute.search : url;
  const mark = target.includes('?') ? target.indexOf('?') : target.length;
  const form = formOf(parseMediaType(request.headers['content-type']));
  return {
    request,
    response,
    target,
    path: target.slice(0, mark),
    query: new URLSearchParams(target.slice(mark)),
    form,
  };
}

function respond(
  request: IncomingMessage,
  response: ServerResponse,
  { status, headers, body }: Reply<Buffer>,
  last: boolean,
): void {
  const sendsBody = request.headers['transfer-encoding'] !== undefined || Number(request.headers['content-length']) > 0;
  const unread = sendsBody && !request.complete && !request.destroyed;
  if (last || unread) response.setHeader('connection', 'close');
  response.writeHead(status, { ...headers, 'content-length': body.length });
  if (!unread) return void response.end(body);
  response.write(body);
  const timer = setTimeout(() => response.destroy(), LINGER_MS);
  response.once('close', () => clearTimeout(timer));
  request.once('end', () => response.end()).resume();
}

async function drain(server: Server, acceptors: Acceptors, drainMs: number): Promise<void> {
  const timer = setTimeout(() => void closeServer(server), drainMs);
  await Promise.all([acceptors.close(), new Promise((resolve) => server.close(resolve))]);
  clearTimeout(timer);
}
