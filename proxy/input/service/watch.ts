import { connect, type Socket } from 'node:net';

const LOOK_MS = 250;

export interface WatchListener {
  up(): void;
  /** Said at each look that finds nothing listening: whatever listens next is a new process. */
  absent(): void;
  down(cause: 'gone' | 'hung'): void;
}

/**
 * Notices that a service has died, however quickly it is back and whatever routes it has. It always holds an idle
 * connection, which the system closes with the process. The next is opened before the last is closed, so there is no
 * gap, and none lives long enough for the service to close it for being idle.
 */
export class ServiceWatch {
  readonly #url: URL;
  readonly #timeoutMs: number;
  readonly #isHealthy: (() => Promise<boolean>) | undefined;
  readonly #listener: WatchListener;
  #held?: Socket;
  #isUp = false;
  #isClosed = false;
  #isCheckingHealth = false;
  #timer?: NodeJS.Timeout;
  #looking = Promise.resolve();

  constructor(url: URL, timeoutMs: number, isHealthy: (() => Promise<boolean>) | undefined, listener: WatchListener) {
    this.#url = url;
    this.#timeoutMs = timeoutMs;
    this.#isHealthy = isHealthy;
    this.#listener = listener;
  }

  /** Resolves after a look that began after this call. The looks go on from there. */
  look(): Promise<void> {
    return (this.#looking = this.#looking.then(async () => {
      clearTimeout(this.#timer);
      if (this.#isClosed) return;
      await this.#renew();
      if (!this.#isClosed) this.#timer = setTimeout(() => void this.look(), LOOK_MS);
    }));
  }

  /** The service counts as down until the next look finds it. */
  suspect(cause: 'gone' | 'hung'): void {
    if (!this.#isUp || this.#isClosed) return;
    this.#isUp = false;
    this.#listener.down(cause);
  }

  close(): void {
    this.#isClosed = true;
    clearTimeout(this.#timer);
    this.#hold(undefined);
  }

  async #renew(): Promise<void> {
    const socket = await this.#open();
    if (socket instanceof Error) {
      this.#hold(undefined);
      this.suspect(socket.code === 'ETIMEDOUT' ? 'hung' : 'gone');
      if (socket.code === 'ECONNREFUSED') this.#listener.absent();
    } else if (this.#isClosed) socket.destroy();
    else {
      this.#hold(socket);
      void this.#checkHealth();
    }
  }

  /** Beside the looks, since a slow answer must not leave the held connection idle. */
  async #checkHealth(): Promise<void> {
    if (this.#isCheckingHealth) return;
    this.#isCheckingHealth = true;
    const isHealthy = this.#isHealthy ? await this.#isHealthy() : true;
    this.#isCheckingHealth = false;
    if (!isHealthy) this.suspect('gone');
    else if (!this.#isUp && this.#held) {
      this.#isUp = true;
      this.#listener.up();
    }
  }

  #hold(socket: Socket | undefined): void {
    const last = this.#held;
    this.#held = socket;
    // A dead peer's close may still be unread, so the last connection gets one more turn of the event loop.
    setImmediate(() => last?.removeAllListeners('end').removeAllListeners('error').on('error', noop).destroy());
    const broke = () => {
      if (this.#held === socket) this.#held = undefined;
      this.suspect('gone');
      void this.look();
    };
    socket?.once('end', broke).on('error', broke).resume();
  }

  #open(): Promise<Socket | NodeJS.ErrnoException> {
    const { hostname, port, protocol } = this.#url;
    return new Promise((resolve) => {
      const socket = connect(Number(port || (protocol === 'https:' ? 443 : 80)), hostname.replace(/^\[|\]$/g, ''));
      const timer = setTimeout(
        () => socket.destroy(Object.assign(new Error('no connection'), { code: 'ETIMEDOUT' })),
        this.#timeoutMs,
      );
      const settle = (result: Socket | Error) => {
        clearTimeout(timer);
        resolve(result);
      };
      socket.once('connect', () => settle(socket)).on('error', settle);
    });
  }
}

function noop(): void {}
