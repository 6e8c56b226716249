import { randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { LockstepError, messageOf } from '../../common/errors.js';
import type { Logger } from '../../common/logger.js';
import { errorOf, type Bookmark } from '../bookmark.js';
import type { Log, LogReader } from '../ports.js';
import { isKeyError, NO_KEY, requireKey, type Keyring } from '../sealing/keyring.js';
import type { LogKeys } from '../sealing/log-keys.js';
import { Connection, isRefusal, unless } from './connection.js';
import { compareWithLog } from './incarnation.js';
import { createLog, encodeHead, firstHead, groupPath, Layout, readHead } from './layout.js';
import { forged, LogSeal, sealedHead, type SealedPlace } from './log-seal.js';
import { Tail } from './tail.js';
import { truncate } from './truncate.js';
import { Writer } from './writer.js';

export const MAX_RECORD_BYTES = 900 * 1024;
const ENSEMBLE_PATIENCE_MS = 1500;
const FIRST_BACKOFF_MS = 25;
const MAX_BACKOFF_MS = 500;
const UNUSABLE_BACKOFF_MS = 2000;

export interface LogOptions {
  servers: string[];
  root: string;
  group: string;
  /** `user:password`. */
  auth?: string;
  sessionTimeoutMs: number;
  /** For a new log. An existing one keeps its own. */
  segmentSize?: number;
  /** A new log is sealed with the first of them. An existing one says which it needs. */
  keys?: Keyring;
  /** This sidecar has seen the log sealed before, so one in clear is forged. */
  wasSealed?: boolean;
  /**
   * Told of what only an operator can mend: `missing-key`, `wrong-key`, and the codes that begin with `log-`.
   * The log stays disconnected and keeps looking, so it comes back by itself once that is done.
   */
  onUnusable?: (error: LockstepError) => void;
}

export interface SealableLog extends Log {
  /** As last read. Absent while the log is in clear. */
  readonly keys: LogKeys | undefined;
  /** Makes every sidecar write with this key. This and the next do nothing if `keys` is out of date. */
  switchTo(key: string): Promise<void>;
  /** Notes that no record from the present end on has the previous key. */
  closePrevious(): Promise<void>;
}

/** The group's node as it was last read. */
interface KnownHead {
  seal: LogSeal;
  version: number;
}

interface Session {
  head: KnownHead;
  connection: Connection;
  layout: Layout;
  writer: Writer;
  tail?: Tail;
}

/** Returns at once. It connects in the background, and again whenever the connection ends. */
export function openLog(options: LogOptions, logger: Logger): SealableLog {
  return new ZooKeeperLog(options, logger);
}

class ZooKeeperLog implements SealableLog {
  joined: Log['joined'];
  problem: Log['problem'];
  keys: LogKeys | undefined;
  readonly #options: LogOptions;
  readonly #logger: Logger;
  readonly #path: string;
  readonly #place: SealedPlace;
  readonly #closing = new AbortController();
  readonly #running: Promise<void>;
  #reader?: LogReader;
  #connection?: Connection;
  #session?: Session;
  #problem = new LockstepError('zookeeper-unreachable', 'Not connected to ZooKeeper yet.');

  constructor(options: LogOptions, logger: Logger) {
    this.#options = options;
    this.#logger = logger;
    this.#path = groupPath(options.root, options.group);
    this.#place = { path: this.#path, group: options.group, keys: options.keys };
    this.#running = this.#stayConnected();
  }

  get connected(): boolean {
    return this.#session?.connection.isOpen ?? false;
  }

  async append(record: Buffer): Promise<number> {
    if (record.length > MAX_RECORD_BYTES) {
      throw new LockstepError(
        'record-too-large',
        `A log record of ${record.length} bytes is over ${MAX_RECORD_BYTES}.`,
      );
    }
    if (!this.#session) throw this.#problem;
    return this.#session.writer.append(this.#session.head.seal.seal(record));
  }

  async switchTo(key: string): Promise<void> {
    const head = this.#session?.head;
    if (!head || head.seal.keys?.previous !== undefined) return;
    await this.#writeKeys(head, { key, previous: head.seal.keys?.key ?? NO_KEY });
  }

  async closePrevious(): Promise<void> {
    if (!this.#session) return;
    const { connection, layout } = this.#session;
    const head = { ...this.#session.head };
    const { keys } = head.seal;
    if (keys?.previous === undefined || keys.previousBefore !== undefined) return;
    await connection.sync();
    await this.#writeKeys(head, { ...keys, previousBefore: (await layout.measure(connection)).end });
  }

  follow(reader: LogReader): void {
    this.#reader = reader;
    // A session is checked against the reader's position as it begins, so one that began earlier is begun again.
    this.#session?.connection.close();
  }

  hurry(): void {
    this.#session?.tail?.hurry();
  }

  async truncate(position: number): Promise<void> {
    if (!this.#session) throw this.#problem;
    await truncate(this.#session.connection, this.#session.layout, position);
  }

  async close(): Promise<void> {
    this.#closing.abort();
    this.#connection?.close();
    await this.#running;
  }

  async #stayConnected(): Promise<void> {
    const { servers } = this.#options;
    const { signal } = this.#closing;
    let failures = 0;
    for (let turn = randomInt(servers.length); !signal.aborted; turn += 1) {
      const rounds = Math.floor(failures / servers.length);
      const server = servers[turn % servers.length] ?? '';
      const connection = new Connection({ ...this.#options, server, patienceMs: this.#patienceMs(rounds) });
      this.#connection = connection;
      let backoffMs = Math.min(MAX_BACKOFF_MS, FIRST_BACKOFF_MS * 2 ** rounds);
      try {
        await this.#serve(connection, server);
      } catch (error) {
        if (!signal.aborted && this.#report(error, failures) === 'unusable') backoffMs = UNUSABLE_BACKOFF_MS;
      }
      failures = this.#session ? 0 : failures + 1;
      this.#session = undefined;
      connection.close();
      await sleep(backoffMs, undefined, { signal }).catch(() => {});
    }
  }

  /** Short while another server may do better; longer once all have failed, since the ensemble may only be slow. */
  #patienceMs(failedRounds: number): number {
    const { servers, sessionTimeoutMs } = this.#options;
    return Math.min(sessionTimeoutMs, servers.length > 1 ? ENSEMBLE_PATIENCE_MS * 2 ** failedRounds : Infinity);
  }

  async #serve(connection: Connection, server: string): Promise<never> {
    await connection.open();
    const reader = this.#reader;
    await this.#findLog(connection, reader?.bookmark() ?? { position: 0 });
    const { head, fault } = await this.#followHead(connection);
    const { segmentSize, incarnation } = head.seal.head;
    const layout = new Layout(this.#path, segmentSize);
    if (reader) await this.#requireReadable(connection, layout, head.seal, reader.next());
    const segments = await layout.segments(connection);
    if (this.#options.auth) {
      // A group that began without credentials is closed from the first time it is given some.
      const paths = [this.#path, ...segments.map((segment) => layout.segmentPath(segment))];
      await Promise.all(paths.map((path) => unless(connection.protect(path), 'no-node')));
    }
    if (reader !== this.#reader) connection.close();
    if (!connection.isOpen) throw await connection.ended;
    this.problem = undefined;
    if (reader) this.joined = { incarnation: incarnation?.id };
    const tail = reader && new Tail(connection, layout, reader, (position, stored) => head.seal.open(position, stored));
    this.#session = { head, connection, layout, tail, writer: new Writer(connection, layout, Math.max(...segments)) };
    this.#logger.info({ server }, 'connected to ZooKeeper');
    throw await Promise.race([fault, tail?.run() ?? connection.ended]);
  }

  /** Keeps `head` up to date for as long as the connection lasts. `fault` is what made the log unusable meanwhile. */
  async #followHead(connection: Connection): Promise<{ head: Readonly<KnownHead>; fault: Promise<unknown> }> {
    const read = async (): Promise<KnownHead> => {
      const { head, version } = await readHead(connection, this.#path, { watch: true });
      const seal = new LogSeal(head, this.#place);
      if (!seal.keys && (this.keys || this.#options.wasSealed))
        throw forged(this.#path, 'it was encrypted, and its node now says that it is not');
      this.keys = seal.keys;
      return { seal, version };
    };
    const known = read();
    const fault = new Promise((resolve) => {
      connection.onChange = (path) => {
        this.#session?.tail?.changed(path);
        if (path === this.#path) Promise.all([known, read()]).then(([head, now]) => Object.assign(head, now), resolve);
      };
    });
    return { head: await known, fault };
  }

  /** A session that is bound to end at its first record is not begun, so that nothing is written in it. */
  async #requireReadable(connection: Connection, layout: Layout, seal: LogSeal, position: number): Promise<void> {
    if (!seal.keys || position < seal.head.first) return;
    const next = await unless(connection.read(layout.recordPath(position)), 'no-node');
    if (next) seal.open(position, next.data);
  }

  async #writeKeys({ seal, version }: KnownHead, { key, ...earlier }: LogKeys): Promise<void> {
    if (!this.#session) throw this.#problem;
    const { group, keys } = this.#options;
    const head = sealedHead(seal.head, group, requireKey(keys, key, 'The log'), earlier);
    await unless(this.#session.connection.write(this.#path, encodeHead(head), version), 'bad-version');
  }

  /** The reader's records were committed before this is called, so after the sync no server may lack them. */
  async #findLog(connection: Connection, bookmark: Bookmark): Promise<void> {
    await connection.sync();
    const misfit = await compareWithLog(connection, this.#place, bookmark);
    if (misfit) throw errorOf(misfit, this.#path);
    if (bookmark.position > 0 || (await connection.stat(this.#path))) return;
    const { segmentSize, group, keys } = this.#options;
    const head = firstHead(segmentSize);
    await createLog(connection, this.#path, keys ? sealedHead(head, group, keys.first) : head);
  }

  #report(error: unknown, earlierFailures: number): 'unusable' | 'passing' {
    if (isRefusal(error, 'no-auth')) {
      const message = `ZooKeeper denies access to ${this.#path}. Set zookeeper.auth to the group's user:password.`;
      this.#problem = new LockstepError('log-forbidden', message);
    } else if (isKeyError(error) || (error instanceof LockstepError && error.code.startsWith('log-'))) {
      this.#problem = error;
    } else {
      this.#problem = new LockstepError('zookeeper-unreachable', messageOf(error), { cause: error });
      this.#logger[earlierFailures === 0 ? 'warn' : 'debug'](
        { reason: messageOf(error) },
        'not connected to ZooKeeper',
      );
      return 'passing';
    }
    const isNews = this.problem?.code !== this.#problem.code;
    this.problem = { code: this.#problem.code, message: this.#problem.message };
    this.joined = undefined;
    if (isNews) {
      this.#logger.error({ code: this.#problem.code }, this.#problem.message);
      this.#options.onUnusable?.(this.#problem);
    }
    return 'unusable';
  }
}
