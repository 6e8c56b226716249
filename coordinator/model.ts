/** The shapes that the log folds into. They are stored as they are, so whatever is added here is marked by `since`. */
import { z } from 'zod';
import { since } from '../common/levels.js';
import { manifestSchema } from '../common/manifest.js';
import {
  body,
  callFields,
  endingFault,
  httpRequest,
  input,
  reply,
  replyTo,
  request,
  waits,
  type Input,
} from './messages.js';
import { labels, settingsSchema } from './settings.js';

export const addresses = z.object({ peer: z.string(), gateway: z.string(), admin: z.string(), labels });
export type Addresses = z.infer<typeof addresses>;

const member = z.object({
  id: z.string(),
  /**
   * A learner does not count yet. A draining member still votes, but takes no requests and does not lead. A standby
   * only folds and stores.
   */
  role: since(2, z.enum(['learner', 'voter', 'draining', 'standby']), (role) => role === 'standby'),
  /** Absent until the member has announced itself. */
  addresses: addresses.optional(),
  replaces: z.string().optional(),
  /** How often an operator has asked for a rebuild. */
  rebuilds: z.number(),
  lostVotes: z.number(),
});
export type Member = z.infer<typeof member>;

/** Where the history of a stateful service stands. All but `requests` are instance numbers. */
const serviceProgress = z.object({
  requests: z.number(),
  agreedUpTo: z.number(),
  /** The history is gone up to and including this one. */
  cutAt: z.number(),
  /** The latest snapshot that the replicas agreed on. */
  snapshot: z.number().optional(),
});
export type ServiceProgress = z.infer<typeof serviceProgress>;

export const historyRow = z.discriminatedUnion('kind', [
  z.object({ kind: z.literal('request'), at: z.number(), message: httpRequest }),
  z.object({ kind: z.literal('snapshot'), reply: reply.optional() }),
]);
export type HistoryRow = z.infer<typeof historyRow>;

/** The partners that get no calls for now, by sorted names. `allBut` also covers those that no unit names yet. */
const paused = z.union([z.object({ only: z.array(z.string()) }), z.object({ allBut: z.array(z.string()) })]);
export type Paused = z.infer<typeof paused>;

/** One life of a group, with a log of its own. Each restore or recovery begins the next. */
const incarnation = z.object({
  id: z.string(),
  number: z.number(),
  cause: z.enum(['restore', 'recover']),
  at: z.number(),
  firstPosition: z.number(),
  /** The stretch of an earlier log that is gone. Absent when there is none, and once an operator has released all calls. */
  lost: z.object({ since: z.number(), nextOrder: z.number(), releasedPartners: z.array(z.string()) }).optional(),
});
export type Incarnation = z.infer<typeof incarnation>;

/** What is known of a partner's host since an attempt at it failed. */
const breaker = z.object({
  partner: z.string(),
  host: z.string(),
  /** In a row, and when the first and the last of them ended. */
  failures: z.number(),
  since: z.number(),
  failedAt: z.number(),
  /** Of the last failure. */
  trouble: z.enum(['unreachable', 'silent', 'unavailable', 'unauthorized']),
  reason: z.string(),
  /** The replicas that did not get through, with the latest at the end. */
  failedFrom: z.array(z.string()),
  /** Present while the breaker is open. It counts failed probes, and the calls that raised a fault. */
  outage: z.object({ probes: z.number(), faults: z.number() }).optional(),
  /** Present while another replica gets through. `trials` counts the tries of those that cannot. */
  detour: z.object({ via: z.string(), since: z.number(), trials: z.number() }).optional(),
  /** When the next probe or trial may start. */
  probeAt: z.number(),
});
export type Breaker = z.infer<typeof breaker>;

/** A lost stretch may have run every open instance, under the group's nonce of that time; or an operator has said that none did. */
const sweepingChange = z.discriminatedUnion('kind', [
  z.object({ kind: z.literal('restored'), nonce: z.string() }),
  z.object({ kind: z.literal('released') }),
]);
export type SweepingChange = z.infer<typeof sweepingChange>;

