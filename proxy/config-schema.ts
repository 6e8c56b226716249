import { z } from 'zod';
import { serviceMode } from '../common/manifest.js';
import { labels, settingsSchema } from '../coordinator/settings.js';
import { stubRules } from './config/stub-rules.js';

export const CONFIG_FORMAT = 1;

export const name = z.string().regex(/^[A-Za-z0-9][\w.-]{0,62}$/, 'use letters, digits, ".", "_" and "-"');
const hostAndPort = z.string().regex(/^(\[[0-9a-fA-F:]+\]|[^\s:/]+):\d{1,5}$/, 'write it as host:port');

/** The file that a secret was read from, and that is read again when it changes. */
const source = z.string().optional();

/** PEM text. With `ca`, a listener also asks its clients for a certificate. */
const tls = z.strictObject({
  cert: z.string(),
  key: z.string(),
  ca: z.string().optional(),
  certFile: source,
  keyFile: source,
  caFile: source,
});
export const clientTls = tls.partial();

export const listener = z.strictObject({
  listen: hostAndPort,
  /** How others reach it, when that differs from `listen`. */
  advertise: hostAndPort.optional(),
  tls: tls.optional(),
});

const odeEngine = z.strictObject({
  kind: z.literal('ode').default('ode'),
  /** Up to and including `/ode/processes`. */
  url: z.url(),
  tls: clientTls.optional(),
  /** The engine's `WEB-INF/processes` folder. */
  processesDir: z.string(),
  /** The engine's log, where it says why it rejected a unit. */
  logFile: z.string().optional(),
  /** The engine-facing port, where its invokes arrive. */
  outputProxy: listener,
  /** A program and its arguments that replace the engine by an empty one. No shell is involved. */
  restartCommand: z.array(z.string()).min(1).optional(),
  /** How many instances the engine holds at once. The rest are replayed when their next input comes. */
  maxResidentInstances: z.int().positive().default(500),
  /** ODE keeps a little memory from each invoke, so after this many the engine is restarted in its turn. 0 is never. */
  renewAfterInvokes: z.int().nonnegative().default(1_000_000),
  /** For replicas that share processors: under load, an engine whose vote is not needed skips short instances. */
  restsWhenSpare: z.boolean().default(false),
  /** How long the engine may work on one input, or leave a health check unanswered. */
  hangTimeoutMs: z.int().positive().default(20_000),
});

const route = z.string().regex(/^\/[!-~]*$/, 'write it as a path that begins with "/"');

/** What is the same for every replica of a service. */
export const serviceOptions = z.strictObject({
  mode: serviceMode,
  /** Answers GET with 2xx while the service is ready. Without it, a service is ready when it listens. */
  healthPath: route.optional(),
  /** GET on the first gives a stateful service's whole state, and POST of that to the second replaces it. */
  snapshots: z.strictObject({ snapshotPath: route, restorePath: route }).optional(),
  /** Request headers that stop at the gateway, and so reach neither the log nor the service. */
  withheldHeaders: z.array(z.string().toLowerCase()).optional(),
});

const serviceEngine = serviceOptions
  .extend({
    kind: z.literal('service'),
    /** A request's path is appended to it. */
    url: z.url({ protocol: /^https?$/ }),
    tls: clientTls.optional(),
    /** Replaces the service by an empty one, and returns only once the old process is gone. */
    restartCommand: odeEngine.shape.restartCommand,
    timeoutMs: z.int().positive().default(60_000),
    /** Reply headers in which replicas may differ, besides Date, Server and the like. */
    ignoredHeaders: z.array(z.string().toLowerCase()).default([]),
  })
  .refine(({ mode, snapshots }) => mode === 'stateful' || !snapshots, {
    path: ['snapshots'],
    message: 'only a stateful service has them',
  });

/** A sidecar's file, after secrets have been read and the environment applied. */
export const sidecarConfigSchema = z.strictObject({
  format: z.literal(CONFIG_FORMAT).default(CONFIG_FORMAT),
  group: name.default('default'),
  id: name,
  labels: labels.default({}),
  dataDir: z.string(),
  /** One key a line. The group moves to the first once that is the first on every member. */
  groupKey: z.string().optional(),
  groupKeyFile: source,
  zookeeper: z.strictObject({
    servers: z.array(hostAndPort).min(1),
    root: z.string().startsWith('/').default('/lockstep'),
    /** `user:password`. With it, the group's nodes are closed to everyone else. */
    auth: z.string().optional(),
    sessionTimeoutMs: z.int().positive().default(6000),
  }),
  /** The ids of a new group's first voters. Any other replica is added to the running group. */
  founders: z.array(name).default([]),
  /** A new group's first settings. Afterwards the log holds them. */
  settings: settingsSchema.prefault({}),
  gateway: listener,
  admin: listener.extend({
    token: z.string().min(16).optional(),
    tokenFile: source,
    /** Lists named tokens with their roles. */
    tokensFile: source,
  }),
  peer: listener.extend({ secret: z.string().min(16), secretFile: source }),
  /** Only a standby goes without. */
  engine: z.discriminatedUnion('kind', [odeEngine, serviceEngine]).optional(),
  partnerTls: clientTls.optional(),
  /** The folder of the files that partners' settings may name. */
  credentialsDir: z.string().optional(),
  /** For rehearsals: this sidecar calls no partner, and makes their replies up. Set it on every replica. */
  stubPartners: stubRules.optional(),
  logLevel: z.enum(['debug', 'info', 'warn', 'error']).default('info'),
});

export type SidecarConfig = z.infer<typeof sidecarConfigSchema>;
export type SidecarConfigFile = z.input<typeof sidecarConfigSchema>;
export type OdeEngineConfig = z.infer<typeof odeEngine>;
export type ServiceEngineConfig = z.infer<typeof serviceEngine>;
export type ListenerConfig = z.infer<typeof listener>;
export type TlsConfig = z.infer<typeof tls>;
export type ClientTlsConfig = z.infer<typeof clientTls>;
