import { z } from 'zod';
import { digestOf } from './digest.js';
import { since } from './levels.js';

export const MANIFEST_FILE = 'lockstep.json';
/** What the transformer writes. Units of format 1 are still read, and run as the first release ran them. */
export const MANIFEST_FORMAT = 2;

/** `{namespace}local`, or `local` alone when there is no namespace. */
const qualifiedName = z.string();

/** Where one value of a correlation key lies in a request. */
const propertyAlias = z.object({
  /** An XPath 1.0 path from the SOAP envelope to the message part. It uses no prefixes. */
  part: z.string(),
  /** The user's XPath 1.0 query, from that part. */
  query: z.string().optional(),
  namespaces: z.record(z.string(), z.string()),
  /** Whether the value is read as ODE reads it. Otherwise it is all the text of the node. */
  readsAsEngine: z.boolean().optional(),
});

/** A part of a WSDL message, and where the SOAP binding puts it. */
const messagePart = z.object({
  name: z.string(),
  element: qualifiedName.optional(),
  place: z.enum(['body', 'header', 'nowhere']),
});

const messageLayout = z.object({
  /** The element around the parts, in the rpc style. */
  wrapper: qualifiedName.optional(),
  /** Those of the body are in the body's order. */
  parts: z.array(messagePart),
  /** Whether the process that receives it looks for the whole message in a header. See `soap/whole-message.ts`. */
  takesWhole: z.boolean().optional(),
});

/** What it takes to pass an operation's messages from one process to another, past both their bindings. */
const operationLayout = z.object({
  input: messageLayout,
  output: messageLayout.optional(),
  faults: z.array(z.object({ name: z.string(), parts: z.array(messagePart) })),
});

/** An operation that clients may call. */
const providedOperation = z.object({
  name: z.string(),
  soapAction: z.string(),
  /** The first child of the SOAP body; absent when the body is empty. */
  element: qualifiedName.optional(),
  /** What a request must hold besides: the parts inside an rpc element, and header blocks. */
  parts: z.array(z.string()).optional(),
  headers: z.array(qualifiedName).optional(),
  /** The WS-Addressing action of the reply. */
  replyAction: z.string().optional(),
  oneWay: z.boolean(),
  /** Whether a request that no open instance expects starts a new one. */
  starts: z.boolean(),
  /** The correlation keys that a request carries, by the name of the key. */
  keys: z.record(z.string(), z.array(propertyAlias)),
  /** What an instance started by this request may receive later, matched on these keys of that same request. */
  expects: z.array(z.object({ service: z.string(), operation: z.string(), keys: z.array(z.string()) })),
  layout: operationLayout.optional(),
});

const providedService = z.object({
  /** The end of the service's path: `/ode/processes/NAME`. */
  name: z.string(),
  qualifiedName,
  process: z.string(),
  /** As the WSDL has it. */
  address: z.string().optional(),
  /** The original file that declares the service, relative to the unit. */
  wsdl: z.string(),
  /** How long a caller waits for a reply, where the unit's `.endpoint` files say. */
  timeoutMs: z.number().optional(),
  operations: z.array(providedOperation),
});

const partnerOperation = z.object({
  name: z.string(),
  soapAction: z.string(),
  oneWay: z.boolean(),
  /** The first child of the SOAP body of a request and of a reply; absent when the body is empty or not SOAP. */
  element: qualifiedName.optional(),
  replyElement: qualifiedName.optional(),
  /** The parts inside the reply's element, when the style is rpc. */
  replyParts: z.array(z.string()).optional(),
  /** The declared faults, each with the element that its detail holds. */
  faults: z.array(z.object({ name: z.string(), element: qualifiedName.optional() })),
  /** Present when the partner is `peerToPeer`. */
  layout: operationLayout.optional(),
});

/** What the unit's `.endpoint` files say about the way to a partner. A timeout of 0 sets no limit. */
const transport = z.object({
  proxy: z
    .object({ host: z.string(), port: z.number(), user: z.string().optional(), password: z.string().optional() })
    .optional(),
  connectTimeoutMs: z.number().optional(),
  /** How long the partner may send nothing while an answer is due. */
  silenceTimeoutMs: z.number().optional(),
  http10: z.boolean().optional(),
  /** Whether a request's body is sent in chunks, and compressed. */
  chunked: z.boolean().optional(),
  gzip: z.boolean().optional(),
  acceptsGzip: z.boolean().optional(),
});