export const group = z.object({
  /** Random, and empty until the group is founded. It keeps one group's call ids apart from another's. */
  nonce: z.string(),
  /** The log's time: the latest that any writer has seen. */
  clock: z.number(),
  /** The size of all records so far. */
  logBytes: z.number(),
  members: z.array(member),
  epoch: z.object({ number: z.number(), leader: z.string().optional() }),
  settings: settingsSchema,
  settingsRevision: z.number(),
  nextInstance: z.number(),
  nextEvent: z.number(),
  /** Numbers everything whose order of arrival matters. */
  nextOrder: z.number(),
  service: serviceProgress.optional(),
  /** How many messages of reliable sequences wait for earlier ones. */
  earlyRequests: z.number().default(0),
  /** The gateways of earlier incarnations, newest last. Instances may still hold addresses there. */
  formerGateways: since(2, z.array(z.string()).optional()),
  paused: since(2, paused.optional()),
  breakers: since(2, z.array(breaker).optional()),
  /** How many purges there have been, and until when a request may be a repeat of a purged one. */
  purge: since(2, z.object({ count: z.number(), until: z.number() }).optional()),
  /** Absent at the first level. */
  level: since(2, z.int().optional()),
  /** Absent in the first. */
  incarnation: since(2, incarnation.optional()),
  /** The mark of the newest record, by which a sidecar knows its own log again. */
  lastRecord: since(2, z.string().optional()),
  /** The size of all open instances' saved states. */
  savedStateBytes: since(2, z.number().optional()),
  /** What has happened to all open instances at once, oldest first. It is applied to each as its row is read. */
  sweepingChanges: since(2, z.array(sweepingChange).optional()),
  /** How many `tidy` entries have taken effect. */
  tidyRounds: since(2, z.number().optional()),
  /** For each fault of a process that was reported lately, how far its events have used up their allowance. */
  faultEvents: since(
    2,
    z.array(z.object({ kind: z.string(), paidUntil: z.number(), unreported: z.number() })).optional(),
  ),
  /** The instances below this number began at level 1, and may have closed without an entry in the index. */
  unindexedBefore: since(2, z.number().optional()),
});
export type Group = z.infer<typeof group>;

export const unitVersion = z.object({
  manifest: manifestSchema,
  bundle: body,
  /** Only the active version of a unit starts instances. A retired one finishes those it has. */
  state: z.enum(['staged', 'active', 'retired', 'rejected']),
  /** Names the latest staging, so that a report on an earlier one does not count. */
  staging: z.number(),
  installedOn: z.array(z.string()),
  rejection: z.string().optional(),
  deployedAt: z.number(),
  /** Orders the versions by when they were last active; absent when never. */
  activation: z.number().optional(),
});
export type UnitVersion = z.infer<typeof unitVersion>;

/** `missing`: the sender could not read them, and sent nothing. `rejected`: the partner answered HTTP 401 or 403. */
export const credentialsProblem = z.enum(['missing', 'rejected']);

const attempt = z.object({
  number: z.number(),
  by: z.string(),
  /** The sender's start id, under the name that the first release stored. */
  incarnation: z.string(),
  epoch: z.number(),
  address: z.string(),
  keyed: z.boolean(),
  startedAt: z.number(),
  endedAt: z.number().optional(),
  result: z.enum(['answered', 'neverReached', 'noAnswer', 'badAnswer', 'lost', 'refused']).optional(),
  reason: z.string().optional(),
  credentials: since(2, credentialsProblem.optional()),
});
export type Attempt = z.infer<typeof attempt>;

/** A message of a reliable sequence toward a partner. `offer` is the sequence of its replies. */
export const sequenceMessage = z.object({ id: z.string(), offer: z.string(), number: z.number() });
export type SequenceMessage = z.infer<typeof sequenceMessage>;

/** The queue of calls to one partner with reliable messaging. Each of its sequences is given by its last message. */
export const outbox = z.object({
  nextTicket: z.number(),
  serving: z.number(),
  sequence: sequenceMessage.optional(),
  abandoned: sequenceMessage.optional(),
});
export type Outbox = z.infer<typeof outbox>;

export const sequenceTerms = z.object({
  credentials: z.string(),
  acksTo: z.object({ address: z.string(), parameters: z.string() }),
  /** The sequence in which replies go back. */
  offer: z.string().optional(),
});

/** A reliable sequence from a client. */
export const inboundSequence = sequenceTerms.extend({
  id: z.string(),
  state: z.enum(['open', 'closed', 'terminated']),
  /** Every message up to this one has been routed. */
  delivered: z.number(),
  /** Those received past a gap, in order. One with no request only uses up its number. */
  early: z.array(z.object({ number: z.number(), request: z.string().optional(), hasReply: z.boolean() })),
  replies: z.number(),
  activeAt: z.number(),
});
export type InboundSequence = z.infer<typeof inboundSequence>;

