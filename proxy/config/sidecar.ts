import { messageOf } from '../../common/errors.js';
import { invalid } from '../../common/problems.js';
import { deliveryProblem } from '../../coordinator/delivery.js';
import { parseNamedTokens, parseSingleToken } from '../admin/tokens.js';
import { sidecarConfigSchema, type ListenerConfig, type SidecarConfig } from '../config-schema.js';
import { kindOf } from '../kinds/index.js';
import { splitAddress } from '../listen.js';
import { BAD_CONFIG, readText } from './document.js';
import { listenerProblems, listensOnLoopback } from './listeners.js';
import { loadConfig } from './load.js';

const EVERY_INTERFACE = ['0.0.0.0', '::'];

export function loadSidecarConfig(file: string, environment: NodeJS.ProcessEnv): SidecarConfig {
  const config = loadConfig(file, sidecarConfigSchema, environment);
  const problems = problemsOf(config);
  if (problems.length > 0) throw invalid(BAD_CONFIG, file, problems);
  return config;
}

function listenersOf({ gateway, admin, peer, engine }: SidecarConfig): [string, ListenerConfig][] {
  return Object.entries({ gateway, admin, peer, ...kindOf(engine).listeners });
}

function tokenProblems({ token, tokensFile }: SidecarConfig['admin']): string[] {
  const checks = {
    token: () => token === undefined || parseSingleToken(token),
    tokensFile: () => tokensFile === undefined || parseNamedTokens(readText(tokensFile)),
  };
  return Object.entries(checks).flatMap(([key, check]) => {
    try {
      check();
      return [];
    } catch (error) {
      return `admin.${key}: ${messageOf(error)}`;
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
  problems.push(...tokenProblems(config.admin));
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
