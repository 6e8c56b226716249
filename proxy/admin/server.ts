import { randomUUID } from 'node:crypto';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { pipeline } from 'node:stream/promises';
import { digestOf } from '../../common/digest.js';
import { LockstepError, messageOf } from '../../common/errors.js';
import type { Logger } from '../../common/logger.js';
import type { SidecarConfig } from '../config-schema.js';
import { closeServer, serve } from '../listen.js';
import { consoleFile } from './console-files.js';
import { Guard } from './guard.js';
import type { AdminReplica, Context } from './handlers/context.js';
import { handlers } from './handlers/index.js';
import { isCurrent } from './handlers/status.js';
import { actorOf, badRequest, matchRoute, readInput } from './input.js';
import type { Metrics } from './metrics.js';
import { CHANGE_ID_HEADER, STALE_HEADER, STATUS_OF_CODE } from './routes.js';

const MAX_CONNECTIONS = 512;
/** A download whose reader takes nothing for this long is ended, since it holds a snapshot of the store open. */
const DOWNLOAD_IDLE_MS = 60_000;
const METRICS_TYPE = 'text/plain; version=0.0.4; charset=utf-8';

const SAFETY_HEADERS = {
  'cache-control': 'no-store',
  'content-security-policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
  'cross-origin-resource-policy': 'same-origin',
  'referrer-policy': 'no-referrer',
  'x-content-type-options': 'nosniff',
};

export interface AdminOptions {
  config: Pick<SidecarConfig, 'group' | 'admin' | 'stubPartners'>;
  replica: AdminReplica;
  metrics: Metrics;
  logger: Logger;
}

export async function startAdmin(options: AdminOptions): Promise<{ close(): Promise<void> }> {
  const guard = new Guard(options.config.admin, options.logger);
  const server = await serve(options.config.admin, 'admin API', (request, response) => {
    respond(options, guard, request, response).catch((error: unknown) => fail(options.logger, response, error));
  });
  server.maxConnections = MAX_CONNECTIONS;
  return { close: () => closeServer(server) };
}

async function respond(options: AdminOptions, guard: Guard, request: IncomingMessage, response: ServerResponse) {
  guard.checkOrigin(request.headers);
  const url = URL.parse(`http://admin${request.url}`);
  if (!url) throw badRequest('The path cannot be read.');
  const file = request.method === 'GET' ? await consoleFile(url.pathname) : undefined;
  if (file) return send(response, 200, file.type, file.content);

  const matched = matchRoute(request.method ?? '', url.pathname);
  const holder = guard.checkAccess(matched.route, request.headers);
  const { input, upload } = await readInput(matched, url, request);
  const { config, replica, metrics } = options;
  const hungUp = new AbortController();
  response.once('close', () => hungUp.abort());
  const key = request.headers[CHANGE_ID_HEADER] ?? randomUUID();
  const actor = actorOf(request, holder);
  const context: Context = {
    ...{ group: config.group, replica, metrics, upload, holder, actor, signal: hungUp.signal },
    stubRules: config.stubPartners,
    async recordLook(what, instance) {
      const event = { type: 'payloadViewed', message: `${what} was looked at.`, actor, instance };
      if (await replica.record({ ...event, severity: 'info', replica: replica.id })) return;
      options.logger.warn({ event: event.type, instance, actor }, `${event.message} The log has not confirmed this.`);
    },
    // A key that is used again for another change must not hide that change.
    changeId: digestOf(JSON.stringify([key, matched.name, input, digestOf(upload)])),
  };
  const output: unknown = await handlers[matched.name](context, input as never);
  if (matched.route.download) return download(response, output as AsyncIterable<Buffer>);
  if (matched.route.method === 'GET' && !isCurrent(replica)) response.setHeader(STALE_HEADER, 'true');
  if (typeof output === 'string') send(response, 200, METRICS_TYPE, output);
  else sendJson(response, 200, output);
}

async function download(response: ServerResponse, bytes: AsyncIterable<Buffer>): Promise<void> {
  response.setTimeout(DOWNLOAD_IDLE_MS, () => response.destroy());
  response.writeHead(200, { ...SAFETY_HEADERS, 'content-type': 'application/octet-stream' });
  // It fails only when the connection does, and then nobody is left to tell.
  await pipeline(bytes, response).catch(() => undefined);
}

function fail(logger: Logger, response: ServerResponse, error: unknown): void {
  const status = error instanceof LockstepError ? STATUS_OF_CODE[error.code] : undefined;
  if (status === undefined && !response.destroyed)
    logger.error({ reason: messageOf(error) }, 'An admin request failed');
  if (status === 401) response.setHeader('www-authenticate', 'Bearer');
  // Otherwise the rest of a refused body would be read to its end.
  if (!response.req.complete) response.setHeader('connection', 'close');
  const code = error instanceof LockstepError ? error.code : 'internal';
  sendJson(response, status ?? 500, { error: { code, message: messageOf(error) } });
}

function sendJson(response: ServerResponse, status: number, value: unknown): void {
  send(response, status, 'application/json; charset=utf-8', `${JSON.stringify(value)}\n`);
}

function send(response: ServerResponse, status: number, type: string, body: string | Buffer): void {
  response.writeHead(status, { ...SAFETY_HEADERS, 'content-type': type, 'content-length': Buffer.byteLength(body) });
  response.end(body);
}
