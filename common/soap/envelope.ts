import { digestOf } from '../digest.js';
import { isAddressing, type SoapVersion } from './names.js';

/** An element near the top of an envelope. Offsets count bytes. */
export interface Outline {
  namespace: string;
  local: string;
  prefix: string;
  /** `{namespace}local`. */
  name: string;
  /** By `{namespace}local`, without namespace declarations. */
  attributes: ReadonlyMap<string, string>;
  /** The prefixes that this very element declares; the default namespace is under `''`. */
  declared: Record<string, string>;
  /** Its own text. Kept only in header blocks and faults. */
  text: string;
  /** The text as `{namespace}local`, where it is the code or reason of a fault and its prefix is bound. */
  textAsName?: string;
  children: Outline[];
  /** Whether children or text were left out, because they lie too deep or are too many. */
  partial: boolean;
  start: number;
  contentStart: number;
  /** Equal to `contentStart` and `end` when the tag closes itself. */
  contentEnd: number;
  end: number;
}

export interface HeaderBlock extends Outline {
  digest: string;
}

export interface Fault {
  /** `{namespace}local`. */
  code: string;
  /** As written. */
  reason: string;
  /** The reason as `{namespace}local`: ODE names a process's fault there. */
  reasonName?: string;
  /** Its children are the detail entries. */
  detail?: Outline;
}

/** A SOAP message up to its payload: enough to read or edit headers. Where `root` and `body` end may not be known. */
export interface Head {
  /** The whole message, in UTF-8. */
  bytes: Buffer;
  version: SoapVersion;
  root: Outline;
  header?: Outline;
  headers: HeaderBlock[];
  body: Outline;
  fault?: Fault;
}

/** What one pass over a whole SOAP message found. */
export interface Envelope extends Head {
  /** The first element in the body, with its children. */
  payload?: Outline;
  /** The canonical digest of everything but the header. */
  bodyDigest: string;
}

export function findHeader(envelope: Head, namespace: string, local: string): HeaderBlock | undefined {
  return envelope.headers.find((block) => block.local === local && block.namespace === namespace);
}

export function childOf(parent: Outline | undefined, local: string): Outline | undefined {
  return parent?.children.find((child) => child.local === local);
}

/** The headers that each engine fills in with a value of its own. */
function isEngineMade(block: HeaderBlock): boolean {
  return isAddressing(block) && (block.local === 'MessageID' || block.local === 'To');
}

/**
 * Equal for two envelopes exactly when they mean the same. Prefixes, the order of attributes and of header blocks,
 * CDATA, comments, `wsa:MessageID`, `wsa:To` and the blocks that `skip` picks do not count. All other text does.
 */
export function canonicalDigest(envelope: Envelope, skip?: (block: HeaderBlock) => boolean): string {
  const blocks = envelope.headers.filter((block) => !isEngineMade(block) && !skip?.(block));
  if (blocks.length === 0) return envelope.bodyDigest;
  return digestOf(
    envelope.bodyDigest +
      blocks
        .map((block) => block.digest)
        .sort()
        .join(''),
  );
}