const partner = z.object({
  /** The logical name that settings use: the local name of the WSDL service. */
  name: z.string(),
  qualifiedName,
  binding: z.enum(['soap', 'http']),
  /** From the WSDL, or from the unit's `.endpoint` files. */
  address: z.string(),
  /** The WSDL's, where an `.endpoint` file overrides it. ODE still names this one in `wsa:To`. */
  wsdlAddress: z.string().optional(),
  /** Present when some calls go straight to a process of the group, if one provides the same service. */
  peerToPeer: z.object({ timeoutMs: z.number().optional() }).optional(),
  wsdl: z.string(),
  timeoutMs: z.number().optional(),
  transport: transport.optional(),
  operations: z.array(partnerOperation),
});

const process = z.object({
  name: z.string(),
  class: z.enum(['straight', 'conversational', 'racing']),
});

/** The name of the one unit, process and service of a group that replicates an ordinary service. */
export const REPLICATED_SERVICE = 'service';
export const SERVICE_OPERATIONS = { request: 'request', snapshot: 'snapshot' };
export const serviceMode = z.enum(['stateless', 'stateful', 'filter']);

/** What the proxies know of a unit. They know no BPEL. */
export const manifestSchema = z.object({
  format: since(2, z.literal([1, MANIFEST_FORMAT]), (format) => format > 1),
  unit: z.string(),
  /** A digest of the original files and of the transformer's format. It names this version everywhere. */
  version: z.string(),
  processes: z.array(process),
  services: z.array(providedService),
  partners: z.array(partner),
  /** Present when the unit stands for an ordinary service. */
  replicated: z.object({ mode: serviceMode, snapshots: z.boolean() }).optional(),
});

export type Manifest = z.infer<typeof manifestSchema>;
export type ProvidedService = z.infer<typeof providedService>;
export type ProvidedOperation = z.infer<typeof providedOperation>;
export type PropertyAlias = z.infer<typeof propertyAlias>;
export type MessagePart = z.infer<typeof messagePart>;
export type MessageLayout = z.infer<typeof messageLayout>;
export type OperationLayout = z.infer<typeof operationLayout>;
export type Partner = z.infer<typeof partner>;
export type Transport = z.infer<typeof transport>;
export type PartnerOperation = z.infer<typeof partnerOperation>;
export type ProcessClass = z.infer<typeof process>['class'];

/** Files by their relative path, with `/` between folders. */
export type Files = Record<string, Buffer>;

/** One version of a unit, as it is deployed to a group. */
export interface Bundle {
  manifest: Manifest;
  /** What the engine runs. */
  transformed: Files;
  /** The user's WSDL and schema files, byte for byte, for `?wsdl` and for checking messages. */
  contracts: Files;
}

/** Keys ride in log entries, so a longer one is replaced by its digest. */
const MAX_KEY_LENGTH = 1024;

/** The value of a correlation key as one string. Requests and instances must both build it here. */
export function keyValue(values: string[]): string {
  const value = JSON.stringify(values);
  return value.length > MAX_KEY_LENGTH ? digestOf(value) : value;
}

/** From format 2 on, the name of a key ends in a digest of its aliases, so versions that differ in them differ in it. */
export function qualifiedKeyName(name: string, aliases: unknown): string {
  return `${name}@${digestOf(JSON.stringify(aliases)).slice(0, 12)}`;
}

export function plainKeyName(name: string): string {
  return name.replace(/@[0-9a-f]{12}$/, '');
}

/** The key that ODE's session header stands for, where a receive names no correlation set. */
export const SESSION_KEY = '#session';

const joinedValues = z.array(z.string());

/** The values that `keyValue` joined; none when they were too long to keep. */
export function keyValues(key: string): string[] {
  try {
    return joinedValues.parse(JSON.parse(key));
  } catch {
    return [];
  }
}
