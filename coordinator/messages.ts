import { z } from 'zod';
import type * as http from '../common/http/messages.js';
import { since } from '../common/levels.js';

export const bytes = z.custom<Buffer>((value) => Buffer.isBuffer(value), 'expected bytes');

/** A payload too large for the log. It is durable on a majority of sidecars before any entry names it. */
export const blobRef = z.object({ blob: z.string().regex(/^[0-9a-f]{64}$/), size: z.number() });
export type BlobRef = z.infer<typeof blobRef>;

export const body = z.union([bytes, blobRef]);
export type Body = z.infer<typeof body>;

export const stringMap = z.record(z.string(), z.string());

/** The parts of HTTP that cross the log. `B` is `Buffer` outside the log. */
export type Message<B = Body> = http.HttpMessage<B>;
export type Reply<B = Body> = http.Reply<B>;
export type HttpRequest<B = Body> = http.HttpRequest<B>;

export const reply = z.object({ status: z.number(), headers: stringMap, body }) satisfies z.ZodType<Reply>;
export const httpRequest = z.object({
  method: z.string(),
  path: z.string(),
  headers: stringMap,
  body,
}) satisfies z.ZodType<HttpRequest>;

/** Which requests an instance takes: those for this operation that carry all these keys. */
export interface Match {
  service: string;
  operation: string;
  keys: Record<string, string>;
}
export const match = z.object({ service: z.string(), operation: z.string(), keys: stringMap });

export const replyTo = z.object({
  address: z.string(),
  faultAddress: z.string(),
  relatesTo: z.string(),
  version: z.enum(['1.1', '1.2']),
  namespace: z.string(),
  action: z.string(),
  parameters: z.string(),
  faultParameters: z.string(),
}) satisfies z.ZodType<ReplyTo>;
export type ReplyTo = http.ReplyTo;

/** The process of this group whose call a request is. */
const caller = z.object({
  /** How many such calls lead to the request. */
  depth: z.number(),
  /** Whether the call skipped the binding, and so the reply will. */
  isPeer: z.boolean(),
  /** The session by which a callback finds the caller. */
  session: z.string().optional(),
});
export type Caller = z.infer<typeof caller>;

/** A client's request, as the gateway tagged it. */
export interface Request<B = Body> extends Match {
  id: string;
  /** Whether the client chose the id. Only then can there be a repeat, so only then is the reply kept. */
  repeatable: boolean;
  oneWay: boolean;
  /** A digest of what was asked. A repeat must have the same. */
  fingerprint: string;
  /** A digest of the caller's credentials. A stored reply goes only to the same. */
  credentials: string;
  /** The base URL at which partners reach the group. */
  gateway: string;
  message: HttpRequest<B>;
  /** Where the reply is to be sent, when not on the caller's connection. */
  replyTo?: ReplyTo;
  /** Its place in a reliable sequence, whose requests are routed in order, from 1. */
  sequence?: { id: string; number: number };
  caller?: Caller;
}
export const request = match.extend({
  id: z.string(),
  repeatable: z.boolean(),
  oneWay: z.boolean(),
  fingerprint: z.string(),
  credentials: z.string(),
  gateway: z.string(),
  message: httpRequest,
  replyTo: replyTo.optional(),
  sequence: z.object({ id: z.string(), number: z.number() }).optional(),
  caller: since(2, caller.optional()),
}) satisfies z.ZodType<Request>;

/** The faults that an operator can raise in a process. `activityFailure` is the engine's own; the rest are Lockstep's. */
export const raisedFault = z.enum(['activityFailure', 'neverReached', 'noAnswer', 'aborted']);
export type RaisedFault = z.infer<typeof raisedFault>;

/** Only the fold raises this one: the call would nest more deeply than `maxCallDepth` allows. */
export const TOO_DEEP = 'tooDeep';

/** Only the fold raises this one: the instance has more to replay than `maxReplaySteps` or `maxInstanceBytes` allows. */
export const HISTORY_TOO_LONG = 'historyTooLong';

/** How a call ended, for the process. A declared business fault is a `reply`. */
export type Outcome<B = Body> =
  | { kind: 'reply'; reply: Reply<B> }
  | { kind: 'fault'; fault: RaisedFault | typeof TOO_DEEP | typeof HISTORY_TOO_LONG };
export const outcome = z.discriminatedUnion('kind', [
  z.object({ kind: z.literal('reply'), reply }),
  z.object({
    kind: z.literal('fault'),
    fault: since(
      2,
      z.enum([...raisedFault.options, TOO_DEEP, HISTORY_TOO_LONG]),
      (fault) => fault === TOO_DEEP || fault === HISTORY_TOO_LONG,
    ),
  }),
]) satisfies z.ZodType<Outcome>;

/**
 * What enters an instance. An instance is a function of its inputs in order, and `at` is the only time it sees.
 * The first input is the request that started it, and has no `wait`.
 */
export type Input<B = Body> = {
  at: number;
  /** The step that it begins is to end with a saved state, if the instance then rests where it can save one. */
  saves?: true;
  /** That of the wait which it ends. It is there for traces. */
  activity?: string;
} & (
  | { kind: 'request'; wait?: string; request: Request<B> }
  | { kind: 'outcome'; call: string; outcome: Outcome<B> }
  /** `isEarly`: an operator has fired it before it was due. */
  | { kind: 'timer'; wait: string; isEarly?: true }
  /** Raises `fault`, or else `aborted`, where the instance waits. */
  | { kind: 'cancel'; fault?: typeof HISTORY_TOO_LONG }
);

