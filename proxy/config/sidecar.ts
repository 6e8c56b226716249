import { messageOf } from '../../common/errors.js';
import type { Logger } from '../../common/logger.js';
import { invalid } from '../../common/problems.js';
import { deliveryProblem } from '../../coordinator/delivery.js';
import { parseNamedTokens, parseSingleToken } from '../admin/tokens.js';
import { sidecarConfigSchema, type ListenerConfig, type SidecarConfig } from '../config-schema.js';
import { kindOf } from '../kinds/index.js';
import { splitAddress } from '../listen.js';
import { BAD_CONFIG, readText } from './document.js';
import { parseGroupKeys } from './group-key.js';
import { listenerProblems, listensOnLoopback } from './listeners.js';
import { loadConfig } from './load.js';
import { withLiveTls } from './tls.js';

const EVERY_INTERFACE = ['0.0.0.0', '::'];

export function loadSidecarConfig(file: string, environment: NodeJS.ProcessEnv): SidecarConfig {
  const config = loadConfig(file, sidecarConfigSchema, environment);
  const problems = problemsOf(config);
  if (problems.length > 0) throw invalid(BAD_CONFIG, file, problems);
  return config;
}

/** The configuration for a running sidecar, in which the certificates of listeners and the engine follow their files. */
export function withLiveCertificates(config: SidecarConfig, logger: Logger): SidecarConfig {
  const engine = config.engine && withLiveTls(config.engine, logger);
  return {
    ...config,
    gateway: withLiveTls(config.gateway, logger),
    admin: withLiveTls(config.admin, logger),
    peer: withLiveTls(config.peer, logger),
    engine: engine?.kind === 'ode' ? { ...engine, outputProxy: withLiveTls(engine.outputProxy, logger) } : engine,
  };
}

function listenersOf({ gateway, admin, peer, engine }: SidecarConfig): [string, ListenerConfig][] {
  return Object.entries({ gateway, admin, peer, ...kindOf(engine).listeners });
}

function secretProblems({ admin: { token, tokensFile }, groupKey }: SidecarConfig): string[] {
  const checks = {
    'admin.token': () => token === undefined || parseSingleToken(token),
    'admin.tokensFile': () => tokensFile === undefined || parseNamedTokens(readText(tokensFile)),
    groupKey: () => groupKey === undefined || parseGroupKeys(groupKey),
  };
  return Object.entries(checks).flatMap(([key, check]) => {
    try {
      check();
      return [];
    } catch (error) {
      return `${key}: ${messageOf(error)}`;
    }
  });
}

function problemsOf(config: SidecarConfig): string[] {
  const listeners = listenersOf(config);
  const problems = listeners.flatMap(([key, listener]) => listenerProblems(key, listener));
  const exposed = listeners.find(([, listener]) => !listensOnLoopback(listener));
  if (exposed && config.admin.token === undefined && config.admin.tokensFile === undefined) {
    problems.push(`admin.token: is required, because ${exposed[0]}.listen is beyond loopback`);
  }
  problems.push(...secretProblems(config));
  for (const [key, { listen, advertise }] of listeners) {
    if (advertise === undefined && EVERY_INTERFACE.includes(splitAddress(listen).host)) {
      problems.push(`${key}.advertise: is required, because nobody can connect to ${listen}`);
    }
  }
  if (!config.engine && config.founders.includes(config.id)) {
    problems.push('engine: is required, because this replica is a founder. Only a standby needs none');
  }
  const unworkable = deliveryProblem(config.settings);
  return unworkable ? [...problems, `settings.${unworkable}`] : problems;
}
