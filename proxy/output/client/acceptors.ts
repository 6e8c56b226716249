import { spawn } from 'node:child_process';
import { createServer, type Server } from 'node:net';
import { messageOf } from '../../../common/errors.js';
import type { Logger } from '../../../common/logger.js';
import { BACKLOG } from '../../listen.js';

const COPIES = 32;
/** A server that has had fewer connections than this has no use for copies. */
const CONNECTIONS_FIRST = 32;
/** Node has no `dup`, but a handle that is sent to another process and back is a copy. */
const ECHO = `process.once('message', (copies, handle) => {
  for (let count = 0; count < copies; count++) process.send('copy', handle);
  process.on('message', () => {});
})`;

/**
 * Node accepts one connection for each listening handle in a turn of its event loop. A busy sidecar has few turns, so
 * callers would queue in the kernel for many seconds, where they can be neither seen nor refused. This listens on copies
 * of a server's handle too, and hands the server what they accept.
 */
export class Acceptors {
  readonly #server: Server;
  readonly #logger: Logger;
  readonly #copies: Server[] = [];
  #stopCopying?: () => void;

  constructor(server: Server, logger: Logger) {
    this.#server = server;
    this.#logger = logger;
    let connections = 0;
    const count = () => {
      if (++connections < CONNECTIONS_FIRST) return;
      server.off('connection', count);
      try {
        this.#copy();
      } catch (error) {
        this.#warn(error);
      }
    };
    server.on('connection', count);
  }

  get count(): number {
    return this.#copies.length;
  }

  /** Stops accepting at once, and resolves when the connections that came through the copies have ended. */
  async close(): Promise<void> {
    this.#stopCopying?.();
    await Promise.all(this.#copies.splice(0).map((copy) => new Promise((resolve) => copy.close(resolve))));
  }

  #copy(): void {
    const server = this.#server;
    const child = spawn(process.execPath, ['-e', ECHO], { stdio: ['ignore', 'ignore', 'ignore', 'ipc'], env: {} });
    this.#stopCopying = () => child.kill();
    child.on('error', (error) => this.#warn(error));
    child.on('message', (_, handle) => {
      if (!handle) return;
      if (!server.listening) return void (handle as Server).close();
      const copy = createServer({ allowHalfOpen: true, noDelay: true }, (socket) => server.emit('connection', socket));
      this.#copies.push(copy.on('error', (error) => this.#warn(error)).listen(handle, BACKLOG));
      if (this.#copies.length === COPIES) child.kill();
    });
    // Given the server itself, the other process would begin to accept its connections.
    child.send(COPIES, (server as unknown as { _handle: Server })._handle);
  }

  #warn(error: unknown): void {
    this.#logger.warn({ reason: messageOf(error) }, 'the gateway may be slow to accept connections under load');
  }
}
