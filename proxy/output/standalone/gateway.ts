import { randomUUID } from 'node:crypto';
import type { Logger } from '../../../common/logger.js';
import type { HttpRequest, Reply } from '../../../coordinator/messages.js';
import type { GatewayConfig } from '../../config/gateway.js';
import { withLiveTls } from '../../config/tls.js';
import { BodyReader } from '../client/bodies.js';
import { openFront, type Front, type Incoming } from '../client/front.js';
import { FALLBACK_ID_HEADER } from '../client/identity.js';
import { refused } from '../client/rejections.js';
import { endToEnd } from '../../../common/http/headers.js';
import { createAgent } from '../../http/exchange.js';
import { Failover } from './failover.js';
import { Upstream } from './upstream.js';

/** Stands beside a client that never retries, and retries for it. It keeps no state and reads no message. */
export async function startStandaloneGateway(config: GatewayConfig, logger: Logger): Promise<Front> {
  const agent = createAgent(withLiveTls({ tls: config.gatewayTls }, logger).tls);
  const failover = new Failover(
    config.gateways.map((url) => new Upstream(url, agent, config)),
    config.retryForMs,
    logger,
  );
  const bodies = new BodyReader();
  const held = { requests: 0, bytes: 0 };

  function admit(sizeBytes: number): void {
    const isFull = held.requests >= config.maxRequestsInFlight || held.bytes + sizeBytes > config.maxBytesInFlight;
    if (isFull && held.requests > 0) throw refused('overloaded');
  }

  async function relay(incoming: Incoming): Promise<Reply<Buffer>> {
    admit(bodies.declaredBytes(incoming.request, config));
    const body = await bodies.read(incoming.request, incoming.response, config);
    admit(body.length);
    held.requests++;
    held.bytes += body.length;
    try {
      return await failover.send(tagged(incoming, body, config));
    } finally {
      held.requests--;
      held.bytes -= body.length;
    }
  }

  const front = await openFront(withLiveTls(config, logger), relay, logger);
  return {
    async close() {
      await front.close();
      failover.close();
      await agent.destroy();
    },
  };
}

function tagged({ request, target }: Incoming, body: Buffer, { listen, tls }: GatewayConfig): HttpRequest<Buffer> {
  const headers = {
    'x-forwarded-host': request.headers.host ?? listen,
    'x-forwarded-proto': tls ? 'https' : 'http',
    ...endToEnd(request.headers),
  };
  const id: Record<string, string> = request.headers[FALLBACK_ID_HEADER] ? {} : { [FALLBACK_ID_HEADER]: randomUUID() };
  return { method: request.method ?? 'POST', path: target, headers: { ...headers, ...id }, body };
}
