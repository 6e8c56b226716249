import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import { messageOf } from '../../common/errors.js';
import { encodeHeader, FrameReader, type Frame } from './frames.js';
import { Handshake, type HandshakeOptions, type Identity } from './handshake.js';

export const MAX_MESSAGE_BYTES = 16 * 1024 * 1024;
const MAX_HANDSHAKE_FRAME_BYTES = 512;
const MAX_UNSENT_BYTES = 32 * 1024 * 1024;
const TICK_MS = 500;
/** Counted in ticks and not in time, so that a pause of this process is not held against the peer. */
const HANDSHAKE_TICKS = 6;
const SILENT_TICKS = 10;
/** Two sidecars never read their files at the same moment. */
const UNSHARED_TICKS = 6;
const NOTHING = Buffer.alloc(0);

export interface LinkEvents {
  proven(link: Link, peer: Identity): void;
  message(peer: Identity, serial: number, message: Buffer): void;
  closed(link: Link, reason: string): void;
}

/** One connection to another sidecar. Nothing but the handshake passes until both sides are proven. */
export class Link {
  peer?: Identity;
  readonly remoteAddress: string | undefined;
  readonly #socket: Socket;
  readonly #events: LinkEvents;
  readonly #frames = new FrameReader(MAX_HANDSHAKE_FRAME_BYTES);
  readonly #handshake: Handshake;
  readonly #ticker = setInterval(() => this.#tick(), TICK_MS);
  #silentTicks = 0;
  #unsharedTicks = 0;
  #isClosed = false;

  constructor(socket: Socket, options: Omit<HandshakeOptions, 'channel' | 'send'>, events: LinkEvents) {
    this.#socket = socket;
    this.#events = events;
    this.remoteAddress = socket.remoteAddress;
    socket.setNoDelay(true);
    socket.on('data', (chunk: Buffer) => this.#receive(chunk));
    socket.on('error', (error) => this.close(error.message));
    socket.on('close', () => this.close('it closed the connection'));
    let channel: Buffer | undefined;
    this.#handshake = new Handshake({
      ...options,
      // Kept, since a socket that has just broken can give it no more.
      channel: () =>
        (channel ??=
          socket instanceof TLSSocket ? socket.exportKeyingMaterial(32, 'EXPORTER-lockstep', NOTHING) : NOTHING),
      send: (kind, payload) => this.send({ kind, serial: 0, payload }),
    });
  }

  /** The frames of one turn of the event loop leave in one write. */
  send(frame: Frame): void {
    const socket = this.#socket;
    if (this.#isClosed || socket.writableLength > MAX_UNSENT_BYTES) return;
    if (!socket.writableCorked) {
      socket.cork();
      process.nextTick(() => socket.uncork());
    }
    socket.write(encodeHeader(frame));
    if (frame.payload.length > 0) socket.write(frame.payload);
  }

  close(reason: string): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    clearInterval(this.#ticker);
    // What was sent in this turn, such as a leader's last words, is still handed to the kernel.
    this.#socket.uncork();
    this.#socket.destroy();
    this.#events.closed(this, reason);
  }

  #receive(chunk: Buffer): void {
    if (this.peer) this.#silentTicks = 0;
    this.#frames.push(chunk);
    while (!this.#isClosed) {
      let frame, proven;
      try {
        frame = this.#frames.next();
        if (!frame) return;
        if (!this.peer) proven = this.#handshake.take(frame);
      } catch (error) {
        return this.close(messageOf(error));
      }
      if (proven) this.#trust(proven);
      else if (this.peer && frame.kind === 'message') this.#events.message(this.peer, frame.serial, frame.payload);
      else if (this.peer && frame.kind === 'heartbeat' && frame.payload.length > 0)
        this.#handshake.takeProofs(frame.payload);
    }
  }

  #trust(peer: Identity): void {
    this.peer = peer;
    this.#silentTicks = 0;
    this.#frames.maxPayloadBytes = MAX_MESSAGE_BYTES;
    this.#events.proven(this, peer);
  }

  #tick(): void {
    this.#silentTicks += 1;
    if (!this.peer) {
      if (this.#silentTicks > HANDSHAKE_TICKS) this.close('it did not finish the handshake in time');
    } else if (this.#silentTicks > SILENT_TICKS) this.close('it fell silent');
    else this.#beat();
  }

  /** The first release ignores what a heartbeat frame holds. */
  #beat(): void {
    this.send({ kind: 'heartbeat', serial: 0, payload: this.#handshake.newProofs() ?? NOTHING });
    this.#unsharedTicks = this.#handshake.sharesSecret ? 0 : this.#unsharedTicks + 1;
    if (this.#unsharedTicks > UNSHARED_TICKS) this.close('it no longer has any peer.secret of this sidecar');
  }
}
