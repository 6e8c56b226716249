import { z } from 'zod';
import { invalid } from '../../common/problems.js';
import { settingsSchema } from '../../coordinator/settings.js';
import { clientTls, CONFIG_FORMAT, listener } from '../config-schema.js';
import { BAD_CONFIG } from './document.js';
import { listenerProblems } from './listeners.js';
import { loadConfig } from './load.js';

const milliseconds = z.int().positive().max(3_600_000);
const { maxPayloadBytes, maxRequestsInFlight, maxBytesInFlight } = settingsSchema.shape;

/** The file of a stand-alone gateway. */
export const gatewayConfigSchema = listener.omit({ advertise: true }).extend({
  format: z.literal(CONFIG_FORMAT).default(CONFIG_FORMAT),
  /** The base URLs of the group's gateways, nearest first. */
  gateways: z.array(z.url({ protocol: /^https?$/ })).min(1),
  gatewayTls: clientTls.optional(),
  /** How long one gateway may take over a request. It should exceed the group's `requestTimeoutMs`. */
  timeoutMs: milliseconds.default(150_000),
  /** How long a gateway that holds a request may leave a probe unanswered. */
  frozenAfterMs: milliseconds.default(1500),
  /** How long to go on trying after the first failure. */
  retryForMs: milliseconds.default(60_000),
  maxPayloadBytes,
  maxRequestsInFlight,
  maxBytesInFlight,
  logLevel: z.enum(['debug', 'info', 'warn', 'error']).default('info'),
});

export type GatewayConfig = z.infer<typeof gatewayConfigSchema>;

export function loadGatewayConfig(file: string, environment: NodeJS.ProcessEnv): GatewayConfig {
  const config = loadConfig(file, gatewayConfigSchema, environment);
  const problems = listenerProblems('', config).map((problem) => problem.slice('.'.length));
  if (problems.length > 0) throw invalid(BAD_CONFIG, file, problems);
  return config;
}
