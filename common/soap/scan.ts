import type { SaxesTagNS } from 'saxes';
import { LockstepError } from '../errors.js';
import { formatQName } from '../xml/index.js';
import { AttributeBudget } from './attribute-budget.js';
import { CanonicalHash, resolveName, XMLNS_NAMESPACE } from './canonical.js';
import { childOf, type Envelope, type Fault, type Head, type HeaderBlock, type Outline } from './envelope.js';
import { tooDeep } from './limits.js';
import { ENVELOPE_NAMESPACE, type SoapVersion } from './names.js';
import { atOnce, inTurns, SLICE_BYTES, type Sliced } from './slices.js';
import { StreamParser, type XmlListener } from './stream-parser.js';

const DEFAULT_MAX_NESTING = 10_000;
const MAX_HEADER_BLOCKS = 1000;
/** How many elements below the header blocks are outlined, and again how many in the body. */
const MAX_OUTLINED = 2000;
const MAX_KEPT_CHARACTERS = 64 * 1024;
const NO_ATTRIBUTES: ReadonlyMap<string, string> = new Map();

/** Levels count from the envelope, which is 1. */
const ENTRY_LEVEL = 3;
const DEEPEST_OUTLINED = { header: 12, fault: 6, payload: 4 };

/** An entry lives as long as its message does. */
const scannedAhead = new WeakMap<Buffer, Envelope>();
/** saxes can be stopped only by a throw. One error serves every scan, since making one costs more than a small scan. */
const AT_PAYLOAD = new Error('The scan has reached the payload.');
const AT_DETAIL = new Error("The scan has reached a fault's detail.");
/** After a fault's detail, these could end something that hides the text of a closing tag. */
const ENDS_OF_OPAQUE_TEXT = ['-->', ']]>', '?>'];

/**
 * Reads a SOAP message in UTF-8, in one pass. Throws a `LockstepError` whose code is `malformed-xml`, `doctype`,
 * `too-deep`, `too-complex`, `version-mismatch` or `not-soap`.
 */
export function scanEnvelope(bytes: Buffer, maxNesting?: number): Envelope {
  const known = maxNesting === undefined ? scannedAhead.get(bytes) : undefined;
  return known ?? new Scan(bytes, maxNesting ?? DEFAULT_MAX_NESTING).whole();
}

/** The same, but heartbeats and other requests get their turn while a large message is read. */
export function scanEnvelopeInTurns(bytes: Buffer, maxNesting = DEFAULT_MAX_NESTING): Promise<Envelope> {
  return inTurns(new Scan(bytes, maxNesting).sliced());
}

/** For a message on its way into the log. It is also refused, as `too-complex`, if its attributes would be dear to engines. */
export function scanForEngines(bytes: Buffer, maxNesting: number): Promise<Envelope> {
  return inTurns(new Scan(bytes, maxNesting, new AttributeBudget()).sliced());
}

/** A scan as a part of larger work. */
export function* scanInSlices(bytes: Buffer): Sliced<Envelope> {
  return scannedAhead.get(bytes) ?? (yield* new Scan(bytes, DEFAULT_MAX_NESTING).sliced());
}

/** Whether a message is too large to be read while all else waits. */
export function takesTurns(bytes: Buffer): boolean {
  return bytes.length > SLICE_BYTES;
}

/** Reads a large message in turns, for a later `scanEnvelope` in code that cannot wait. Errors are left for that to throw. */
export async function scanAhead(bytes: Buffer): Promise<void> {
  if (!takesTurns(bytes) || scannedAhead.has(bytes)) return;
  const envelope = await scanEnvelopeInTurns(bytes).catch(() => undefined);
  if (envelope) scannedAhead.set(bytes, envelope);
}

/** For a message that is known to be sound. Its payload is not read. A fault is, but for what a large one's detail holds. */
export function scanHead(bytes: Buffer): Head {
  return scannedAhead.get(bytes) ?? new Scan(bytes, DEFAULT_MAX_NESTING).head();
}

class Scan implements XmlListener {
  readonly #bytes: Buffer;
  readonly #maxNesting: number;
  readonly #parser: StreamParser;
  readonly #budget: AttributeBudget | undefined;
  readonly #resolve = (prefix: string) => this.#parser.resolve(prefix);
  readonly #bodyHash = new CanonicalHash(this.#resolve);
  #hash = this.#bodyHash;
  #level = 0;
  /** The open elements that are outlined: all of them down to some level. */
  readonly #path: Outline[] = [];
  #region: keyof typeof DEEPEST_OUTLINED = 'payload';
  #outlined = 0;
  #stopsAtPayload = false;
  #stopsAtDetail = false;
  /** The text of a fault's code or reason, held back until it is known whether it is a QName. */
  #heldText: string | undefined;
  #version: SoapVersion = '1.1';
  #root: Outline | undefined;
  #header: Outline | undefined;
  #body: Outline | undefined;
  readonly #headers: HeaderBlock[] = [];

