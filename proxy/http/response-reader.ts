const LINE_FEED = 0x0a;
/** For all that comes before a body, and again for each chunk's size and for the trailers. */
export const MAX_HEAD_BYTES = 1024 * 1024;
const MAX_QUOTED_BYTES = 256;

export type Field = [name: string, value: string];

/** As the partner wrote it, one character for each byte. */
export interface ResponseHead {
  status: number;
  reason: string;
  fields: Field[];
}

export interface ResponseListener {
  head(head: ResponseHead, keepsConnection: boolean): void;
  data(bytes: Buffer): void;
  end(): void;
}

type Stage = 'status' | 'fields' | 'chunkSize' | 'chunkEnd' | 'trailers' | 'counted' | 'untilClose' | 'done';

/**
 * Reads one HTTP response as ODE's client, Commons HttpClient 3.1, does. That takes much that undici refuses. Throws
 * where that client would, and no message quotes the response.
 */
export class ResponseReader {
  readonly #listener: ResponseListener;
  #stage: Stage = 'status';
  #line = '';
  #lineBytes = 0;
  #head: ResponseHead = { status: 0, reason: '', fields: [] };
  #isModern = false;
  #isChunked = false;
  /** What is left of the body, or of one chunk. */
  #dueBytes = 0;

  constructor(listener: ResponseListener) {
    this.#listener = listener;
  }

  get isDone(): boolean {
    return this.#stage === 'done';
  }

