import { randomUUID } from 'node:crypto';
import { availableParallelism } from 'node:os';
import { pino } from 'pino';
import type { Logger } from '../common/logger.js';
import type { Bundle } from '../common/manifest.js';
import { THIS_RELEASE } from '../common/release.js';
import { createMetrics } from './admin/metrics.js';
import { startAdmin } from './admin/server.js';
import type { SidecarConfig } from './config-schema.js';
import { fileRulesOf } from './config/file-rules.js';
import { withLiveCertificates } from './config/sidecar.js';
import { kindOf } from './kinds/index.js';
import type { Closable } from './kinds/kind.js';
import { urlOf } from './listen.js';
import { readKeys } from './output/client/correlation.js';
import { replyAddressing } from './output/client/reply-addressing.js';
import { HeldCalls } from './output/credentials/held-calls.js';
import { createPartners } from './output/http-partners.js';
import { withInnerCalls } from './output/inner/partners.js';
import { createNetwork } from './peers/network.js';
import { historyOf } from '../replica/execution/history.js';
import type { Partners } from '../replica/ports/partners.js';
import { asTyped } from '../coordinator/request-ids.js';
import { Replica } from '../replica/replica.js';
import { openStorage } from './storage.js';
import { systemClock } from './system-clock.js';

export interface Sidecar {
  /** Hands over, finishes what is under way, and closes everything. */
  stop(): Promise<void>;
  /** Rejects when the replica has halted on an error. */
  stopped: Promise<void>;
}

/** What a stand-in for the partners may use of its sidecar. */
export interface PartnerContext {
  /** The real way out. Some calls between the group's own processes go through it, to `ownGateway`. */
  real: Partners;
  ownGateway: string;
  bundle(version: string): Promise<Bundle>;
  logger: Logger;
}

/** Takes the place of the real partners, as stubs do in a rehearsal. */
export type PartnerStandIn = (context: PartnerContext) => Partners;

/** Gives a replica its real clock, log, disk, peers, engine and partners, and opens its gateway and admin API. */
export async function startSidecar(given: SidecarConfig, standIn?: PartnerStandIn): Promise<Sidecar> {
  const { id, group } = given;
  const logger = pino({
    level: given.logLevel,
    base: { group, replica: id },
    formatters: { level: (level) => ({ level }) },
  });
  const config = withLiveCertificates(given, logger);
  const kind = kindOf(config.engine);
  const metrics = createMetrics();
  /** Closed in reverse order. */
  const opened: Closable[] = [];
  const own = <Part extends Closable>(part: Part): Part => (opened.push(part), part);
  const closeAll = async () => {
    for (const part of opened.splice(0).reverse()) await part.close();
  };

  let settle: { resolve(): void; reject(error: unknown): void };
  const stopped = new Promise<void>((resolve, reject) => (settle = { resolve, reject }));
  // The caller may not be listening yet.
  stopped.catch(() => undefined);

  const onFatal = (error: unknown) => void closeAll().finally(() => settle.reject(error));

  try {
    const real = createPartners({ tls: config.partnerTls, files: fileRulesOf(config) }, logger);
    const storage = await openStorage(config, { own, logger, onFatal });
    const bundle = (version: string) => replica.bundle(version);
    const ownGateway = urlOf(config.gateway);
    const outside = standIn?.({ real, bundle, ownGateway, logger }) ?? real;
    const partners = own(withInnerCalls({ outside, requests: () => replica.requests, ownGateway, logger }));
    const replica: Replica = new Replica({
      id,
      release: THIS_RELEASE,
      founders: config.founders,
      settings: config.settings,
      addresses: {
        peer: config.peer.advertise ?? config.peer.listen,
        gateway: urlOf(config.gateway),
        admin: urlOf(config.admin),
        labels: config.labels,
      },
      ...kind.load,
      processors: availableParallelism(),
      clock: systemClock,
      ...storage,
      network: own(createNetwork({ group, id, config: config.peer }, logger)),
      engine: own(kind.createEngine(historyOf(() => replica))),
      partners,
      replyAddressing,
      readKeys,
      logger,
      observer: {
        ...metrics.observer,
        event(event) {
          metrics.observer.event(event);
          const write = ({ info: 'info', warning: 'warn', error: 'error', critical: 'error' } as const)[event.severity];
          logger[write]({ event: event.type, instance: event.instance, actor: event.actor }, asTyped(event.message));
        },
      },
      randomId: randomUUID,
      onFatal,
    });
    own(await startAdmin({ config, replica, metrics, logger }));
    own({ close: () => replica.stop() });
    await replica.start();
    own(new HeldCalls(replica, real.credentials).watch(logger));
    own(await kind.serve(config.gateway, replica, logger));
    logger.info({ gateway: urlOf(config.gateway), admin: urlOf(config.admin) }, 'the sidecar is running');

    const stop = async () => {
      replica.retire();
      await closeAll();
      settle.resolve();
    };
    return { stop, stopped };
  } catch (error) {
    await closeAll();
    throw error;
  }
}
