import type { SaxesTagNS } from 'saxes';
import { LockstepError } from '../../../common/errors.js';
import type { PartnerOperation } from '../../../common/manifest.js';
import { applyEdits, ENVELOPE_NAMESPACE, type Edit } from '../../../common/soap/index.js';
import { tooDeep } from '../../../common/soap/limits.js';
import { inTurns } from '../../../common/soap/slices.js';
import { StreamParser, type XmlListener } from '../../../common/soap/stream-parser.js';
import { formatQName } from '../../../common/xml/index.js';

const SOAP_NAMESPACES: string[] = Object.values(ENVELOPE_NAMESPACE);
const MAX_UNKNOWN_ENTITIES = 100_000;
/** saxes can be stopped only by a throw. */
const ENOUGH = new Error('ODE would read no further.');

export type ReplyShape = Pick<PartnerOperation, 'replyElement' | 'replyParts'>;

/**
 * ODE reads an answer only as far as it needs to, and so never sees a flaw that comes later. This gives that much of
 * it as a whole envelope, and throws if a flaw comes sooner. With `mayBeBare`, a root outside SOAP is a payload.
 */
export async function salvage(xml: Buffer, shape: ReplyShape, maxNesting: number, mayBeBare: boolean): Promise<Buffer> {
  const reading = new Reading(xml, shape, maxNesting, mayBeBare);
  try {
    await inTurns(reading.slices());
  } catch (error) {
    if (error === ENOUGH) return reading.envelope();
    throw error;
  }
  throw new LockstepError('not-soap', 'The message has no SOAP body.');
}

class Reading implements XmlListener {
  readonly #xml: Buffer;
  readonly #shape: ReplyShape;
  readonly #maxNesting: number;
  readonly #mayBeBare: boolean;
  readonly #parser: StreamParser;
  readonly #open: SaxesTagNS[] = [];
  /** ODE leaves an entity that it does not know out of a text or value. */
  readonly #unknownEntities: Edit[] = [];
  readonly #missingParts: Set<string>;
  #bareStart?: number;
  #entries = 0;
  /** Where the part that is needed ends, and the end tags that are due there. */
  #cut?: { end: number; endTags: string };

  constructor(xml: Buffer, shape: ReplyShape, maxNesting: number, mayBeBare: boolean) {
    this.#xml = xml;
    this.#shape = shape;
    this.#maxNesting = maxNesting;
    this.#mayBeBare = mayBeBare;
    this.#missingParts = new Set(shape.replyParts);
    const parser = (this.#parser = new StreamParser(xml));
    parser.ENTITIES = new Proxy(parser.ENTITIES, { get: (known, name: string) => known[name] ?? this.#skip(name) });
  }

  slices(): Generator<void, void, undefined> {
    return this.#parser.read(this);
  }

  envelope(): Buffer {
    const { end = 0, endTags = '' } = this.#cut ?? {};
    const edits = this.#unknownEntities.filter((entity) => entity.end <= end);
    const isBare = this.#bareStart !== undefined;
    const opening = `<soapenv:Envelope xmlns:soapenv="${ENVELOPE_NAMESPACE['1.1']}"><soapenv:Body>`;
    if (isBare) edits.push({ start: 0, end: this.#bareStart ?? 0, text: opening });
    edits.push({ start: end, end: this.#xml.length, text: isBare ? '</soapenv:Body></soapenv:Envelope>' : endTags });
    return applyEdits(this.#xml, edits);
  }

  open(tag: SaxesTagNS): void {
    // ODE has looked for the element after the payload, and found one.
    if (this.#cut) throw ENOUGH;
    const level = this.#open.push(tag);
    if (level > this.#maxNesting) throw tooDeep(this.#maxNesting);
    if (level === 1 && this.#mayBeBare && !SOAP_NAMESPACES.includes(tag.uri))
      this.#bareStart = this.#parser.tagStart(this.#parser.offset());
    if (level === 3 && isSoap(this.#open[1], 'Body')) this.#entries++;
  }

  text(): void {}

  close(): void {
    const [, frame, entry, child] = this.#open;
    const level = this.#open.length;
    const end = this.#parser.offset();
    if (!this.#endsAt(this.#open.pop()!, end)) return;
    if (this.#bareStart !== undefined) return level === 1 ? this.#stopAt(end) : undefined;
    if (!isSoap(frame, 'Body') || level > 4) return;
    if (!entry) return this.#stopAt(end);
    if (this.#entries === 1 && isSoap(entry, 'Fault')) {
      if (!child || child.local.toLowerCase() === 'detail') this.#stopAt(end);
    } else if (!this.#shape.replyParts) {
      if (!child) this.#cutAt(end);
    } else if (formatQName({ namespace: entry.uri, local: entry.local }) === this.#shape.replyElement) {
      if (child?.uri === '') this.#missingParts.delete(child.local);
      if (!child || this.#missingParts.size === 0) this.#stopAt(end);
    }
  }

  /** saxes reports an element as closed by any end tag, and only then complains of the wrong one. */
  #endsAt({ name, isSelfClosing }: SaxesTagNS, end: number): boolean {
    const start = this.#parser.tagStart(end) + '</'.length;
    return isSelfClosing || this.#xml.toString('utf8', start, end - '>'.length).trimEnd() === name;
  }

  #cutAt(end: number): void {
    const endTags = this.#open.map(({ name }) => `</${name}>`).reverse();
    this.#cut = { end, endTags: endTags.join('') };
  }

  #stopAt(end: number): never {
    this.#cutAt(end);
    throw ENOUGH;
  }

  #skip(name: string): string | undefined {
    const isName = /^[\p{L}_][\p{L}\p{N}_.-]*$/u.test(name);
    if (!isName || this.#unknownEntities.length === MAX_UNKNOWN_ENTITIES) return undefined;
    const end = this.#parser.offset();
    this.#unknownEntities.push({ start: end - Buffer.byteLength(`&${name};`), end, text: '' });
    return '';
  }
}

function isSoap(tag: SaxesTagNS | undefined, local: string): boolean {
  return tag?.local === local && SOAP_NAMESPACES.includes(tag.uri);
}