const call = callFields.extend({
  /** `doubt`: it may have happened. `held`: it failed, and no try is left. Both wait for an operator. */
  state: z.enum(['ready', 'sending', 'verifying', 'doubt', 'held', 'done']),
  /** Grows with each change of state. */
  revision: z.number(),
  /** Dropped once the call is done. */
  request: httpRequest.optional(),
  /** Present when the call delivers a reply to the address that a client named. No status means that there was none. */
  replyTo: z.object({ to: replyTo, status: z.number().optional() }).optional(),
  madeAt: z.number(),
  changedAt: z.number(),
  /** When the next attempt may start. */
  notBefore: z.number(),
  /** The latest few. */
  attempts: z.array(attempt),
  /** Since the call was made, or since an operator last asked for a retry. */
  failures: z.number(),
  /** How many of those may have reached the partner. */
  reached: z.number(),
  /** Present when it goes in a reliable sequence. It has a ticket while it is in its outbox. */
  reliable: z
    .object({
      /** The name of its outbox. */
      lane: z.string(),
      ticket: z.number().optional(),
      hasTurn: z.boolean(),
      message: sequenceMessage.optional(),
    })
    .optional(),
  /** The lost stretch of the log may have made it, and neither a query nor an operator has said otherwise. */
  mayBeRepeat: since(2, z.literal(true).optional()),
  /** How a done call ended. */
  ending: z.string().optional(),
});
export type Call = z.infer<typeof call>;

const agreedOutput = z.object({
  key: z.string(),
  digest: z.string(),
  at: z.number(),
  voters: z.array(z.string()),
  effects: z.array(z.string()),
  /** One for each effect, of an output that may be replayed later. A trace has none. */
  fingerprints: since(2, z.array(z.string()).optional()),
});
export type AgreedOutput = z.infer<typeof agreedOutput>;

export const ENDINGS = ['completed', 'faulted', 'exited', 'cancelled', 'discarded'] as const;

const ended = z.object({
  at: z.number(),
  how: since(2, z.enum(ENDINGS), (how) => how === 'cancelled'),
  /** Units of format 1 do not tell. */
  fault: since(2, endingFault.optional()),
});
export type Ended = z.infer<typeof ended>;

const instanceFields = z.object({
  number: z.number(),
  /** The id of the request that started it. */
  id: z.string(),
  version: z.string(),
  process: z.string(),
  startedAt: z.number(),
  traceparent: z.string().optional(),
  ended: ended.optional(),
});

/** The part of an open instance that does not grow with its age. It is written again at each step. */
export const instanceRow = instanceFields.extend({
  /** A stepped instance is given its next input only once the output for the last one is logged. */
  stepped: z.boolean(),
  steps: z.number(),
  waits,
  /** The requests that it has taken and not answered. */
  callers: z.array(z.string()),
  setAside: z.object({ at: z.number(), reason: z.string() }).optional(),
  resumes: z.number(),
  /** An operator has stopped it: it gets no input, and its calls wait. */
  suspended: since(2, z.object({ at: z.number() }).optional()),
  /** An operator has cancelled it. `order` is that of the input by which it learns so. */
  cancelled: since(2, z.object({ order: z.number() }).optional()),
  /** The group's nonce when it began, if that has changed since. Its calls keep their message ids. */
  nonce: since(2, z.string().optional()),
  /**
   * The lost stretch may have run it. `resumed`: it went on from a restored state. `rerun`: it began later, from a request
   * that the lost stretch had too, so no partner would recognise its message ids.
   */
  restored: since(2, z.enum(['resumed', 'rerun']).optional()),
  /** How many of the group's sweeping changes these fields include. */
  changesSeen: since(2, z.number().optional()),
  /** Its newest saved state, which has a row of its own. `earlierBytes` is the size of the kept inputs that led to it. */
  saved: since(2, z.object({ steps: z.number(), sizeBytes: z.number(), earlierBytes: z.number() }).optional()),
  /** Present once its replay has been reported as long. `faultedAt` is the share of its limit that it had at the fault. */
  longReplay: since(2, z.object({ faultedAt: z.number().optional() }).optional()),
});
export type InstanceRow = z.infer<typeof instanceRow>;

