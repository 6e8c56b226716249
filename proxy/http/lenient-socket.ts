import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { MAX_HEAD_BYTES, ResponseReader, valuesOf, type ResponseHead } from './response-reader.js';

/** The one header that undici is shown of a response. It holds the real head, which undici might refuse. */
const HEAD = 'partner-head';
/** JSON takes up to six bytes for one, and base64 four for three. */
export const MAX_PACKED_HEAD_BYTES = 9 * MAX_HEAD_BYTES;

export interface LenientSocketOptions {
  /** Edits the head of each request, which undici offers no way to do. */
  rewriteHead: (head: string) => string;
  /** How long nothing may move while a response is due. 0 sets no limit. */
  silenceTimeoutMs: number;
  /** May replace an error that comes before the first byte of the first response. */
  explainEarlyError?: (error: Error) => Error;
}

/** The real head of a response that came through a `LenientSocket`. */
export function unpackHead(headers: Record<string, string>): ResponseHead {
  return JSON.parse(Buffer.from(headers[HEAD] ?? '', 'base64').toString('latin1')) as ResponseHead;
}

/**
 * Stands between undici and a connection. It reads each response as ODE would, and shows undici a flawless one in
 * chunks. When a response breaks off, undici gets all that did come, and then the error.
 */
export class LenientSocket extends Duplex {
  readonly #socket: Socket;
  readonly #options: LenientSocketOptions;
  /** Present while a response is due. undici sends no request before the last one's response has ended. */
  #reader?: ResponseReader;
  #isOver = false;
  #hasReceived = false;

  constructor(socket: Socket, options: LenientSocketOptions) {
    super({ decodeStrings: false });
    this.#socket = socket;
    this.#options = options;
    socket.on('data', (bytes: Buffer) => this.#guard(() => this.#take(bytes)));
    socket.on('end', () => this.#guard(() => this.#takeEnd()));
    socket.on('timeout', () => this.#hangUp(new Error(`nothing came for ${options.silenceTimeoutMs} ms`)));
    socket.on('error', (error) => this.#hangUp((!this.#hasReceived && options.explainEarlyError?.(error)) || error));
    socket.on('close', () => this.#hangUp());
  }

  ref(): void {
    this.#socket.ref();
  }

  unref(): void {
    this.#socket.unref();
  }

  /** There is no need to slow the partner down: each piece is taken at once, up to the limit of a reply. */
  override _read(): void {}

  /** A failed write is reported by the connection's own error, after whatever it has received. */
  override _writev(pieces: { chunk: Buffer | string; encoding: BufferEncoding }[], done: () => void): void {
    this.#socket.cork();
    for (const [index, { chunk, encoding }] of pieces.entries()) {
      const data = this.#reader ? chunk : this.#beginRequest(chunk);
      this.#socket.write(data, encoding, index === pieces.length - 1 ? () => done() : undefined);
    }
    this.#socket.uncork();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#isOver = true;
    this.#socket.destroy();
    done(error);
  }

  /** undici writes the head of a request as one string. */
  #beginRequest(head: Buffer | string): Buffer | string {
    this.#socket.setTimeout(this.#options.silenceTimeoutMs);
    this.#reader = new ResponseReader({
      head: (response, keepsConnection) => this.push(packHead(response, keepsConnection), 'latin1'),
      data: (bytes) => this.push(Buffer.concat([Buffer.from(`${bytes.length.toString(16)}\r\n`), bytes, LINE_END])),
      end: () => this.push('0\r\n\r\n', 'latin1'),
    });
    return typeof head === 'string' ? this.#options.rewriteHead(head) : head;
  }

  /** Bytes that answer no request could be taken for the answer to the next one, so they end the connection. */
  #take(bytes: Buffer): void {
    this.#hasReceived = true;
    const extraBytes = this.#reader?.read(bytes) ?? bytes.length;
    if (this.#reader?.isDone) {
      this.#reader = undefined;
      this.#socket.setTimeout(0);
    }
    if (extraBytes > 0) this.#hangUp();
  }

  #takeEnd(): void {
    this.#reader?.close();
    this.#hangUp();
  }

  #guard(step: () => void): void {
    try {
      if (!this.#isOver) step();
    } catch (error) {
      this.#hangUp(error as Error);
    }
  }

  #hangUp(error?: Error): void {
    if (this.#isOver) return;
    this.#isOver = true;
    this.#socket.destroy();
    if (error) this.prependOnceListener('end', () => this.destroy(error));
    this.push(null);
  }
}

const LINE_END = Buffer.from('\r\n');

function packHead(head: ResponseHead, keepsConnection: boolean): string {
  const [idleLimit] = /timeout=\d{1,9}/.exec(valuesOf(head, 'keep-alive').join()) ?? [];
  const lines = [
    'HTTP/1.1 200 OK',
    `${HEAD}: ${Buffer.from(JSON.stringify(head), 'latin1').toString('base64')}`,
    'transfer-encoding: chunked',
    ...(keepsConnection ? [] : ['connection: close']),
    ...(idleLimit ? [`keep-alive: ${idleLimit}`] : []),
  ];
  return `${lines.join('\r\n')}\r\n\r\n`;
}
