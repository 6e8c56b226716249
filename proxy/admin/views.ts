/** What the admin API answers. The commands, the console and the OpenAPI document all take their shapes from here. */
import { z } from 'zod';
import { endingFault } from '../../coordinator/messages.js';
import { groupEvent, lostVote } from '../../coordinator/model.js';
import { INSTANCE_STATES } from '../../coordinator/search/filter.js';
import { labels, settingsSchema } from '../../coordinator/settings.js';
import { soundness } from '../../replica/peers/messages.js';
import { ROLES } from './roles.js';

const time = z.number().describe('Milliseconds since 1970');

const replicaStatus = z.object({
  id: z.string(),
  role: z.enum(['learner', 'voter', 'draining', 'standby']),
  state: z.string().describe('`live` only for a member that is caught up and voting'),
  leader: z.boolean(),
  position: z.number().optional(),
  lag: z.number().optional().describe('Log records behind the most advanced member'),
  residentInstances: z.number().optional(),
  pendingInstalls: z.number().optional(),
  release: z.string().optional().describe('The version of Lockstep that it runs'),
  maxLevel: z.number().optional().describe('The highest level that its release can run'),
  soundness: soundness.optional().describe("Whether a majority of the voters had this member's state at a position"),
  groupKey: z.string().optional().describe('The id of the key that it writes the log with, or `none`'),
  lostVotes: z.number(),
  labels,
  gateway: z.string().optional(),
  admin: z.string().optional(),
});

export const PARTNER_STATES = ['active', 'paused', 'down', 'unauthorized', 'detour'] as const;

const trouble = z.object({
  kind: z.enum(['down', 'unauthorized', 'detour']),
  host: z.string().optional().describe("Absent when the settings name the partner's endpoints"),
  since: z.number(),
  failures: z.number().describe('Attempts in a row'),
  reason: z.string().describe('Of the last failure'),
  nextProbeAt: z.number(),
  failedFrom: z.array(z.string()).describe('The replicas that did not get through'),
  calledBy: z.string().optional().describe('The replica that does'),
});

const partner = z.object({
  name: z.string(),
  state: z
    .enum(PARTNER_STATES)
    .describe('`down` and `unauthorized`: its breaker is open. `detour`: the leader cannot reach it'),
  paused: z.boolean(),
  units: z.array(z.string()).describe('The units that call it'),
  maxCallsInFlight: z.number(),
  maxCallsPerSecond: z.number().optional(),
  callsWaiting: z.number().describe('For their turn, their next try, a probe or the end of a pause'),
  callsInFlight: z.number().describe('Being sent or verified'),
  oldestCallAgeMs: z.number().optional().describe('Of those that wait or are in flight'),
  callsPaused: z.number(),
  callsUnderWay: z.number().describe('Those that wait or are in flight, and are not paused'),
  callsStuck: z.number().describe('In doubt or held'),
  troubles: z.array(trouble),
});
export type PartnerView = z.infer<typeof partner>;

export const status = z.object({
  group: z.string(),
  self: z.string().describe('The replica that answers'),
  ready: z.boolean().describe('Whether it takes requests'),
  leader: z.string().optional(),
  epoch: z.number(),
  level: z.number().describe('Which formats and rules the group uses. `POST /upgrade` raises it'),
  position: z.number(),
  voteThreshold: z.number(),
  openInstances: z.number(),
  openBytes: z.number().describe('The payload that open instances and unmatched requests keep'),
  maxOpenBytes: z.number(),
  instancesSetAside: z.number(),
  instancesSuspended: z.number(),
  unmatchedRequests: z.number(),
  callsInDoubt: z.number(),
  callsHeld: z.number(),
  partners: z.array(partner),
  pausedPartners: z.array(z.string()),
  callsPaused: z.number().describe('Calls that wait for a paused partner'),
  incarnation: z.number().describe('1, and one more with each restore or recovery'),
  restoredInstances: z.number().describe('Open instances whose calls may repeat those of a lost stretch of the log'),
  logProblem: z
    .object({
      code: z.string(),
      message: z.string(),
      standing: z
        .object({ incarnation: z.number(), position: z.number(), isWhole: z.boolean() })
        .describe('How far its store reaches, and whether it is certain that it never read further'),
    })
    .optional()
    .describe('Why this replica cannot use the log until an operator acts'),
  replicas: z.array(replicaStatus),
});
export type Status = z.infer<typeof status>;