const activity = since(2, z.string().optional());
const inputFields = z.object({ at: z.number(), saves: since(2, z.literal(true).optional()), activity });

export const input = z.discriminatedUnion('kind', [
  inputFields.extend({ kind: z.literal('request'), wait: z.string().optional(), request }),
  inputFields.extend({ kind: z.literal('outcome'), call: z.string(), outcome }),
  inputFields.extend({ kind: z.literal('timer'), wait: z.string(), isEarly: since(2, z.literal(true).optional()) }),
  inputFields.extend({ kind: z.literal('cancel'), fault: since(2, z.literal(HISTORY_TOO_LONG).optional()) }),
]) satisfies z.ZodType<Input>;

/** All that a stepped instance is after so many steps. Only its engine can read `state`. */
export interface SavedState<B = Body> {
  steps: number;
  state: B;
}

/** Present on a call that goes straight to a process of the group, if one provides its service. */
const asPeer = z.object({
  /** The sessions of the caller's partner link. */
  session: z.string().optional(),
  partnerSession: z.string().optional(),
  /** The binding cannot carry the message, so the call can go nowhere else. */
  isUnbindable: z.boolean().optional(),
});
export type AsPeer = z.infer<typeof asPeer>;

export interface CallEffect<B = Body> {
  kind: 'call';
  /** Structural, and unique in its instance. */
  call: string;
  partner: string;
  operation: string;
  /** The process goes on at once, and is given no outcome. */
  oneWay: boolean;
  /** What the process's author calls the place that it comes from. Units of format 1 give none. */
  activity?: string;
  /** Present when the process chose the address itself. */
  address?: string;
  /** The process's own failure handling: how often to try again, and whether a failure is then a fault. */
  onFailure?: { retries: number; delayMs: number; fault: boolean };
  asPeer?: AsPeer;
  request: HttpRequest<B>;
}

/** Everything a stepped instance now waits for, besides its calls. It ends a step and replaces the last one. */
export interface WaitsEffect {
  kind: 'waits';
  listens: (Match & { wait: string; activity?: string })[];
  timers: { wait: string; dueAt: number; activity?: string }[];
  /** What it may listen for later. Such a request is held for it, and starts no other instance. */
  expects: Match[];
}

/** An activity in its author's file. `partner` is present if it is a call. */
const place = z.object({ activity: z.string(), file: z.string(), line: z.number(), partner: z.string().optional() });

/** The fault that ended an instance. `places` holds where it was raised, or each place that it can have come from. */
export const endingFault = z.object({ name: z.string().optional(), places: z.array(place) });
export type EndingFault = z.infer<typeof endingFault>;

/**
 * The timer of a step that ended early, only to let its calls leave. It was due before anything else came, so it is the
 * instance's next input.
 */
export const CARRY_ON = { wait: 'carry-on', dueAt: 0 };

/** What leaves an instance. */
export type Effect<B = Body> =
  | CallEffect<B>
  | WaitsEffect
  /** The instance as this step leaves it. It comes right before `waits`, and only if the step's input `saves`. */
  | { kind: 'state'; state: B }
  | { kind: 'reply'; request: string; reply: Reply<B> }
  /** `reply` goes to each caller that is still waiting; without it they get Lockstep's own fault. */
  | { kind: 'end'; how: 'completed' | 'faulted' | 'exited'; reply?: Reply<B>; fault?: EndingFault };

/**
 * What replicas vote on. A straight instance gives one output for each effect, as it happens. A stepped instance
 * gives exactly one for each input, with a `waits` or an `end` effect last.
 */
export interface Output<B = Body> {
  /** Unique in its instance, and the same on every replica. */
  key: string;
  /** Keys of the outputs that must be logged before this one. */
  after: string[];
  effects: Effect<B>[];
  /** Equal on two replicas exactly when `after` and the effects mean the same. */
  digest: string;
  /** The number of its step, from 1, where older outputs may be dropped. A replica sets it, and an engine does not. */
  step?: number;
}

export const callFields = z.object({
  call: z.string(),
  partner: z.string(),
  operation: z.string(),
  oneWay: z.boolean(),
  activity,
  address: z.string().optional(),
  onFailure: z.object({ retries: z.number(), delayMs: z.number(), fault: z.boolean() }).optional(),
  asPeer: since(2, asPeer.optional()),
});

export const waits = z.object({
  listens: z.array(match.extend({ wait: z.string(), activity })),
  timers: z.array(z.object({ wait: z.string(), dueAt: z.number(), activity })),
  expects: z.array(match),
});

const effect = z.discriminatedUnion('kind', [
  callFields.extend({ kind: z.literal('call'), request: httpRequest }),
  waits.extend({ kind: z.literal('waits') }),
  z.object({ kind: since(2, z.literal('state')), state: body }),
  z.object({ kind: z.literal('reply'), request: z.string(), reply }),
  z.object({
    kind: z.literal('end'),
    how: z.enum(['completed', 'faulted', 'exited']),
    reply: reply.optional(),
    fault: since(2, endingFault.optional()),
  }),
]);

export const output = z.object({
  key: z.string(),
  after: z.array(z.string()),
  effects: z.array(effect),
  digest: z.string(),
  step: since(2, z.number().optional()),
}) satisfies z.ZodType<Output>;
