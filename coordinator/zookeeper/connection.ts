/**
 * The only file that touches node-zookeeper-client, and the home of every workaround for it.
 *
 * Most of the library's faults lie in how it reconnects: it keeps half a frame, re-registers watches behind queued
 * requests, and never calls back what it queued. Lockstep owns no ephemeral node, so a session is worth nothing to
 * it. A `Connection` is therefore one socket to one server with a session of its own, and it never reconnects.
 */
import type { Socket } from 'node:net';
import zookeeper from 'node-zookeeper-client';
import type { ZooKeeperRefusal } from '../../common/error-codes.js';
import { LockstepError, messageOf } from '../../common/errors.js';

const TICK_MS = 250;
/** The server drops the connection a little short of 1 MiB, where the library's own guard still lets a request by. */
const MAX_REQUEST_BYTES = 1_000_000;
const BYTES_PER_OPERATION = 200;
/** The library throws when its request counter reaches 2^31. */
const MAX_REQUESTS = 2 ** 30;

const REFUSALS = new Map<number, ZooKeeperRefusal>([
  [-101, 'no-node'],
  [-102, 'no-auth'],
  [-103, 'bad-version'],
  [-110, 'node-exists'],
  [-111, 'not-empty'],
  [-125, 'quota-exceeded'],
]);
const CONNECTION_LOSS = -4;

export type Operation =
  | { kind: 'create'; path: string; data?: Buffer }
  | { kind: 'check'; path: string; version?: number }
  | { kind: 'remove'; path: string };

export interface ConnectionOptions {
  server: string;
  auth?: string;
  sessionTimeoutMs: number;
  /** How long the server may leave the handshake or a request unanswered. */
  patienceMs: number;
}

interface ConnectionManager {
  socket: Socket;
  xid: number;
  connectTimeoutHandler?: NodeJS.Timeout;
  connect(): void;
  findNextServer(use: (server: { host: string; port: number }) => void): void;
  onSocketData(data: Buffer): void;
}
type Failure = Error | zookeeper.Exception | null | undefined;
type Done<T> = (failure: Failure, value: T) => void;

// The library throws, from inside its socket handler, on any error code newer than itself.
const exceptions = zookeeper.Exception as unknown as { create: (code: number, path?: string) => object };
const createKnownException = exceptions.create;
exceptions.create = (code, path) => {
  try {
    return createKnownException(code, path);
  } catch {
    return { code };
  }
};

export function isRefusal(error: unknown, ...refusals: ZooKeeperRefusal[]): boolean {
  return error instanceof LockstepError && refusals.some((refusal) => error.code === `zookeeper-${refusal}`);
}

/** Resolves with nothing where ZooKeeper refused for one of these reasons. */
export async function unless<T>(request: Promise<T>, ...refusals: ZooKeeperRefusal[]): Promise<T | undefined> {
  try {
    return await request;
  } catch (error) {
    if (isRefusal(error, ...refusals)) return undefined;
    throw error;
  }
}

/** With the scheme `auth`, the server fills in this session's identity, by whichever digest it is set up with. */
function aclOf(auth: string | undefined): zookeeper.ACL[] {
  const id = auth ? new zookeeper.Id('auth', '') : new zookeeper.Id('world', 'anyone');
  return [new zookeeper.ACL(zookeeper.Permission.ALL, id)];
}

export class Connection {
  readonly #options: ConnectionOptions;
  /** Resolves with the reason once the connection is of no more use. */
  readonly ended: Promise<LockstepError>;
  /** Told the path of each watch that fires. */
  onChange: (path: string) => void = () => {};

  readonly #client: zookeeper.Client;
  readonly #manager: ConnectionManager;
  readonly #acl: zookeeper.ACL[];
  readonly #ticker = setInterval(() => this.#tick(), TICK_MS);
  readonly #pending = new Set<(error: LockstepError) => void>();
  /** One function for all watches, since the library keeps every distinct one that it is given. */
  readonly #watcher = (event: zookeeper.Event) => this.onChange(event.getPath());
  #announceEnd: (reason: LockstepError) => void = () => {};
  #endReason?: LockstepError;
  #silentTicks = 0;

