import { connect, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { WrongReply } from './client.js';
import type { Sample } from './load.js';
import { CONTENT_TYPE, readItem, writeItem } from './messages.js';

const TICK_MS = 5;
const TEXT = 'x'.repeat(1000);

/** A service that answers `start` with the text that it was sent, and this ending. */
export interface FloodTarget {
  service: string;
  ending: string;
}

export interface FloodSample extends Sample {
  /** With 503 and Retry-After. */
  isRefused: boolean;
}

interface Response {
  head: string;
  body: string;
}

/**
 * Sends requests on a fixed schedule, over plain sockets that it keeps. It shares the processors with the group, and an
 * HTTP client would cost as much as the refusals that it measures. Times count from when a request was due.
 */
export async function flood(origin: string, target: FloodTarget, perSecond: number, durationMs: number) {
  const { hostname, port, host } = new URL(origin);
  const idle: Connection[] = [];
  const startedAt = performance.now();
  const run = Date.now().toString(36);

  const ask = async (index: number): Promise<FloodSample> => {
    const [id, startMs] = [`${run}-${index}`, (index * 1000) / perSecond];
    const body = writeItem('start', { id, text: TEXT });
    const headers = `host: ${host}\r\ncontent-type: ${CONTENT_TYPE}\r\nsoapaction: "start"\r\ncontent-length: ${body.length}`;
    const connection = idle.pop() ?? new Connection(connect({ host: hostname, port: Number(port), noDelay: true }));
    const response = await connection.ask(
      `POST /ode/processes/${target.service} HTTP/1.1\r\n${headers}\r\n\r\n${body}`,
    );
    const durationMs = performance.now() - startedAt - startMs;
    if (response && !/^connection: close/im.test(response.head)) idle.push(connection);
    else connection.close();
    const failed = !response?.head.startsWith('HTTP/1.1 200');
    const reply = response && !failed ? readItem(response.body) : undefined;
    if (reply && (reply.id !== id || reply.text !== TEXT + target.ending))
      throw new WrongReply(`${target.service} gave a wrong reply to ${id}.`);
    return { startMs, durationMs, failed, isRefused: /^HTTP\/1.1 503.*^retry-after:/ims.test(response?.head ?? '') };
  };

  const samples: Promise<FloodSample>[] = [];
  for (let passedMs = 0; passedMs < durationMs; passedMs = performance.now() - startedAt) {
    while (samples.length <= (passedMs * perSecond) / 1000) {
      const sample = ask(samples.length);
      sample.catch(() => undefined);
      samples.push(sample);
    }
    await sleep(TICK_MS);
  }
  return Promise.all(samples).finally(() => idle.forEach((connection) => connection.close()));
}

/** One request at a time. It reads only what a gateway writes: a response with a Content-Length. */
class Connection {
  readonly #socket: Socket;
  #received = '';
  #settle?: (response?: Response) => void;

  constructor(socket: Socket) {
    this.#socket = socket;
    socket.on('data', (data: Buffer) => this.#read(data));
    socket.on('error', () => undefined).on('close', () => this.#settle?.());
  }

  /** Nothing when the connection broke. */
  ask(request: string): Promise<Response | undefined> {
    return new Promise((resolve) => {
      this.#settle = resolve;
      if (this.#socket.destroyed) resolve(undefined);
      else this.#socket.write(request, 'latin1');
    });
  }

  close(): void {
    this.#socket.destroy();
  }

  #read(data: Buffer): void {
    this.#received += data.toString('latin1');
    const headEnd = this.#received.indexOf('\r\n\r\n');
    if (headEnd === -1) return;
    const [head, body] = [this.#received.slice(0, headEnd), this.#received.slice(headEnd + 4)];
    if (body.length < Number(/^content-length: (\d+)/im.exec(head)?.[1])) return;
    this.#received = '';
    this.#settle?.({ head, body });
  }
}
