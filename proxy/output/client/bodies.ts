import type { IncomingMessage, ServerResponse } from 'node:http';
import { LockstepError } from '../../../common/errors.js';
import { tooLarge } from '../../../common/soap/limits.js';
import { refused } from './rejections.js';

/** A body must grow by this much in each period, so that a trickle cannot hold memory for long. */
const MIN_PROGRESS_BYTES = 1024;

const SMALL_BODY_BYTES = 64 * 1024;

export interface BodyLimits {
  maxPayloadBytes: number;
  maxBytesInFlight: number;
}

const ignore = () => undefined;

/** Reads request bodies within a bound on each, and on all that are being read together. */
export class BodyReader {
  readonly #patienceMs: number;
  #heldBytes = 0;
  #lastInLine: Promise<unknown> = Promise.resolve();

  constructor(patienceMs = 20_000) {
    this.#patienceMs = patienceMs;
  }

  /** What a request says it will send. Too much is refused before any of it is read. */
  declaredBytes({ headers }: IncomingMessage, { maxPayloadBytes }: BodyLimits): number {
    const sizeBytes = Number(headers['content-length'] ?? 0);
    if (sizeBytes > maxPayloadBytes) throw tooLarge(maxPayloadBytes);
    return sizeBytes;
  }

  /**
   * Runs `work` on a body that has been read. Decoding can take many times a body's size in memory, most of all when it
   * is compressed, so all but small plain bodies take turns, and count as held while they wait.
   */
  decode<T>({ headers }: IncomingMessage, body: Buffer, work: () => Promise<T>): Promise<T> {
    const mayGrow = headers['content-encoding'] !== undefined || /multipart/i.test(headers['content-type'] ?? '');
    if (body.length <= SMALL_BODY_BYTES && !mayGrow) return work();
    this.#heldBytes += body.length;
    const result = this.#lastInLine.then(work).finally(() => (this.#heldBytes -= body.length));
    this.#lastInLine = result.then(ignore, ignore);
    return result;
  }

  /** The body as it was sent. A client that waits for "100 Continue" gets it now. */
  read(request: IncomingMessage, response: ServerResponse, limits: BodyLimits): Promise<Buffer> {
    this.declaredBytes(request, limits);
    if (request.headers.expect !== undefined && request.httpVersion !== '1.0') response.writeContinue();
    return new Promise((resolve, reject) => {
      const chunks: Buffer[] = [];
      let sizeBytes = 0;
      let checkedBytes = 0;

      const finish = (error?: LockstepError) => {
        clearInterval(watch);
        request.off('data', take).off('end', finish).off('close', breakOff);
        this.#heldBytes -= sizeBytes;
        if (error) reject(error);
        else resolve(chunks.length === 1 ? chunks[0]! : Buffer.concat(chunks));
      };
      const take = (chunk: Buffer) => {
        chunks.push(chunk);
        sizeBytes += chunk.length;
        this.#heldBytes += chunk.length;
        if (sizeBytes > limits.maxPayloadBytes) finish(tooLarge(limits.maxPayloadBytes));
        else if (this.#heldBytes > Math.max(limits.maxBytesInFlight, sizeBytes)) finish(refused('overloaded'));
      };
      const breakOff = () =>
        finish(new LockstepError('incomplete-body', 'The connection closed before the body ended.'));
      const watch = setInterval(() => {
        if (sizeBytes - checkedBytes >= MIN_PROGRESS_BYTES) checkedBytes = sizeBytes;
        else
          finish(
            new LockstepError(
              'slow-body',
              `The body came too slowly: under ${MIN_PROGRESS_BYTES} bytes in ${this.#patienceMs} ms.`,
            ),
          );
      }, this.#patienceMs);

      request.on('data', take).on('end', finish).on('close', breakOff);
      if (request.destroyed) breakOff();
    });
  }
}
