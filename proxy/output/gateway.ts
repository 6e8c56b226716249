import { LockstepError } from '../../common/errors.js';
import type { Logger } from '../../common/logger.js';
import type { Reply } from '../../coordinator/messages.js';
import type { ListenerConfig } from '../config-schema.js';
import { urlOf } from '../listen.js';
import { BodyReader } from './client/bodies.js';
import { findTarget, type Target } from './client/dispatch.js';
import { render } from './client/form.js';
import { openFront, type Front, type Incoming } from './client/front.js';
import { glanceAt } from './client/glance.js';
import { decodeMessage } from './client/intake.js';
import { invoke } from './client/invoke.js';
import { messageFromQuery } from './client/query.js';
import { faultFor, refused } from './client/rejections.js';
import { RESULTS_PATH, serveResult } from './client/results.js';
import { askedFile, baseUrlOf, serveContract } from './client/wsdl.js';
import { invokeReliably, speaksReliably } from './reliable/destination.js';
import type { Requests } from '../../replica/ports/requests.js';

/** Made once, since an overloaded gateway sends little else. */
const OVERLOADED = faultFor(refused('overloaded'));

export interface GatewayTimes {
  /** How long a body may stall. */
  patienceMs?: number;
  /** How long `close` waits for the requests in progress. */
  drainMs?: number;
}

/**
 * The HTTP side of the gateway. A request goes through `findTarget`, `BodyReader`, `decodeMessage` and `invoke`. Any of
 * them may throw a `LockstepError`, which the client gets as a SOAP fault. A client that hangs up cancels nothing.
 */
export function startGateway(
  config: ListenerConfig,
  requests: Requests,
  logger: Logger,
  times: GatewayTimes = {},
): Promise<Front> {
  const gatewayUrl = urlOf(config);
  const bodies = new BodyReader(times.patienceMs);

  function admit(sizeBytes: number): void {
    const refusal = requests.admit(sizeBytes);
    if (refusal) throw refused(refusal);
  }

  async function post(incoming: Incoming, target: Target): Promise<Reply<Buffer>> {
    const settings = requests.settings();
    admit(bodies.declaredBytes(incoming.request, settings));
    const body = await bodies.read(incoming.request, incoming.response, settings);
    if (requests.turnsAway(target, () => glanceAt(incoming.request, body, target)))
      return render(OVERLOADED, incoming.form);
    const message = await bodies.decode(incoming.request, body, () => decodeMessage(incoming, body, settings));
    const invocation = { incoming, target, message, requests, gatewayUrl };
    return speaksReliably(message.envelope) ? invokeReliably(invocation) : invoke(invocation);
  }

  async function route(incoming: Incoming): Promise<Reply<Buffer>> {
    const { request, path, query } = incoming;
    const reads = request.method === 'GET' || request.method === 'HEAD';
    if (reads && path.startsWith(RESULTS_PATH)) return serveResult(incoming, requests);
    const target = findTarget(path, requests);
    if (request.method === 'POST') return post(incoming, target);
    const file = reads ? askedFile(query) : undefined;
    const contracts = () => requests.contracts(target.manifest.version);
    if (file !== undefined) return serveContract(target, await contracts(), file, baseUrlOf(request, gatewayUrl));
    if (request.method === 'GET' && target.suffix !== '') {
      admit(0);
      const message = messageFromQuery(incoming, target, await contracts());
      return invoke({ incoming, target, message, requests, gatewayUrl });
    }
    throw new LockstepError('method-not-allowed', 'POST a SOAP message here, or GET the contract with ?wsdl.');
  }

  return openFront(config, route, logger, times.drainMs);
}
