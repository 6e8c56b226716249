/**
 * The protocol between an instrumented process and its sidecar.
 *
 * The process reaches the sidecar only by two-way invokes, called exchanges. Each comes from a numbered site, and is
 * labelled `SITE[.LANE…][~SERIAL]`. An exchange with a message of the user's has its label in the URL. Any other is a
 * note: the label and some values in one text, separated by the run's secret URL, which no value can hold.
 */
import { z } from 'zod';

export const SITES_FILE = 'lockstep-sites.json';
export const SITES_FORMAT = 2;

export { LOCKSTEP_NAMESPACE } from './namespace.js';

export const NOTE = { operation: 'note', part: 'text', path: 'note' } as const;

/** The SOAP headers of the request that starts a run. */
export const CONTEXT_HEADERS = {
  proxy: 'lockstepProxy',
  gateway: 'lockstepGateway',
  number: 'lockstepNumber',
  now: 'lockstepNow',
} as const;
const contextValue = z.enum(['proxy', 'gateway', 'number', 'now']);
export type ContextValue = z.infer<typeof contextValue>;

/** Passes every handler. It stands in for `exit`, after which ODE would never answer the request that it holds. */
export const EXIT_FAULT = 'exit';
/** Passes every handler too, and has each scope on its way write down its part of a saved state. */
export const SAVE_FAULT = 'save';
/** Has ODE answer a request that the process left without a reply. */
export const NO_REPLY_FAULT = 'noReply';

/** On the outcome of a call between processes: the local name of the declared fault that the caller is to throw. */
export const PEER_FAULT_HEADER = 'lockstep-peer-fault';
/** In that header, Lockstep's own fault `tooDeep`. No declared fault has such a name. */
export const TOO_DEEP_FAULT = 'lockstep:tooDeep';

/** The answer at a `verdict` site that has the process throw a declared fault of its call. */
export function peerFaultVerdict(name: string, hasData: boolean): string {
  return `${hasData ? 'fault with data' : 'fault'} ${name}`;
}

/** A straight process reports at a `count` site each time that its wide loops have taken so many answers. */
export const ANSWERS_PER_COUNT = 8;

/** The answer that ends a waiting event handler. */
export const STOP = 'stop';

/** What the sidecar can have a process throw, after it has failed an exchange. */
export type Verdict =
  | typeof EXIT_FAULT
  | typeof SAVE_FAULT
  | 'activityFailure'
  | 'neverReached'
  | 'noAnswer'
  | 'aborted'
  | 'tooDeep'
  | 'historyTooLong'
  | 'conflictingReceive'
  | 'conflictingRequest'
  | 'correlationViolation'
  | 'invalidExpressionValue'
  | 'missingRequest';

const index = z.int().nonnegative();
const qualifiedName = z.object({ namespace: z.string(), local: z.string() });

/** How many parallel loops are around a declaration: that many lanes tell its copies apart. */
const depth = index;

const link = z.object({
  depth,
  /** The provided service, when the link has a role of its own. */
  service: z.string().optional(),
  /** The partner's address in the WSDL. */
  address: z.string().optional(),
  /** Whether a request's callback header replaces the partner's address. */
  learnsAddress: z.boolean(),
});

const correlationSet = z.object({ depth, key: z.string() });

/** A `receive`, `onMessage` or `onEvent`. */
const receiver = z.object({
  link: index,
  service: z.string(),
  operation: z.string(),
  messageExchange: z.string(),
  starts: z.boolean(),
  /** The sets that a request must match; one that is not `required` counts once it is initiated. */
  sets: z.array(z.object({ set: index, required: z.boolean() })),
  /** What the engine expects the element around an rpc request to be called. */
  wrapper: qualifiedName.optional(),
});

/** The receivers that the process may reach after a site. */
const expects = z.array(index);

