export const PEER_FORMAT = 1;

export const FRAME_KINDS = ['hello', 'proof', 'heartbeat', 'message'] as const;
export type FrameKind = (typeof FRAME_KINDS)[number];

export interface Frame {
  kind: FrameKind;
  /** Rises with each message that a process sends; 0 in other frames. */
  serial: number;
  payload: Buffer;
}

/** Format (1 byte), kind (1), payload length (4), serial (6). */
const HEADER_BYTES = 12;

export function encodeHeader({ kind, serial, payload }: Frame): Buffer {
  const header = Buffer.allocUnsafe(HEADER_BYTES);
  header.writeUInt8(PEER_FORMAT, 0);
  header.writeUInt8(FRAME_KINDS.indexOf(kind), 1);
  header.writeUInt32BE(payload.length, 2);
  header.writeUIntBE(serial, 6, 6);
  return header;
}

/** Cuts a byte stream into frames. A frame's bytes are joined once, however many chunks bring them. */
export class FrameReader {
  #chunks: Buffer[] = [];
  #heldBytes = 0;
  #neededBytes = HEADER_BYTES;

  constructor(public maxPayloadBytes: number) {}

  push(chunk: Buffer): void {
    this.#chunks.push(chunk);
    this.#heldBytes += chunk.length;
  }

  /** Throws on a bad header, before any of its payload is awaited. */
  next(): Frame | undefined {
    if (this.#heldBytes < this.#neededBytes) return undefined;
    const [only] = this.#chunks;
    const bytes = only && this.#chunks.length === 1 ? only : Buffer.concat(this.#chunks);
    this.#chunks = [bytes];

    const format = bytes.readUInt8(0);
    if (format !== PEER_FORMAT) throw new Error(`it speaks format ${format}, not ${PEER_FORMAT}, or only one uses TLS`);
    const kind = FRAME_KINDS[bytes.readUInt8(1)];
    if (!kind) throw new Error('it sent a frame of an unknown kind');
    const payloadBytes = bytes.readUInt32BE(2);
    if (payloadBytes > this.maxPayloadBytes) throw new Error(`it sent a frame of ${payloadBytes} bytes`);

    const end = HEADER_BYTES + payloadBytes;
    this.#neededBytes = bytes.length < end ? end : HEADER_BYTES;
    if (bytes.length < end) return undefined;
    this.#chunks = bytes.length > end ? [bytes.subarray(end)] : [];
    this.#heldBytes -= end;
    return { kind, serial: bytes.readUIntBE(6, 6), payload: bytes.subarray(HEADER_BYTES, end) };
  }
}
