/** The admin API, declared once for the server, the client and the OpenAPI document. */
import { z } from 'zod';
import { raisedFault } from '../../coordinator/messages.js';
import { SEVERITIES } from '../../coordinator/model.js';
import { instanceFilter } from '../../coordinator/search/filter.js';
import { name as replicaName } from '../config-schema.js';
import { keysView } from './key-views.js';
import type { Role } from './roles.js';
import * as views from './views.js';

export const ACTOR_HEADER = 'lockstep-actor';
export const CHANGE_ID_HEADER = 'idempotency-key';
/** Marks what a replica read while it was behind the log, or cut off from it. */
export const STALE_HEADER = 'lockstep-stale';
export const MAX_PAGE = 1000;
export const MAX_BATCH = 200;
export const MAX_WAIT_MS = 25_000;

/** The HTTP status for each error code. */
export const STATUS_OF_CODE: Record<string, number> = {
  'bad-request': 400,
  unauthorized: 401,
  forbidden: 403,
  'not-found': 404,
  'wrong-method': 405,
  refused: 409,
  'too-large': 413,
  'unit-rejected': 422,
  unavailable: 503,
};

export interface Route {
  method: 'GET' | 'POST' | 'PUT';
  /** `{name}` stands for that field of the input. The other fields are the query of a GET, or else a JSON body. */
  path: string;
  summary: string;
  /** The least role that may use it. An `open` route needs no token. */
  access: Role | 'open';
  /** It needs no token as long as the admin port is on loopback. */
  isOpenOnLoopback?: true;
  input: z.ZodObject;
  /** The body is bytes, and the input is in the query. */
  upload?: true;
  /** The answer is a stream of bytes. */
  download?: true;
  /** A string is sent as plain text. */
  output: z.ZodType;
}

const nothing = z.strictObject({});
const number = () => z.coerce.number<number>().int().nonnegative();
const limit = number().min(1).max(MAX_PAGE).default(100);
const change = z.strictObject({ dryRun: z.boolean().default(false).describe('Only say what would happen') });
const ofMember = change.extend({ member: replicaName });
const ofUnit = change.extend({ unit: z.string() });
const ofPartner = change.extend({ partner: z.string() });
const ofInstance = change.extend({ instance: number() });
const ofCall = { instance: number(), call: z.string() };

function read<Input extends z.ZodObject, Output extends z.ZodType>(
  access: Route['access'],
  path: string,
  summary: string,
  input: Input,
  output: Output,
) {
  return { method: 'GET' as const, access, path, summary, input, output };
}

function post<Input extends z.ZodObject>(access: Role, path: string, summary: string, input: Input) {
  return { method: 'POST' as const, access, path, summary, input, output: views.changed };
}

function local<Declared extends Route>(route: Declared) {
  return { ...route, isOpenOnLoopback: true as const };
}

const resolution = z.discriminatedUnion('kind', [
  z.strictObject({ kind: z.literal('retry') }),
  z.strictObject({
    kind: z.literal('reply'),
    xml: z.string().describe('A SOAP envelope, or what its body holds; empty for a one-way call'),
  }),
  z.strictObject({ kind: z.literal('fault'), fault: raisedFault.default('aborted') }),
]);
export type Resolution = z.input<typeof resolution>;

const instanceRange = instanceFilter.extend({ before: number().optional().describe('Only those with lower numbers') });
const instanceQuery = instanceRange.extend({ limit });

const timer = z.string().optional().describe('The activity whose timer is fired. By default the next timer');
const bulkOrder = change.extend({
  action: z.enum(['suspend', 'resume', 'cancel', 'discard', 'fireTimer']),
  filter: instanceFilter.omit({ show: true }).describe('Only open instances count. An empty filter takes them all'),
  timer,
  run: z
    .string()
    .optional()
    .describe('Within a day, `cancel` and `fireTimer` act once on an instance for one filter and run'),
  before: instanceRange.shape.before,
  limit: z.int().min(1).max(MAX_BATCH).default(50),
});