  constructor(options: ConnectionOptions) {
    this.#options = options;
    this.ended = new Promise((resolve) => (this.#announceEnd = resolve));
    this.#acl = aclOf(options.auth);
    // A retry after a lost connection would create a sequential node twice.
    this.#client = zookeeper.createClient('unused', { sessionTimeout: options.sessionTimeoutMs, retries: 0 });
    this.#manager = (this.#client as unknown as { connectionManager: ConnectionManager }).connectionManager;
  }

  get isOpen(): boolean {
    return this.#endReason === undefined;
  }

  /** Nothing else may be asked until this resolves. */
  open(): Promise<void> {
    const client = this.#client;
    const manager = this.#manager;
    const options = this.#options;
    const { hostname, port } = new URL(`tcp://${options.server}`);
    manager.findNextServer = (use) => use({ host: hostname.replace(/^\[|\]$/g, ''), port: Number(port) });
    const read = manager.onSocketData.bind(manager);
    manager.onSocketData = (data) => {
      try {
        read(data);
      } catch (error) {
        this.#end(`its answer could not be read (${messageOf(error)})`);
      }
    };
    if (options.auth) client.addAuthInfo('digest', Buffer.from(options.auth));
    client.once('expired', () => this.#end('it refused the session'));
    client.once('authenticationFailed', () => this.#end('it refused the credentials'));
    return this.#request<void>('/', (done) => {
      client.once('connected', () => done(null));
      client.connect();
      manager.connect = () => {};
      manager.socket.prependListener('error', (error) => this.#end(error.message));
      manager.socket.prependListener('close', () => this.#end('it closed the connection'));
    });
  }

  /** Resolves with the new node's path. */
  create(path: string, data: Buffer, options: { sequential?: boolean; shared?: boolean } = {}): Promise<string> {
    const mode = options.sequential ? zookeeper.CreateMode.PERSISTENT_SEQUENTIAL : zookeeper.CreateMode.PERSISTENT;
    const acl = options.shared ? aclOf(undefined) : this.#acl;
    // The library silently drops data that is not a Buffer.
    const bytes = Buffer.from(data.buffer, data.byteOffset, data.byteLength);
    return this.#request(path, (done) => this.#client.create(path, bytes, acl, mode, done), data.length);
  }

  read(path: string, options: { watch?: boolean } = {}): Promise<{ data: Buffer; version: number }> {
    return this.#request(path, (done) => {
      const answer = (failure: Failure, data?: Buffer, stat?: zookeeper.Stat) =>
        done(failure, { data: data ?? Buffer.alloc(0), version: stat?.version ?? 0 });
      if (options.watch) this.#client.getData(path, this.#watcher, answer);
      else this.#client.getData(path, answer);
    });
  }

  async write(path: string, data: Buffer, version: number): Promise<void> {
    await this.#request(path, (done) => this.#client.setData(path, data, version, done), data.length);
  }

  /** Resolves with nothing when there is no such node. */
  stat(path: string, options: { watch?: boolean } = {}): Promise<zookeeper.Stat | undefined> {
    return this.#request(path, (done) => {
      const answer = (failure: Failure, stat: zookeeper.Stat | null) => done(failure, stat ?? undefined);
      if (options.watch) this.#client.exists(path, this.#watcher, answer);
      else this.#client.exists(path, answer);
    });
  }

  children(path: string): Promise<string[]> {
    return this.#request(path, (done) => this.#client.getChildren(path, done));
  }

  /** Closes a node to everyone without this connection's credentials. */
  async protect(path: string): Promise<void> {
    await this.#request(path, (done) => this.#client.setACL(path, this.#acl, -1, done));
  }