const callSite = z.object({
  kind: z.literal('call'),
  name: z.string(),
  link: index,
  partner: z.string(),
  operation: z.string(),
  binding: z.enum(['soap', 'http']),
  oneWay: z.boolean(),
  /** Whether the message can hold credentials, which ODE sends only when it is challenged. */
  authenticates: z.boolean(),
  /** Whether the call goes straight to a process of the group that provides its service. */
  peerToPeer: z.boolean().optional(),
  onFailure: z.object({ retries: z.number(), delayMs: z.number(), fault: z.boolean() }).optional(),
  expects,
});

/** Waits for a request or an alarm, and is answered with the position of the one that came. Its values are the alarms'. */
const listenSite = z.object({
  kind: z.literal('listen'),
  receivers: z.array(index),
  alarms: z.array(z.enum(['for', 'until'])),
  /** Whether the answer is the request itself, which saves a plain `receive` its `take`. */
  takes: z.boolean(),
  /** For an event handler, the site that stops it. */
  stoppedBy: index.optional(),
  /** Whether its alarm is the interval of a handler that has just fired. */
  repeats: z.boolean().optional(),
  /** Whether it counts only once the first request has been taken. */
  afterStart: z.boolean(),
  expects,
});

const replySite = z.object({
  kind: z.literal('reply'),
  link: index,
  operation: z.string(),
  messageExchange: z.string(),
  fault: z.object({ name: qualifiedName, rpc: z.boolean() }).optional(),
});

/** The sidecar holds these until it is their thread's turn to go on. */
const parkSite = z.discriminatedUnion('kind', [
  callSite,
  listenSite,
  z.object({ kind: z.literal('turn'), afterStart: z.boolean() }),
  /** A turn in a loop that may be waiting for a sibling. */
  z.object({ kind: z.literal('pause'), expects }),
  /** A turn that comes when no isolated scope is running. */
  z.object({ kind: z.literal('lock') }),
  /** The activity of a scope has ended, so its event handlers stop. */
  z.object({ kind: z.literal('stop') }),
  /** More lanes for an `onEvent`, wanted when all that it has are busy. */
  z.object({ kind: z.literal('spare'), listen: index, stoppedBy: index }),
  z.object({ kind: z.literal('exit') }),
  /** A lane has saved its part of a state. Its end would meet a completion condition, so it waits for the others. */
  z.object({ kind: z.literal('saved') }),
]);

/** The sidecar answers these at once, and one-way calls too. */
const promptSite = z.discriminatedUnion('kind', [
  replySite,
  /** Fetches the request that a `listen` announced. */
  z.object({ kind: z.literal('take') }),
  /** Its values are those of the set's properties. */
  z.object({ kind: z.literal('initiate'), set: index }),
  /** A scope starts again, so its sets are no longer initiated. */
  z.object({ kind: z.literal('enter'), sets: z.array(index) }),
  /** Its value is the address that the link has: for the call that follows, or, if it `isNew`, since the last activity. */
  z.object({ kind: z.literal('address'), link: index, isNew: z.boolean().optional() }),
  /** Its answer is the address and the session from a callback header that the process has not been told of. */
  z.object({ kind: z.literal('learnt'), link: index }),
  /** A straight process is about to throw, without data, a fault that one of its operations declares. */
  z.object({ kind: z.literal('throw'), fault: z.string() }),
  z.object({ kind: z.literal('clock') }),
  /** Its value is how many answers the exchanges in wide loops have taken. `of` lists their sites. */
  z.object({ kind: z.literal('count'), of: z.array(index) }),
  /** Its value is the label of an exchange that failed, and its answer a `Verdict`. */
  z.object({ kind: z.literal('verdict') }),
  /** Its values are how a straight instance ended, and the request that it has not replied to. */
  z.object({ kind: z.literal('end') }),
]);

/**
 * Always parked. Its values are a list of serials, and whether an isolated scope is running. The list has the exchanges that
 * began since the last probe, and, with a minus sign, those that ended. In format 1 it has all that are under way.
 */