export const changed = z.object({
  summary: z.string(),
  applied: z.boolean().describe('False for a dry run, and when there was nothing to change'),
});
export type Changed = z.infer<typeof changed>;

export const upgraded = changed.extend({ level: z.number().describe('The level after the change') });

export const purged = changed.extend({
  instances: z.array(z.number()).describe('Those that are purged'),
  open: z.array(z.number()).describe('Those that fit too, and stay because they are open'),
});

export const deployed = changed.extend({ unit: z.string(), version: z.string() });
export type Deployed = z.infer<typeof deployed>;

const unitVersion = z.object({
  unit: z.string(),
  version: z.string(),
  state: z.enum(['staged', 'active', 'retired', 'rejected']),
  deployedAt: time,
  openInstances: z.number(),
  rejection: z.string().optional(),
  processes: z.array(z.object({ name: z.string(), class: z.string() })),
  services: z.array(z.string()),
  partners: z.array(z.string()),
});
export const units = z.object({ units: z.array(unitVersion) });
export type Units = z.infer<typeof units>;

export const partners = z.object({
  partners: z.array(partner),
  newPartnersPaused: z.boolean().describe('Whether the partners of units that are deployed later start paused'),
});
export type Partners = z.infer<typeof partners>;

export const settings = z.object({ revision: z.number(), settings: settingsSchema });

const difference = z.object({ key: z.string(), from: z.unknown().optional(), to: z.unknown().optional() });
export type Difference = z.infer<typeof difference>;
export const settingsChanged = changed.extend({ differences: z.array(difference), warnings: z.array(z.string()) });
export type SettingsChanged = z.infer<typeof settingsChanged>;

const instance = z.object({
  number: z.number(),
  request: z.string().describe('The id of the request that started it'),
  unit: z.string().optional(),
  process: z.string(),
  version: z.string(),
  state: z.enum(INSTANCE_STATES),
  startedAt: time,
  lastInputAt: time.optional().describe('When an open instance last had a request, an answer or a timer'),
  suspendedAt: time.optional(),
  activities: z.array(z.string()).optional().describe('Those at which an open instance waits'),
  endedAt: time.optional(),
  fault: endingFault
    .optional()
    .describe('The fault that ended it, with the place, or places, that it can have come from'),
  waitsFor: z.array(z.string()),
  listens: z
    .array(z.object({ service: z.string(), operation: z.string(), keys: z.record(z.string(), z.array(z.string())) }))
    .optional()
    .describe('The requests that an open instance would take now, with the values of each correlation set'),
  timers: z.array(time).optional().describe("When an open instance's timers are due"),
});
export type InstanceView = z.infer<typeof instance>;
export const instances = z.object({
  instances: z.array(instance),
  next: z.number().optional().describe('Pass it as `before` for the next page'),
});
export type Instances = z.infer<typeof instances>;

export const count = z.object({
  count: z.number(),
  newest: z.number().optional().describe('The highest number among them'),
  next: z.number().optional().describe('Present if the count was cut short. Pass it as `before`, and add up'),
});

export const batch = z.object({
  applied: z.boolean(),
  changed: z.array(z.number()).describe('In a dry run, those that would be'),
  unchanged: z.array(z.number()).describe('Those that needed no change, or that this run has changed before'),
  refused: z.array(z.object({ instance: z.number(), reason: z.string() })),
  next: z.number().optional().describe('Pass it as `before` for the next batch'),
});
export type Batch = z.infer<typeof batch>;