export const inboxItem = z.object({ order: z.number(), input });
export type InboxItem = z.infer<typeof inboxItem>;

/** An open instance in one row, as level 1 stores it. */
export const wholeInstance = instanceRow.extend({
  inputs: z.array(input),
  inbox: z.array(inboxItem),
  outputs: z.array(agreedOutput),
  calls: z.array(call),
});
export type WholeInstance = z.infer<typeof wholeInstance>;

/** The part of a trail that is kept: its first step, and the entries from `keptFrom` on. */
const trailExtent = z.object({ keptFrom: z.number(), length: z.number() });
export type TrailExtent = z.infer<typeof trailExtent>;

/** What is known of an instance's other rows without reading them. */
const pastSummary = z.object({
  trail: trailExtent,
  inputs: z.object({
    length: z.number(),
    keptFrom: z.number(),
    bytes: z.number(),
    callerDepth: z.number(),
    hasWaited: z.boolean(),
    lastAt: z.number(),
  }),
  inbox: z.object({ start: z.number(), end: z.number() }),
  outputs: z.number(),
  calls: z.object({ made: z.number(), open: z.number() }),
});
export type PastSummary = z.infer<typeof pastSummary>;

/** An open instance from level 2 on. Its inputs, outputs and calls have rows of their own. */
export const instanceHead = instanceRow.extend({ past: pastSummary });
export type InstanceHead = z.infer<typeof instanceHead>;

/** `order` counts the calls that its instance made before it. */
export const orderedCall = z.object({ order: z.number(), call });
export type OrderedCall = z.infer<typeof orderedCall>;

const tracedInput = z.object({
  kind: z.enum(['request', 'outcome', 'timer', 'cancel']),
  at: z.number(),
  /** The request's id, the call's id or the timer's name. */
  name: z.string(),
  operation: z.string().optional(),
  keys: z.record(z.string(), z.string()).optional(),
  activity: since(2, z.string().optional()),
});
export type TracedInput = z.infer<typeof tracedInput>;

/** An instance's trail lists its inputs, outputs and done calls in the order in which they came, without payloads. */
export const trailEntry = z.discriminatedUnion('kind', [
  z.object({ kind: z.literal('input'), index: z.number(), sizeBytes: z.number(), input: tracedInput }),
  z.object({ kind: z.literal('output'), output: agreedOutput }),
  orderedCall.extend({ kind: z.literal('call') }),
]);
export type TrailEntry = z.infer<typeof trailEntry>;

/** A closed instance whose rows are still being cleared away, from the trail entry `next` on. */
export const remains = z.object({ number: z.number(), trail: trailExtent, next: z.number(), traceExpiry: z.number() });
export type Remains = z.infer<typeof remains>;

export interface Inputs {
  /** How many it has ever had. */
  readonly length: number;
  /** The payload of those that are kept, blobs included. */
  readonly bytes: number;
  /** How many inner calls led to the first. */
  readonly callerDepth: number;
  /** Whether a timer or a further request is among them. */
  readonly hasWaited: boolean;
  /** When it was given the latest. */
  readonly lastAt: number;
  /** May read the store. Gives nothing for one that is no longer kept. */
  at(index: number): Input | undefined;
  push(input: Input): void;
}

/** Inputs that came while an instance was busy, oldest first. */
export interface Inbox {
  readonly length: number;
  readonly first: InboxItem | undefined;
  push(item: InboxItem): void;
  shift(): void;
  clear(): void;
}

export interface Outputs {
  /** How many it has ever had. */
  readonly size: number;
  /** When false, an output that is not found may have been logged all the same. */
  readonly areAllKept: boolean;
  has(key: string): boolean;
  get(key: string): AgreedOutput | undefined;
  add(output: AgreedOutput): void;
}

/** `State` adds and saves calls. */
export interface Calls {
  /** How many are not done. */
  readonly openCount: number;
  /** How many of those the process waits for. */
  readonly awaitedCount: number;
  has(id: string): boolean;
  get(id: string): Call | undefined;
  /** Those that are not done, in the order in which they were made. */
  open(): Generator<Call>;
}

