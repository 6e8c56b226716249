import { z } from 'zod';
import { since } from '../common/levels.js';
import { partnerAuth, partnerHeaders, partnerTls, userName } from './credential-settings.js';

const MEGABYTE = 1024 * 1024;
const HOUR_MS = 3_600_000;
const positive = z.int().positive();
const httpUrl = z.url({ protocol: /^https?$/ });

export const labels = z.record(z.string(), z.string());

/** How to ask a partner whether a call took effect. */
const verification = z.strictObject({
  /** The query operation of the same partner. */
  operation: z.string(),
  /** The SOAP body of the query. `{{id}}` stands for the call's id, and `{{XPATH}}` for a value in its request. */
  query: z.string(),
  /** XPath on the query's reply: true when the call took effect. */
  happened: z.string(),
  /** XPath on the query's reply: the element that stands in for the lost reply. Not needed for a one-way call. */
  reply: z.string().optional(),
});

const PROXY_FORM = 'expected false, or a "host" (a name or IP address, with no scheme) and a "port" (a number)';
const proxy = z
  .strictObject({
    host: z.union([z.hostname(), z.ipv6()]),
    port: positive.max(65_535),
    user: userName.optional(),
    /** A file on each sidecar's machine, read when a call is sent. Settings are no place for a secret. */
    passwordFile: z.string().min(1).optional(),
    /** Hosts that are called directly. `*` stands for any characters. */
    nonProxyHosts: z.array(z.string().min(1).max(255)).optional(),
  })
  .refine(({ user, passwordFile }) => user !== undefined || passwordFile === undefined, 'passwordFile needs a user');

const delivery = z.strictObject({
  policy: z.enum(['unsafe', 'idempotent', 'verifiable']).optional(),
  verify: verification.optional(),
  timeoutMs: positive.optional(),
  retry: z.strictObject({ attempts: positive, firstDelayMs: positive, maxDelayMs: positive }).partial().optional(),
  /** When no try is left: hold the call for an operator, or raise a fault in the process. */
  onFailure: z.enum(['hold', 'fault']).optional(),
  /** The HTTP proxy that calls go through. `false` overrules one that the unit or the group names. */
  proxy: since(2, z.union([proxy, z.literal(false)], PROXY_FORM).optional()),
});

const BREAKER_FORM = 'expected false, or "failures" and "maxDelayMs" as whole numbers above 0';
const breaker = z.strictObject({ failures: positive, maxDelayMs: positive }).partial();

/** With what holds for all the operations of a partner together. */
const pacedDelivery = delivery.extend({
  maxCallsInFlight: since(2, positive.max(10_000).optional()),
  maxCallsPerSecond: since(2, z.number().min(0.0001).optional()),
  /** After how many failures in a row its calls wait, and the longest wait between two probes. */
  breaker: since(2, z.union([breaker, z.literal(false)], BREAKER_FORM).optional()),
});

const partner = pacedDelivery.extend({
  /** Replaces the unit's address. Later ones are tried when earlier ones fail. */
  endpoints: z
    .array(z.strictObject({ address: httpUrl, labels: labels.optional() }))
    .min(1)
    .optional(),
  /** The partner is a Lockstep group with these gateways. They become its endpoints, and its policy `idempotent`. */
  gateways: z.array(httpUrl).min(1).optional(),
  /** Only a replica with these labels calls this partner. */
  callFrom: labels.optional(),
  /** Only endpoints with these labels are called. */
  callTo: labels.optional(),
  reliableMessaging: z.boolean().optional(),
  auth: since(2, partnerAuth.optional()),
  headers: since(2, partnerHeaders.optional()),
  tls: since(2, partnerTls.optional()),
  operations: z.record(z.string(), delivery).optional(),
});

/** What a group agrees on and can change while it runs. */
export const settingsSchema = z.strictObject({
  /** How many replicas must produce an output before it leaves. */
  voteThreshold: z.union([z.literal('majority'), positive]).default('majority'),
  /** Labels in which the voters must not all be alike, such as `zone`. */
  spreadVotersBy: z.array(z.string()).default([]),
  /** The base URL that partners are given for callbacks. Without it, the gateway that took the first request. */
  publicUrl: httpUrl.optional(),
  /** Where an address chosen by a process or a client may point, besides the hosts of known partners. */
  allowedAddresses: z.array(z.string()).default([]),
  requestTimeoutMs: positive.default(120_000),
  /** How long replies are kept for repeats, and traces for operators. */
  retentionMs: positive.default(24 * HOUR_MS),
  /** How long a one-way request waits for an instance that takes it. */
  unmatchedRequestMs: positive.default(30 * 24 * HOUR_MS),
  maxPayloadBytes: positive.max(256 * MEGABYTE).default(32 * MEGABYTE),
  maxNesting: positive.default(200),
  /** For each gateway. */
  maxRequestsInFlight: positive.default(1000),
  maxBytesInFlight: positive.default(256 * MEGABYTE),
  /** For the whole group. */
  maxOpenInstances: positive.default(100_000),
  maxUnmatchedRequests: positive.default(10_000),
  // The defaults of these six are in `replay.ts`.
  /** For the whole group: the payload that open instances and unmatched requests keep. */
  maxOpenBytes: since(2, positive.optional()),
  /** For one instance: its newest saved state and the inputs after that, or else all its inputs. */
  maxInstanceBytes: since(2, positive.optional()),
  maxReplaySteps: since(2, positive.optional()),
  saveStateEverySteps: since(2, positive.optional()),
  /** How much an instance keeps for traces of what came before its newest saved state. */
  maxKeptSteps: since(2, positive.optional()),
  maxKeptBytes: since(2, positive.optional()),
  /** How deeply calls between the group's own processes may nest. 100 when it is absent. */
  maxCallDepth: since(2, positive.optional()),
  /** Reliable sequences that clients have open. */
  maxSequences: positive.default(10_000),
  /** How often a stateful service with snapshot routes is asked for one. */
  snapshotEveryRequests: positive.default(1000),
  /** For every partner, unless it has its own. */
  delivery: pacedDelivery.default({}),
  partners: z.record(z.string(), partner).default({}),
});

export type Settings = z.infer<typeof settingsSchema>;
export type Delivery = z.infer<typeof delivery>;
export type ProxySettings = z.infer<typeof proxy>;
export type Verification = z.infer<typeof verification>;
export type Labels = z.infer<typeof labels>;