const messageQuery = z.strictObject({
  correlation: z.string().optional().describe('One value of a correlation set'),
  service: z.string().optional(),
  operation: z.string().optional(),
  after: number().optional(),
  limit,
});

const callQuery = z.strictObject({
  show: z.enum(['stuck', 'doubt', 'held', 'open']).default('stuck').describe('`stuck` is `doubt` or `held`'),
  partner: z.string().optional(),
  instance: number().optional(),
  limit,
});

const eventQuery = z.strictObject({
  after: number().optional().describe('Without it, the latest events'),
  severity: z.enum(SEVERITIES).default('info').describe('The least severity'),
  waitMs: number().max(MAX_WAIT_MS).default(0).describe('How long to wait for an event beyond `after`'),
  limit,
});

export const routes = {
  live: read('open', '/live', 'Whether the sidecar runs', nothing, views.probe),
  ready: read('open', '/ready', "Whether this replica's gateway should be sent requests", nothing, views.probe),
  openApi: read('open', '/openapi.json', 'This description', nothing, z.looseObject({ openapi: z.string() })),
  status: local(read('viewer', '/status', 'The group as this replica sees it', nothing, views.status)),
  metrics: local(read('metrics', '/metrics', 'Prometheus metrics', nothing, z.string())),
  traffic: local(read('viewer', '/traffic', "The group's recent throughput and latency", nothing, views.traffic)),
  whoAmI: read('metrics', '/whoami', 'The name and role of the token', nothing, views.holder),
  events: read('viewer', '/events', 'Events, oldest first', eventQuery, views.events),

  addMember: post(
    'administrator',
    '/members/{member}/add',
    'Admit a replica or a standby as a voter, or take a drained one back',
    ofMember.extend({ replaces: replicaName.optional() }),
  ),
  addStandby: post(
    'administrator',
    '/members/{member}/standby',
    'Admit a replica that stores everything and never votes',
    ofMember,
  ),
  drainMember: post('administrator', '/members/{member}/drain', 'Stop a replica taking requests and leading', ofMember),
  removeMember: post('administrator', '/members/{member}/remove', 'Take a replica out of the group', ofMember),
  rebuildMember: post('operator', '/members/{member}/rebuild', "Rebuild a replica's engine from the log", ofMember),
  handOver: post('operator', '/members/{member}/lead', 'Make a replica the leader', ofMember),
  upgrade: {
    ...post('administrator', '/upgrade', "Raise the group's level, once every member can run it", change),
    output: views.upgraded,
  },
  keys: read('viewer', '/keys', 'Which group keys are in use, and which may go', nothing, keysView),
  backup: {
    ...post(
      'administrator',
      '/backup',
      'Stream a backup file. Only `lockstep backup verify` can tell that it came whole',
      nothing,
    ),
    download: true,
    output: z.custom<AsyncIterable<Buffer>>(),
  },

  units: read('viewer', '/units', 'The versions of every unit', nothing, views.units),
  deploy: {
    ...post(
      'administrator',
      '/units',
      'Deploy a transformed unit, and wait until it is active',
      z.strictObject({ dryRun: z.stringbool().default(false) }),
    ),
    upload: true,
    output: views.deployed,
  },
  undeploy: post('administrator', '/units/{unit}/undeploy', 'Let a unit start no more instances', ofUnit),
  rollback: post('administrator', '/units/{unit}/rollback', 'Go back to the version that was active before', ofUnit),

  partners: read('viewer', '/partners', 'The partners, with the calls that wait for each', nothing, views.partners),
  pausePartner: post('operator', '/partners/{partner}/pause', 'Let calls to a partner wait', ofPartner),
  resumePartner: post('operator', '/partners/{partner}/resume', 'Send the calls that wait for a partner', ofPartner),
  pauseAllPartners: post('operator', '/partners/pause', 'Let every call that would leave the group wait', change),
  resumeAllPartners: post('operator', '/partners/resume', 'Resume every partner', change),

  settings: read('viewer', '/settings', 'The live settings', nothing, views.settings),
  setSettings: {
    ...post(
      'administrator',
      '/settings',
      'Replace the live settings',
      change.extend({ revision: number(), settings: z.record(z.string(), z.unknown()) }),
    ),
    method: 'PUT',
    output: views.settingsChanged,
  },

  instances: read('viewer', '/instances', 'List or find instances, newest first', instanceQuery, views.instances),
  countInstances: read(
    'viewer',
    '/instances/count',
    'Count the instances that pass a filter',
    instanceRange,
    views.count,
  ),
  cancelInstance: post(
    'operator',
    '/instances/{instance}/cancel',
    'Cancel an instance, with its compensation',
    ofInstance,
  ),
  resumeInstance: post(
    'operator',
    '/instances/{instance}/resume',
    'Let an instance go on that was set aside or suspended',
    ofInstance,
  ),
  suspendInstance: post(
    'operator',
    '/instances/{instance}/suspend',
    'Give an instance no input, and let its calls wait',
    ofInstance,
  ),
  fireTimer: post(
    'operator',
    '/instances/{instance}/fire-timer',
    "Fire an instance's timer now",
    ofInstance.extend({ timer }),
  ),
  actInBulk: {
    ...post('operator', '/instances/bulk', 'Act on the next batch of the instances that pass a filter', bulkOrder),
    output: views.batch,
  },
  discardInstance: post('operator', '/instances/{instance}/discard', 'End an instance that was set aside', ofInstance),
  purge: {
    ...post(
      'administrator',
      '/purge',
      'Remove all that is kept of finished instances: by number, by a request that one took, or by a correlation value',
      change.extend({
        instance: z.int().positive().optional(),
        request: z.string().min(1).optional(),
        correlation: z.string().min(1).optional(),
      }),
    ),
    output: views.purged,
  },
  trace: read(
    'viewer',
    '/trace',
    'What happened to a request or an instance',
    z.strictObject({
      id: z.string().describe('A request id, a correlation value, or an instance number as `7` or `#7`'),
    }),
    views.trace,
  ),

  messages: read(
    'viewer',
    '/messages',
    'The requests that no instance has taken, oldest first',
    messageQuery,
    views.messages,
  ),
  message: read(
    'operator',
    '/messages/payload',
    'One of them with its payload. The look is recorded as an event',
    z.strictObject({ id: z.string() }),
    views.messageDetail,
  ),
  dropMessage: post(
    'operator',
    '/messages/drop',
    'Drop a request that no instance has taken',
    change.extend({ id: z.string() }),
  ),

  calls: read('viewer', '/calls', 'Calls with their attempts, oldest first', callQuery, views.calls),
  call: read(
    'operator',
    '/instances/{instance}/calls/{call}',
    'One open call with its request. The look is recorded as an event',
    z.strictObject(ofCall),
    views.callDetail,
  ),
  resolveCall: post(
    'operator',
    '/instances/{instance}/calls/{call}/resolve',
    'Settle a call that is in doubt or held',
    change.extend({ ...ofCall, revision: number(), resolution }),
  ),
  release: post(
    'operator',
    '/calls/release',
    'Send the calls that a restore or recovery holds back: those of one instance, to one partner, or all',
    change.extend({
      instance: z.int().optional(),
      partner: z.string().min(1).optional(),
      all: z.literal(true).optional(),
    }),
  ),
  retryHeld: {
    ...post(
      'operator',
      '/calls/retry-held',
      'Send held calls again',
      change.extend({ partner: z.string().optional() }),
    ),
    output: views.retried,
  },
} satisfies Record<string, Route>;

export type RouteName = keyof typeof routes;
export type InputOf<Name extends RouteName> = z.output<(typeof routes)[Name]['input']>;
export type ArgumentsOf<Name extends RouteName> = z.input<(typeof routes)[Name]['input']>;
export type OutputOf<Name extends RouteName> = z.output<(typeof routes)[Name]['output']>;

/** The field that a segment of a route's path stands for, if any. */
export function fieldOf(segment: string): string | undefined {
  return segment.startsWith('{') ? segment.slice(1, -1) : undefined;
}

export function takesJson(route: Route): boolean {
  return route.method !== 'GET' && !route.upload;
}