export interface Past {
  /** The inputs before this one have been dropped, except for the very first. */
  readonly firstKeptInput: number;
  readonly extent: TrailExtent;
  /** Drops the steps before an input, but never the first step. It costs as much as it drops. */
  dropBefore(inputIndex: number): void;
  /** The first step and at most `limit` of the latest entries of the trail, and then the open calls. */
  latest(limit: number): TrailEntry[];
}

/** An open instance: one that has not ended, or that has a call which is not done. */
export interface Instance extends InstanceRow {
  readonly inputs: Inputs;
  readonly inbox: Inbox;
  readonly outputs: Outputs;
  readonly calls: Calls;
  readonly past: Past;
}

/** A call with the instance that made it. */
export interface PlacedCall {
  instance: Instance;
  call: Call;
}

/** What stays of an instance once it is closed: no payloads. */
export const trace = instanceFields.extend({
  inputs: z.array(tracedInput),
  outputs: z.array(agreedOutput),
  calls: z.array(call),
  /** How many entries of its trail are left out, after the first step. */
  omitted: since(2, z.number().optional()),
  /** Present for a long instance. Its lists are then empty, and the rows of its trail take their place. */
  trail: since(2, trailExtent.optional()),
});
export type Trace = z.infer<typeof trace>;

/** What a filter asks about an instance, besides its times. Many instances have the same, and it holds no payload. */
const profile = z.object({
  unit: z.string(),
  version: z.string(),
  process: z.string(),
  state: z.string(),
  fault: z.string().optional(),
  activities: z.array(z.string()),
  partners: z.array(z.string()),
});
export type Profile = z.infer<typeof profile>;

/** The closed instances among some consecutive numbers, each given by its offset from the first number. */
export const closedBlock = z.object({
  earliestStart: z.number(),
  latestStart: z.number(),
  keptUntil: z.number(),
  groups: z.array(z.object({ profile, offsets: z.array(z.number()) })),
});
export type ClosedBlock = z.infer<typeof closedBlock>;

const requestFields = z.object({
  id: z.string(),
  service: z.string(),
  operation: z.string(),
  repeatable: z.boolean(),
  fingerprint: z.string(),
  credentials: z.string(),
  /** The replica whose gateway took it. */
  origin: z.string(),
  at: z.number(),
  instance: z.number().optional(),
});

/** A request that no instance has taken yet, or that waits for its reply. */
export const openRequest = requestFields.extend({
  order: z.number(),
  replyTo: replyTo.optional(),
  /** When its wait for an instance last began anew, because it was kept for a suspended one. */
  renewedAt: since(2, z.number().optional()),
  /** Present until an instance takes it. */
  queued: request.optional(),
  /** In place of `queued`, while it waits for earlier messages of its reliable sequence. */
  early: request.optional(),
});
export type OpenRequest = z.infer<typeof openRequest>;

const finalAnswer = z.discriminatedUnion('kind', [
  z.object({ kind: z.literal('reply'), reply }),
  z.object({ kind: z.literal('accepted') }),
  z.object({ kind: z.literal('refused'), refusal: z.enum(['noReply', 'noInstance']) }),
]);
export type FinalAnswer = z.infer<typeof finalAnswer>;

/** What stays of a finished request. */
export const receipt = requestFields.extend({ answeredAt: z.number(), answer: finalAnswer });
export type Receipt = z.infer<typeof receipt>;

export const SEVERITIES = ['info', 'warning', 'error', 'critical'] as const;

/** News for operators. The message holds no payload. */
export const eventFields = z.object({
  severity: z.enum(SEVERITIES),
  type: z.string(),
  message: z.string(),
  replica: z.string().optional(),
  instance: z.number().optional(),
  actor: z.string().optional(),
});
export type EventFields = z.infer<typeof eventFields>;

export const groupEvent = eventFields.extend({ number: z.number(), at: z.number() });
export type GroupEvent = z.infer<typeof groupEvent>;

/** Where a replica's output differed from the agreed one. The excerpts hold payload, so only traces show them. */
export const lostVote = z.object({
  instance: z.number(),
  key: z.string(),
  replica: z.string(),
  /** The names of the places that differ, which hold no payload. */
  where: since(2, z.string().optional()),
  agreed: z.string(),
  own: z.string(),
});
export type LostVote = z.infer<typeof lostVote>;

/** What came of an entry that has an id. A second copy finds it and does nothing. */
export const applied = z.object({ refusal: z.string().optional() });
export type Applied = z.infer<typeof applied>;
