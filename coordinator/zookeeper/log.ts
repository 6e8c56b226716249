import { randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { LockstepError, messageOf } from '../../common/errors.js';
import type { Logger } from '../../common/logger.js';
import { errorOf, type Bookmark } from '../bookmark.js';
import type { Log, LogReader } from '../ports.js';
import { Connection, isRefusal, unless } from './connection.js';
import { compareWithLog } from './incarnation.js';
import { createLog, firstHead, groupPath, Layout, readHead, type Head } from './layout.js';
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
  /**
   * Told of what only an operator can mend: `log-lost`, `log-replaced`, `log-diverged`, `log-format` or `log-forbidden`.
   * The log stays disconnected and keeps looking, so it comes back by itself once that is done.
   */
  onUnusable?: (error: LockstepError) => void;
}

interface Session {
  connection: Connection;
  layout: Layout;
  writer: Writer;
  tail?: Tail;
}

/** Returns at once. It connects in the background, and again whenever the connection ends. */
export function openLog(options: LogOptions, logger: Logger): Log {
  return new ZooKeeperLog(options, logger);
}

class ZooKeeperLog implements Log {
  joined: Log['joined'];
  problem: Log['problem'];
  readonly #options: LogOptions;
  readonly #logger: Logger;
  readonly #path: string;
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
    return this.#session.writer.append(record);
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
    const head = await this.#findLog(connection, reader?.bookmark() ?? { position: 0 });
    const layout = new Layout(this.#path, head.segmentSize);
    const segments = await layout.segments(connection);
    if (this.#options.auth) {
      // A group that began without credentials is closed from the first time it is given some.
      const paths = [this.#path, ...segments.map((segment) => layout.segmentPath(segment))];
      await Promise.all(paths.map((path) => unless(connection.protect(path), 'no-node')));
    }
    if (reader !== this.#reader) connection.close();
    if (!connection.isOpen) throw await connection.ended;
    this.problem = undefined;
    if (reader) this.joined = { incarnation: head.incarnation?.id };
    const tail = reader && new Tail(connection, layout, reader);
    this.#session = { connection, layout, tail, writer: new Writer(connection, layout, Math.max(...segments)) };
    this.#logger.info({ server }, 'connected to ZooKeeper');
    throw await (tail?.run() ?? connection.ended);
  }

  /** The reader's records were committed before this is called, so after the sync no server may lack them. */
  async #findLog(connection: Connection, bookmark: Bookmark): Promise<Head> {
    await connection.sync();
    const misfit = await compareWithLog(connection, this.#path, bookmark);
    if (misfit) throw errorOf(misfit, this.#path);
    if (bookmark.position === 0 && !(await connection.stat(this.#path)))
      await createLog(connection, this.#path, firstHead(this.#options.segmentSize));
    return (await readHead(connection, this.#path)).head;
  }

  #report(error: unknown, earlierFailures: number): 'unusable' | 'passing' {
    if (isRefusal(error, 'no-auth')) {
      const message = `ZooKeeper denies access to ${this.#path}. Set zookeeper.auth to the group's user:password.`;
      this.#problem = new LockstepError('log-forbidden', message);
    } else if (error instanceof LockstepError && error.code.startsWith('log-')) {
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
