import { createInflateRaw } from 'node:zlib';
import { LockstepError } from '../../../common/errors.js';
import { decompress } from '../../../common/soap/unpack.js';

/** The layout of RFC 1952. */
const GZIP = { headerBytes: 10, flagsAt: 3, headerCheck: 2, extra: 4, name: 8, comment: 16, trailerBytes: 8 };

/** As in ODE, the compressed data may end early, and other bytes may follow it. A wrong checksum is still refused. */
export async function decompressAnswer(body: Buffer, coding: string | undefined, maxBytes: number): Promise<Buffer> {
  const undo = (bytes: Buffer) => decompress(bytes, coding, maxBytes, { mayBreakOff: true });
  try {
    return await undo(body);
  } catch (error) {
    const isMalformed = error instanceof LockstepError && error.code === 'malformed-compression';
    const end = isMalformed ? await gzipEnd(body, maxBytes).catch(() => body.length) : body.length;
    if (end >= body.length) throw error;
    return undo(body.subarray(0, end));
  }
}

/** Only inflating the data shows where it ends. */
async function gzipEnd(body: Buffer, maxBytes: number): Promise<number> {
  const flags = body.readUInt8(GZIP.flagsAt);
  let start = GZIP.headerBytes;
  if (flags & GZIP.extra) start += 2 + body.readUInt16LE(start);
  for (const text of [GZIP.name, GZIP.comment]) if (flags & text) start = body.indexOf(0, start) + 1;
  if (flags & GZIP.headerCheck) start += 2;
  const inflater = createInflateRaw().end(body.subarray(start));
  let sizeBytes = 0;
  for await (const piece of inflater) if ((sizeBytes += (piece as Buffer).length) > maxBytes) return body.length;
  return start + inflater.bytesWritten + GZIP.trailerBytes;
}