  constructor(bytes: Buffer, maxNesting: number, budget?: AttributeBudget) {
    this.#budget = budget;
    this.#bytes = bytes;
    this.#maxNesting = maxNesting;
    this.#parser = new StreamParser(bytes);
  }

  *sliced(): Sliced<Envelope> {
    yield* this.#parser.read(this);
    return this.#result();
  }

  whole(): Envelope {
    return atOnce(this.sliced());
  }

  head(): Head {
    this.#stopsAtPayload = true;
    this.#stopsAtDetail = takesTurns(this.#bytes);
    try {
      return this.whole();
    } catch (error) {
      const detail = error === AT_DETAIL ? this.#path.at(-1) : undefined;
      if (detail) return headAround(this.#bytes, detail) ?? scanEnvelope(this.#bytes);
      const head = this.#scannedHead();
      if (error !== AT_PAYLOAD || !head) throw error;
      head.root.end = head.body.end = head.bytes.length;
      return head;
    }
  }

  #result(): Envelope {
    const head = this.#scannedHead();
    if (!head) throw new LockstepError('not-soap', 'The SOAP envelope has no Body.');
    const { bytes, version, root, header, headers, body } = head;
    const payload = body.children[0];
    const fault = payload && this.#isSoap(payload.namespace, payload.local, 'Fault') ? faultOf(payload) : undefined;
    return { bytes, version, root, header, headers, body, payload, fault, bodyDigest: this.#bodyHash.digest() };
  }

  /** Nothing until the Body has begun. */
  #scannedHead(): Head | undefined {
    const root = this.#root;
    const body = this.#body;
    if (!root || !body) return undefined;
    return { bytes: this.#bytes, version: this.#version, root, header: this.#header, headers: this.#headers, body };
  }

  open(tag: SaxesTagNS): void {
    if (++this.#level > this.#maxNesting) throw tooDeep(this.#maxNesting);
    this.#budget?.open(tag);
    this.#releaseText();
    if (this.#level <= 2) return this.#openFrame(tag);
    if (this.#level === ENTRY_LEVEL) this.#openEntry(tag);
    this.#hash.open(tag);
    if (this.#path.length < this.#level - 1) return;
    const isBlock = this.#level === ENTRY_LEVEL && this.#region === 'header';
    if (isBlock || (this.#level <= DEEPEST_OUTLINED[this.#region] && this.#outlined++ < MAX_OUTLINED)) {
      this.#outline(tag);
      if (this.#region === 'fault' && this.#mayHoldName(tag)) this.#heldText = '';
      if (this.#stopsAtDetail && this.#isDetail(tag)) throw AT_DETAIL;
    } else {
      for (const ancestor of this.#path) ancestor.partial = true;
    }
  }

  text(text: string): void {
    if (this.#level < ENTRY_LEVEL) return this.#bodyHash.text(withoutWhitespace(text));
    if (this.#heldText === undefined) this.#hash.text(text);
    else this.#heldText += text;
    const element = this.#path[this.#level - 1];
    if (!element || this.#region === 'payload') return;
    if (element.text.length + text.length <= MAX_KEPT_CHARACTERS) element.text += text;
    else for (const ancestor of this.#path) ancestor.partial = true;
  }

  close(): void {
    const element = this.#path.length === this.#level ? this.#path.pop() : undefined;
    this.#level--;
    this.#budget?.close();
    if (element) this.#finish(element);
    if (element && element === this.#header) return;
    this.#hash.close();
    if (element && this.#level === 2 && this.#region === 'header') {
      this.#headers.push(Object.assign(element, { digest: this.#hash.digest() }));
      this.#hash = this.#bodyHash;
    }
  }

  /** The envelope and its children. An empty header digests like none. */
  #openFrame(tag: SaxesTagNS): void {
    const element = this.#outline(tag);
    if (this.#level === 1) {
      this.#version = versionOf(tag);
      this.#root = element;
    } else if (!this.#header && !this.#body && this.#isSoap(tag.uri, tag.local, 'Header')) {
      this.#header = element;
      return;
    } else if (!this.#body && this.#isSoap(tag.uri, tag.local, 'Body')) {
      this.#body = element;
      this.#outlined = 0;
    } else {
      throw new LockstepError('not-soap', 'A SOAP envelope holds an optional Header, one Body, and nothing else.');
    }
    this.#hash.open(tag);
  }

  /** A child of the header or of the body. */
  #openEntry(tag: SaxesTagNS): void {
    if (this.#body) {
      this.#region = this.#isSoap(tag.uri, tag.local, 'Fault') ? 'fault' : 'payload';
      if (this.#stopsAtPayload && this.#region === 'payload' && this.#body.children.length === 0) throw AT_PAYLOAD;
      return;
    }
    if (this.#headers.length === MAX_HEADER_BLOCKS) {
      throw new LockstepError('too-complex', `The message has more than ${MAX_HEADER_BLOCKS} header blocks.`);
    }
    this.#region = 'header';
    this.#hash = new CanonicalHash(this.#resolve);
  }

  #isSoap(namespace: string, local: string, expected: string): boolean {
    return local === expected && namespace === ENVELOPE_NAMESPACE[this.#version];
  }

  #isDetail({ local, isSelfClosing }: SaxesTagNS): boolean {
    const isInFault = this.#region === 'fault' && this.#level === ENTRY_LEVEL + 1;
    return isInFault && !isSelfClosing && (local === 'detail' || local === 'Detail');
  }

  #mayHoldName({ uri, local }: SaxesTagNS): boolean {
    if (this.#version === '1.1') return this.#level === 4 && (local === 'faultcode' || local === 'faultstring');
    const inDetail = this.#path[ENTRY_LEVEL]?.local === 'Detail';
    return !inDetail && (this.#isSoap(uri, local, 'Value') || this.#isSoap(uri, local, 'Text'));
  }

  #releaseText(): void {
    if (this.#heldText === undefined) return;
    this.#hash.text(this.#heldText);
    this.#heldText = undefined;
  }

  #outline(tag: SaxesTagNS): Outline {
    const contentStart = this.#parser.offset();
    const element: Outline = {
      namespace: tag.uri,
      local: tag.local,
      prefix: tag.prefix,
      name: formatQName({ namespace: tag.uri, local: tag.local }),
      attributes: attributesOf(tag),
      declared: tag.ns,
      text: '',
      children: [],
      partial: false,
      start: this.#parser.tagStart(contentStart),
      contentStart,
      contentEnd: contentStart,
      end: contentStart,
    };
    this.#path.at(-1)?.children.push(element);
    this.#path.push(element);
    return element;
  }

  #finish(element: Outline): void {
    element.end = this.#parser.offset();
    if (element.end > element.contentStart) element.contentEnd = this.#parser.tagStart(element.end);
    if (this.#heldText === undefined) return;
    element.textAsName = resolveName(this.#heldText, this.#resolve);
    if (element.textAsName === undefined) return this.#releaseText();
    this.#hash.name(element.textAsName);
    this.#heldText = undefined;
  }
}

/** Reads a fault with its detail emptied, and moves the offsets back. Nothing when the detail's end is not plain to see. */
function headAround(bytes: Buffer, { prefix, local, contentStart }: Outline): Head | undefined {
  const contentEnd = bytes.lastIndexOf(`</${prefix && `${prefix}:`}${local}>`);
  const tail = bytes.subarray(contentEnd);
  if (contentEnd < contentStart || ENDS_OF_OPAQUE_TEXT.some((end) => tail.includes(end))) return undefined;
  let hollow: Envelope;
  try {
    hollow = scanEnvelope(Buffer.concat([bytes.subarray(0, contentStart), tail]));
  } catch {
    return undefined;
  }
  const leftOut = contentEnd - contentStart;
  const restore = (element: Outline): void => {
    if (element.end <= contentStart) return;
    if (element.start > contentStart) {
      element.start += leftOut;
      element.contentStart += leftOut;
    } else element.partial = true;
    element.contentEnd += leftOut;
    element.end += leftOut;
    element.children.forEach(restore);
  };
  const { version, root, header, headers, body, fault } = hollow;
  restore(root);
  return { bytes, version, root, header, headers, body, fault };
}

/** Between the envelope's own elements, whitespace is layout. */
function withoutWhitespace(text: string): string {
  return text.replace(/[ \t\r\n]+/g, '');
}

function versionOf({ uri, local }: SaxesTagNS): SoapVersion {
  if (local !== 'Envelope') throw new LockstepError('not-soap', 'The message is XML, but not a SOAP envelope.');
  if (uri === ENVELOPE_NAMESPACE['1.1']) return '1.1';
  if (uri === ENVELOPE_NAMESPACE['1.2']) return '1.2';
  throw new LockstepError('version-mismatch', "The envelope's namespace is neither that of SOAP 1.1 nor of SOAP 1.2.");
}

function attributesOf(tag: SaxesTagNS): ReadonlyMap<string, string> {
  let attributes: Map<string, string> | undefined;
  for (const key in tag.attributes) {
    const { uri, local, value } = tag.attributes[key]!;
    if (uri !== XMLNS_NAMESPACE) (attributes ??= new Map()).set(formatQName({ namespace: uri, local }), value);
  }
  return attributes ?? NO_ATTRIBUTES;
}

function faultOf(fault: Outline): Fault {
  const code = childOf(fault, 'faultcode') ?? childOf(childOf(fault, 'Code'), 'Value');
  const reason = childOf(fault, 'faultstring') ?? childOf(childOf(fault, 'Reason'), 'Text');
  return {
    code: code?.textAsName ?? code?.text.trim() ?? '',
    reason: reason?.text ?? '',
    reasonName: reason?.textAsName,
    detail: childOf(fault, 'detail') ?? childOf(fault, 'Detail'),
  };
}