  /** Returns how many of the bytes lie beyond the end of the response. */
  read(bytes: Buffer): number {
    let rest = bytes;
    while (rest.length > 0 && !this.isDone) {
      const isData = this.#stage === 'counted' || this.#stage === 'untilClose';
      rest = rest.subarray(isData ? this.#readData(rest) : this.#readLine(rest));
    }
    return rest.length;
  }

  /** The other side has closed the connection. A head that stops short is passed on, but its response does not end. */
  close(): void {
    if (this.#stage === 'untilClose' || this.#stage === 'trailers') return this.#end();
    if (this.#stage === 'status' && this.#line !== '') this.#takeStatus(this.#line);
    if (this.#stage === 'fields' && !isInterim(this.#head)) this.#listener.head(this.#head, false);
  }

  #readData(bytes: Buffer): number {
    const data = this.#stage === 'untilClose' ? bytes : bytes.subarray(0, this.#dueBytes);
    this.#listener.data(data);
    if (this.#stage === 'counted' && (this.#dueBytes -= data.length) === 0) {
      if (this.#isChunked) this.#stage = 'chunkEnd';
      else this.#end();
    }
    return data.length;
  }

  #readLine(bytes: Buffer): number {
    const length = bytes.indexOf(LINE_FEED) + 1 || bytes.length;
    if ((this.#lineBytes += length) > MAX_HEAD_BYTES) throw new Error(`its head exceeds ${MAX_HEAD_BYTES} bytes`);
    this.#line += bytes.toString('latin1', 0, length);
    if (bytes[length - 1] !== LINE_FEED) return length;
    const line = this.#line;
    this.#line = '';
    if (this.#stage === 'status') this.#takeStatus(line);
    else if (this.#stage === 'fields') this.#takeField(line);
    else if (this.#stage === 'chunkSize') this.#takeChunkSize(line);
    else if (this.#stage === 'chunkEnd') this.#takeChunkEnd(line);
    else if (trim(line) === '') this.#end();
    return length;
  }

  /** Any line before the one that begins with "HTTP" is skipped. */
  #takeStatus(line: string): void {
    const text = trim(line);
    if (!text.startsWith('HTTP')) return;
    const match = /^HTTP(?:\/(\d+)\.(\d+))? +\+?(\d{1,9})(?: (.*))?$/s.exec(text);
    if (!match) throw new Error('its status line is malformed');
    const [, major = '1', minor = '0', status = '', reason = ''] = match;
    this.#isModern = Number(major) > 1 || (Number(major) === 1 && Number(minor) > 0);
    this.#head = { status: Number(status), reason: trim(reason), fields: [] };
    this.#stage = 'fields';
  }

  #takeField(line: string): void {
    const { fields } = this.#head;
    if (trim(line) === '') return this.#endHead();
    if (line.startsWith(' ') || line.startsWith('\t')) {
      const folded = fields.at(-1);
      if (folded) folded[1] += ` ${trim(line)}`;
      return;
    }
    const colon = line.indexOf(':');
    if (colon < 0) throw new Error('a line of its head is no header');
    fields.push([trim(line.slice(0, colon)), trim(line.slice(colon + 1))]);
  }

  #endHead(): void {
    const head = this.#head;
    if (isInterim(head)) {
      this.#stage = 'status';
      return;
    }
    const framing = framingOf(head);
    const options = valuesOf(head, 'connection').join().toLowerCase();
    const persists = !options.includes('close') && (this.#isModern || options.includes('keep-alive'));
    this.#listener.head(head, persists && framing !== 'untilClose');
    this.#isChunked = framing === 'chunked';
    this.#lineBytes = 0;
    if (framing === 'chunked') this.#stage = 'chunkSize';
    else if (framing === 'untilClose') this.#stage = 'untilClose';
    else if (framing === 0) this.#end();
    else this.#count(framing);
  }

  #takeChunkSize(line: string): void {
    // A line break inside an extension's quoted value ends nothing.
    if (line.length <= MAX_QUOTED_BYTES && line.replace(/"(?:[^"\\]|\\.)*"/gs, '').includes('"')) {
      this.#line = line;
      return;
    }
    const [size = ''] = line.split(';', 1);
    if (!line.endsWith('\r\n') || !/^\+?0*[0-9a-f]{1,8}$/i.test(trim(size))) throw malformedChunk();
    const sizeBytes = Number.parseInt(trim(size), 16);
    this.#lineBytes = 0;
    if (sizeBytes === 0) this.#stage = 'trailers';
    else this.#count(sizeBytes);
  }

  #takeChunkEnd(line: string): void {
    if (line !== '\r\n') throw malformedChunk();
    this.#stage = 'chunkSize';
  }

  #count(sizeBytes: number): void {
    this.#dueBytes = sizeBytes;
    this.#stage = 'counted';
  }

  #end(): void {
    this.#stage = 'done';
    this.#listener.end();
  }
}

/** `name` is in lower case. */
export function valuesOf({ fields }: ResponseHead, name: string): string[] {
  return fields.filter(([each]) => each.toLowerCase() === name).map(([, value]) => value);
}

/** A transfer coding overrules a length, and of several lengths the last one that is a number counts. */
export function framingOf(head: ResponseHead): 'chunked' | 'untilClose' | number {
  if (head.status === 204 || head.status === 304) return 0;
  const [codings] = valuesOf(head, 'transfer-encoding');
  if (codings !== undefined) {
    const last = codings.split(',').findLast((coding) => trim(coding) !== '') ?? '';
    return /^\s*chunked\s*(;|$)/i.test(last) ? 'chunked' : 'untilClose';
  }
  const length = Number(valuesOf(head, 'content-length').findLast((value) => /^[+-]?\d{1,18}$/.test(value)) ?? -1);
  return length === -1 ? 'untilClose' : Math.max(length, 0);
}

function isInterim({ status }: ResponseHead): boolean {
  return status >= 100 && status < 200;
}

function malformedChunk(): Error {
  return new Error('its chunks are malformed');
}

/** As Java trims: every control character goes too, and no character above the space. */
function trim(text: string): string {
  let [start, end] = [0, text.length];
  while (start < end && text.charAt(start) <= ' ') start++;
  while (end > start && text.charAt(end - 1) <= ' ') end--;
  return text.slice(start, end);
}