const payload = { payload: z.string().describe('Without credentials'), payloadCut: z.boolean() };

const message = z.object({
  id: z.string(),
  service: z.string(),
  operation: z.string(),
  oneWay: z.boolean(),
  keys: z.record(z.string(), z.array(z.string())).describe('The values of each correlation set'),
  at: time,
  sizeBytes: z.number(),
  expectedBy: z.number().optional().describe('An instance that is to take it, but does not listen for it yet'),
  expiresAt: time.optional().describe('Absent while it is kept for a suspended instance'),
});
export type MessageView = z.infer<typeof message>;
export const messages = z.object({
  messages: z.array(message),
  total: z.number(),
  next: z.number().optional().describe('Pass it as `after` for the next page'),
});
export type Messages = z.infer<typeof messages>;
export const messageDetail = message.extend(payload);
export type MessageDetail = z.infer<typeof messageDetail>;

const attempt = z.object({
  number: z.number(),
  by: z.string(),
  address: z.string(),
  startedAt: time,
  endedAt: time.optional(),
  result: z.string().optional(),
  reason: z.string().optional(),
});

const call = z.object({
  id: z.string().describe('`INSTANCE/CALL`'),
  instance: z.number(),
  call: z.string(),
  request: z.string().describe('The id of the request that started the instance'),
  partner: z.string(),
  operation: z.string(),
  oneWay: z.boolean(),
  state: z.enum(['ready', 'sending', 'verifying', 'doubt', 'held', 'done']),
  revision: z.number(),
  policy: z.string(),
  messageId: z.string().describe('What the partner can look the call up by'),
  since: time,
  attempts: z.array(attempt),
});
export type CallView = z.infer<typeof call>;
export const calls = z.object({ calls: z.array(call), total: z.number() });
export type Calls = z.infer<typeof calls>;

export const callDetail = call.extend({
  payload: z.string().describe('The request to the partner'),
  payloadCut: z.boolean(),
});
export type CallDetail = z.infer<typeof callDetail>;

export const retried = changed.extend({
  retried: z.array(z.string()),
  refused: z.array(z.object({ id: z.string(), reason: z.string() })),
});

const step = z.object({
  at: time,
  durationMs: z.number().optional(),
  kind: z.enum(['request', 'vote', 'call', 'attempt', 'outcome', 'timer', 'cancel', 'answer', 'event', 'end']),
  text: z.string(),
  trouble: z.boolean(),
});
export type Step = z.infer<typeof step>;

export const trace = z.object({
  request: z
    .object({ id: z.string(), service: z.string(), operation: z.string(), at: time, state: z.string() })
    .optional(),
  instance: instance.optional(),
  others: z.array(instance).optional().describe('Further instances with the correlation value, newest first'),
  next: z.number().optional().describe('Present if there are more of them. Pass it to `/instances` as `before`'),
  unmatched: z.array(message).optional().describe('The oldest requests with the value that no instance has taken'),
  traceparent: z.string().optional(),
  timeline: z.array(step),
  lostVotes: z.array(lostVote).describe('Their excerpts hold payload, so they are withheld from a viewer'),
});
export type TraceView = z.infer<typeof trace>;

export const events = z.object({
  events: z.array(groupEvent),
  last: z.number().describe('Pass it as `after` to get what comes next'),
});
export type Events = z.infer<typeof events>;

export const traffic = z.object({
  intervalMs: z.number(),
  samples: z.array(
    z.object({ at: time, requests: z.number(), medianMs: z.number().optional(), p99Ms: z.number().optional() }),
  ),
});
export type Traffic = z.infer<typeof traffic>;

export const holder = z.object({ name: z.string().optional(), role: z.enum(ROLES) });
export type HolderView = z.infer<typeof holder>;

export const probe = z.object({ ok: z.literal(true) });

export const failure = z.object({ error: z.object({ code: z.string(), message: z.string() }) });