const probeSite = z.object({ kind: z.literal('probe') });

const site = z.union([parkSite, promptSite, probeSite]);

export function isPark(each: Site): boolean {
  return each.kind === 'call' ? !each.oneWay : parkSite.options.some(({ shape }) => shape.kind.value === each.kind);
}

const mode = z.discriminatedUnion('kind', [
  z.object({
    kind: z.literal('straight'),
    /** Otherwise the engine's answer to the request is also the end. */
    reportsEnd: z.boolean(),
    /** The faults that the process replies with, as `{namespace}local`. */
    replyFaults: z.array(z.string()),
    /** The engine's name for each provided service. */
    services: z.record(z.string(), z.string()),
  }),
  z.object({ kind: z.literal('stepped'), concurrent: z.boolean(), service: z.string() }),
]);

/** An activity or handler as its author wrote it. */
export const authoredPlace = z.object({
  activity: z.string(),
  name: z.string().optional(),
  path: z.string(),
  line: index,
});

/** What a value of a saved state belongs to. One that the transformer added has no `scope`. */
export const slotSchema = z.object({
  holds: z.enum(['message', 'element', 'simple', 'partnerLink', 'fault']),
  name: z.string(),
  /** The path of whatever declares it. */
  scope: z.string().optional(),
  /** Whether the process can take a bare text node back for it. */
  takesText: z.boolean().optional(),
});

/**
 * How a process saves its state and begins from one. Both go through the note that starts a run: see `STATE_TEXT`.
 * A landmark is an activity on the way to a site, and a slot is where one value is kept. Lanes tell their copies apart.
 */
const saving = z.object({
  /** One that `signs` adds its label to the state after its values, which shows that the state is whole. */
  landmarks: z.array(z.object({ depth, signs: z.boolean() })),
  slots: z.array(slotSchema),
  /** The sites at which a thread can be saved, each with the landmarks on the way to it. */
  rests: z.array(z.object({ site: index, route: z.array(index), place: authoredPlace.optional() })),
});

/**
 * A state as a process reads and writes it. It gets `,LANDMARK,…,;SLOT=VALUE;…;` and gives `;SLOT=VALUE;LANDMARK…`, with
 * lanes after each number as in a label. A value is a letter for its kind of node, and then that node, URL-encoded.
 */
export const STATE_TEXT = { afterLandmark: ',', beforeItem: ';', element: 'e', text: 't' } as const;

const place = z.object({ activity: z.string(), line: index });

/** What the author calls the sites, by their numbers, and the throws. They are there for operators. */
const places = z.object({
  file: z.string(),
  sites: z.record(z.string(), place),
  throws: z.array(place.extend({ fault: z.string() })),
});
export type Places = z.infer<typeof places>;

const processSites = z.object({
  /** Absent in format 1. */
  places: places.optional(),
  mode,
  context: z.array(contextValue),
  sites: z.array(site),
  links: z.array(link),
  sets: z.array(correlationSet),
  receivers: z.array(receiver),
  saving: saving.optional(),
});

export const unitSitesSchema = z.object({
  format: z.literal([1, SITES_FORMAT]),
  processes: z.record(z.string(), processSites),
});

export type UnitSites = z.infer<typeof unitSitesSchema>;
export type ProcessSites = z.infer<typeof processSites>;
export type Mode = z.infer<typeof mode>;
export type Site = z.infer<typeof site>;
export type ParkSite = z.infer<typeof parkSite>;
export type CallSite = z.infer<typeof callSite>;
export type ListenSite = z.infer<typeof listenSite>;
export type ReplySite = z.infer<typeof replySite>;
export type Receiver = z.infer<typeof receiver>;
export type Link = z.infer<typeof link>;
export type Saving = z.infer<typeof saving>;
export type Slot = z.infer<typeof slotSchema>;
export type AuthoredPlace = z.infer<typeof authoredPlace>;
