import { STATUS_CODES, type IncomingMessage } from 'node:http';
import { posix } from 'node:path';
import { unescape } from 'node:querystring';
import { digestOf } from '../../../common/digest.js';
import { LockstepError } from '../../../common/errors.js';
import type { Logger } from '../../../common/logger.js';
import { REPLICATED_SERVICE, SERVICE_OPERATIONS } from '../../../common/manifest.js';
import type { HttpRequest, Reply, Request } from '../../../coordinator/messages.js';
import type { ListenerConfig, ServiceEngineConfig } from '../../config-schema.js';
import { isXml, readContent } from '../../http/content.js';
import { urlOf } from '../../listen.js';
import { readAddressing } from '../../../common/soap/addressing.js';
import { parseMediaType } from '../../../common/soap/media-type.js';
import { BodyReader } from '../client/bodies.js';
import { openFront, type Front, type Incoming } from '../client/front.js';
import { glanceAt } from '../client/glance.js';
import { chosenId, credentialsOf, FALLBACK_ID_HEADER, securityProof } from '../client/identity.js';
import { faultFor, refused } from '../client/rejections.js';
import { RESULTS_PATH } from '../client/results.js';
import { endToEnd } from '../../../common/http/headers.js';
import type { Glance, Requests, ServiceView } from '../../../replica/ports/requests.js';

/** Where SOAP says 500 for everything, other clients expect more. */
const PLAIN_STATUSES = new Map([
  ['bad-id', 400],
  ['incomplete-body', 400],
  ['id-conflict', 422],
  ['timeout', 504],
  ['suspended', 504],
]);
/** A comma that begins the next cookie, as opposed to one in a date. */
const BETWEEN_COOKIES = /, (?=[^\s;,=]+=)/;

/** The gateway of a replicated service. It reads a request only for its id, and passes it on as it came. */
export function startServiceGateway(
  config: ListenerConfig,
  service: ServiceEngineConfig,
  requests: Requests,
  logger: Logger,
): Promise<Front> {
  const bodies = new BodyReader();
  const gateway = urlOf(config);
  const closedRoutes = Object.values(service.snapshots ?? {}).map(routeOf);

  async function relay(incoming: Incoming): Promise<Reply<Buffer>> {
    const { request, response, target, path } = incoming;
    // A stand-alone gateway probes RESULTS_PATH, which must not cost a log entry.
    if (!path.startsWith('/') || path === RESULTS_PATH || closedRoutes.includes(routeOf(path))) {
      throw new LockstepError('not-found', 'The gateway does not pass this path on to the service.');
    }
    const settings = requests.settings();
    const refusal = requests.admit(bodies.declaredBytes(request, settings));
    if (refusal) throw refused(refusal);
    const body = await bodies.read(request, response, settings);
    const view = requests.service(REPLICATED_SERVICE);
    if (view && requests.turnsAway(view, () => glanceAtAny(request, body, view))) throw refused('overloaded');
    const headers = { ...endToEnd(request.headers, FALLBACK_ID_HEADER), host: request.headers.host ?? config.listen };
    const message: HttpRequest<Buffer> = { method: request.method ?? 'GET', path: target, headers, body };

    const tagged = await bodies.decode(request, body, () => tag(incoming, message, requests));
    // Only now, since a withheld header still decides who may have the stored reply.
    for (const name of service.withheldHeaders ?? []) delete message.headers[name];
    const answer = await requests.submit({ ...tagged, gateway }, 'replied');
    if (answer.kind === 'accepted') throw refused('timeout');
    // Until its sidecars have deployed the service, the group is merely starting.
    if (answer.kind === 'refused') throw refused(answer.refusal === 'unknownService' ? 'unavailable' : answer.refusal);
    const { 'set-cookie': cookies, ...others } = answer.reply.headers;
    if (cookies !== undefined) response.setHeader('set-cookie', cookies.split(BETWEEN_COOKIES));
    return { ...answer.reply, headers: others };
  }

  const handler = (incoming: Incoming) =>
    relay(incoming).catch((error: unknown) => {
      const speaksXml = isXml(parseMediaType(incoming.request.headers['content-type']).essence);
      if (speaksXml || !(error instanceof LockstepError)) throw error;
      return problemFor(error);
    });
  return openFront(config, handler, logger);
}

/** Only a SOAP message can have an id in its body. */
function glanceAtAny(request: IncomingMessage, body: Buffer, view: ServiceView): Glance | undefined {
  const { operations } = view.service;
  if (!isXml(parseMediaType(request.headers['content-type']).essence)) return { id: chosenId(request), operations };
  const glance = glanceAt(request, body, view);
  return glance && { id: glance.id, operations };
}

async function tag(
  { request }: Incoming,
  message: HttpRequest<Buffer>,
  requests: Requests,
): Promise<Omit<Request<Buffer>, 'gateway'>> {
  const { digest, envelope } = await readContent(message, requests.settings());
  const chosen = chosenId(request, envelope && readAddressing(envelope)?.messageId);
  const id = chosen ?? requests.newId();
  const { cookie, 'x-api-key': key, soapaction } = message.headers;
  return {
    ...{ id, message, service: REPLICATED_SERVICE, operation: SERVICE_OPERATIONS.request, keys: {}, oneWay: false },
    repeatable: chosen !== undefined,
    fingerprint: digestOf(JSON.stringify([message.method, message.path, soapaction, digest])),
    credentials: credentialsOf(request, id, JSON.stringify([cookie, key, envelope && securityProof(envelope, id)])),
  };
}

/** Servers differ in which spellings of a path they take for the same, so all of them count as one. */
function routeOf(target: string): string {
  const path = unescape(target.split(/[?#]/)[0] ?? '').replaceAll('\\', '/');
  return posix.normalize(`${path.replace(/;[^/]*/g, '')}/`).toLowerCase();
}

/** RFC 9457. */
function problemFor(error: LockstepError): Reply<Buffer> {
  const fault = faultFor(error);
  const status = PLAIN_STATUSES.get(error.code) ?? fault.status;
  const problem = { title: STATUS_CODES[status], status, detail: error.message, cause: error.code };
  const headers = { ...fault.headers, 'content-type': 'application/problem+json' };
  return { status, headers, body: Buffer.from(JSON.stringify(problem)) };
}