  /** All or nothing. */
  async multi(operations: Operation[]): Promise<void> {
    const transaction = this.#client.transaction();
    let sizeBytes = 0;
    for (const operation of operations) {
      sizeBytes += BYTES_PER_OPERATION + operation.path.length;
      if (operation.kind === 'create') {
        sizeBytes += operation.data?.length ?? 0;
        transaction.create(operation.path, operation.data, this.#acl);
      } else if (operation.kind === 'remove') {
        transaction.remove(operation.path, -1);
      } else {
        transaction.check(operation.path, -1);
        // Given to `check`, version 0 would become "any version".
        const added = (transaction as unknown as { ops: { version: number }[] }).ops.at(-1);
        if (added) added.version = operation.version ?? -1;
      }
    }
    await this.#request(operations[0]?.path ?? '/', (done) => transaction.commit(done), sizeBytes);
  }

  /**
   * Makes later reads see every write acknowledged so far, to anyone. The library has no `sync`, but any transaction
   * goes through the ensemble's leader and is answered only once this server has caught up with it.
   */
  async sync(): Promise<void> {
    await unless(this.multi([{ kind: 'check', path: '/' }]), 'no-auth');
  }

  close(): void {
    // The library would wait for an answer, for ever in a black hole. The request is written at once, which is enough.
    if (this.isOpen && this.#client.getState() === zookeeper.State.SYNC_CONNECTED) this.#client.close();
    this.#end('it was closed');
  }

  #request<T>(path: string, send: (done: Done<T>) => void, sizeBytes = 0): Promise<T> {
    if (this.#manager.xid >= MAX_REQUESTS) this.#end('its request counter ran out');
    if (this.#endReason) return Promise.reject(this.#endReason);
    if (sizeBytes + path.length > MAX_REQUEST_BYTES) {
      const message = `A request of ${sizeBytes} bytes for ${path} is more than ZooKeeper takes.`;
      return Promise.reject(new LockstepError('zookeeper-too-large', message));
    }
    return new Promise((resolve, reject) => {
      send((failure, value) => {
        this.#pending.delete(reject);
        this.#silentTicks = 0;
        if (failure) reject(this.#errorOf(failure, path));
        else resolve(value);
      });
      this.#pending.add(reject);
    });
  }

  #errorOf(failure: NonNullable<Failure>, path: string): LockstepError {
    const code = 'code' in failure ? failure.code : CONNECTION_LOSS;
    if (code === CONNECTION_LOSS) return this.#end('the connection was lost');
    const refusal: ZooKeeperRefusal = REFUSALS.get(code) ?? `error${code}`;
    return new LockstepError(`zookeeper-${refusal}`, `ZooKeeper refused a request for ${path}: ${refusal}.`);
  }

  /**
   * The library never notices a silent server, and stops its pings while notifications arrive. Silence is counted in
   * ticks and not in time, so that a pause of this process is not held against the server.
   */
  #tick(): void {
    this.#silentTicks += 1;
    if (this.#pending.size > 0) {
      const { patienceMs } = this.#options;
      if (this.#silentTicks * TICK_MS > patienceMs) this.#end(`it did not answer for ${patienceMs} ms`);
    } else if (this.#silentTicks > 1) {
      this.#silentTicks = 0;
      this.stat('/').catch(() => {});
    }
  }

  #end(why: string): LockstepError {
    if (this.#endReason) return this.#endReason;
    const reason = new LockstepError(
      'zookeeper-unreachable',
      `No link to ZooKeeper at ${this.#options.server}: ${why}.`,
    );
    this.#endReason = reason;
    clearInterval(this.#ticker);
    clearTimeout(this.#manager.connectTimeoutHandler);
    this.#manager.socket?.destroy();
    for (const reject of this.#pending) reject(reason);
    this.#pending.clear();
    this.#announceEnd(reason);
    return reason;
  }
}
