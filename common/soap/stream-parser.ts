import { isUtf8 } from 'node:buffer';
import { SaxesParser, type SaxesAttributeNSIncomplete, type SaxesTagNS } from 'saxes';
import { LockstepError } from '../errors.js';
import { endOfSlice, type Sliced } from './slices.js';

const LESS_THAN = 0x3c;
/** The limits of Java's own XML parser. They keep the work for one element bounded. */
const MAX_ATTRIBUTES = 10_000;
const MAX_NAMESPACE_CHARACTERS = 1000;
const MAX_COMPLAINT_CHARACTERS = 200;

export interface XmlListener {
  open(tag: SaxesTagNS): void;
  /** A piece of text or CDATA. */
  text(text: string): void;
  close(): void;
}

/** What saxes 6 keeps private. It gathers a text node whole, which takes many times its size when full of entities. */
interface Internals {
  text: string;
  state: number;
  entityReturnState: number | undefined;
  stateTable: ((this: Internals) => void)[];
  chunk: string;
  i: number;
  column: number;
  tags: unknown[];
  /** How much of "]]>" it has just read. */
  forbiddenState: number;
  sText(): void;
}
const STATE = { text: 13, entity: 14, cdata: 20 };

/** Characters that XML allows, and that need no more than counting: no markup, no line end and no surrogate. */
const PLAIN_RUN = /[ -%'-;=?-\\^-\ud7ff\ue000-\ufffd]+/y;

/** saxes takes text one character at a time, which is most of what a long value costs. */
function readText(this: Internals): void {
  PLAIN_RUN.lastIndex = this.i;
  if (this.tags.length > 0 && PLAIN_RUN.test(this.chunk)) {
    this.text += this.chunk.slice(this.i, PLAIN_RUN.lastIndex);
    this.column += PLAIN_RUN.lastIndex - this.i;
    this.i = PLAIN_RUN.lastIndex;
    this.forbiddenState = 0;
  }
  this.sText();
}

const OPTIONS = { xmlns: true, defaultXMLVersion: '1.0', forceXMLVersion: true } as const;

/** Parses UTF-8 in slices, so that no copy of the whole is made, and knows where it is in bytes. */
export class StreamParser extends SaxesParser<typeof OPTIONS> {
  readonly #bytes: Buffer;
  #slice = '';
  #sliceStart = 0;
  /** A point in the slice whose offset is known. It only moves on, so all offsets together cost one pass. */
  #knownIndex = 0;
  #knownOffset = 0;
  #attributeCount = 0;

  constructor(bytes: Buffer) {
    super(OPTIONS);
    this.#bytes = bytes;
    (this as unknown as Internals).stateTable[STATE.text] = readText;
  }

  /** The offset of the byte after the tag that was just reported. */
  offset(): number {
    const index = this.position - this.#sliceStart;
    this.#knownOffset += Buffer.byteLength(this.#slice.slice(this.#knownIndex, index));
    this.#knownIndex = index;
    return this.#knownOffset;
  }

  /** The offset of the tag that ends at `end`. No attribute value can hold a "<". */
  tagStart(end: number): number {
    return this.#bytes.lastIndexOf(LESS_THAN, end - 1);
  }

  override makeError(message: string): Error {
    const complaint = Array.from(message.slice(0, 2 * MAX_COMPLAINT_CHARACTERS))
      .slice(0, MAX_COMPLAINT_CHARACTERS)
      .join('');
    const where = `line ${this.line}, column ${this.column}`;
    return new LockstepError('malformed-xml', `The message is not well-formed XML at ${where}: ${complaint}`);
  }

  /** Pauses between slices. */
  *read(listener: XmlListener): Sliced {
    const bytes = this.#bytes;
    if (!isUtf8(bytes)) throw new LockstepError('malformed-xml', 'The message is not well-formed XML: invalid UTF-8.');
    this.#listen(listener);
    for (let start = 0; start < bytes.length;) {
      const end = endOfSlice(bytes, start);
      this.#sliceStart += this.#slice.length;
      this.#slice = bytes.toString('utf8', start, end);
      this.#knownIndex = 0;
      this.#knownOffset = start;
      this.write(this.#slice);
      this.#drainText(listener);
      start = end;
      if (start < bytes.length) yield;
    }
    this.close();
  }

  #listen(listener: XmlListener): void {
    const onText = (text: string) => listener.text(text);
    this.on('text', onText);
    this.on('cdata', onText);
    this.on('attribute', (attribute) => this.#checkAttribute(attribute));
    this.on('opentag', (tag) => {
      this.#attributeCount = 0;
      listener.open(tag);
    });
    this.on('closetag', () => listener.close());
    this.on('doctype', () => {
      throw new LockstepError('doctype', 'The message has a DOCTYPE, which SOAP forbids. Remove it.');
    });
  }

  #checkAttribute({ name, prefix, value }: SaxesAttributeNSIncomplete): void {
    if (++this.#attributeCount > MAX_ATTRIBUTES) {
      throw new LockstepError('too-complex', `An element has more than ${MAX_ATTRIBUTES} attributes.`);
    }
    if (value.length > MAX_NAMESPACE_CHARACTERS && (prefix === 'xmlns' || name === 'xmlns')) {
      throw new LockstepError('too-complex', `A namespace is longer than ${MAX_NAMESPACE_CHARACTERS} characters.`);
    }
  }

  #drainText(listener: XmlListener): void {
    const internals = this as unknown as Internals;
    const state = internals.state === STATE.entity ? internals.entityReturnState : internals.state;
    if (internals.text === '' || (state !== STATE.text && state !== STATE.cdata)) return;
    listener.text(internals.text);
    internals.text = '';
  }
}
