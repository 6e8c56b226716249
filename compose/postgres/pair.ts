import { execFile, execFileSync } from 'node:child_process';
import { appendFileSync, existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { packageFile } from '../../common/assets.js';
import { LockstepError, messageOf } from '../../common/errors.js';
import type { Command } from '../child.js';
import { LOOPBACK } from '../ports.js';
import type { Supervised, Supervisor } from '../supervisor.js';
import { runTool } from '../tool.js';
import { waitFor } from '../wait.js';
import { asDatabaseUser, postgresFolder } from './programs.js';

export const DATABASE_USER = 'ode';
const START_TIMEOUT_MS = 180_000;
/** Its arguments are the folder of the programs, the server's folder and port, and the primary's port. */
const COPY_AND_FOLLOW = `
  rm -rf "$2" &&
  "$1/pg_basebackup" --pgdata "$2" --host ${LOOPBACK} --port "$4" --username ${DATABASE_USER} \
    --checkpoint fast --write-recovery-conf --no-sync &&
  exec "$1/postgres" -D "$2" -p "$3"`;

interface Server {
  folder: string;
  port: number;
  process: Supervised;
}

export interface PairOptions {
  folder: string;
  ports: [number, number];
  supervisor: Supervisor;
  signal: AbortSignal;
  say(line: string): void;
}

/**
 * A PostgreSQL primary with a synchronous standby. When the primary is due to start again, the standby is promoted
 * instead, and the dead server comes back as its copy. Commits wait for a standby only while there is one.
 */
export class PostgresPair {
  readonly #options: PairOptions;
  readonly #programs = postgresFolder();
  /** Holds the primary's port. It is written once the database is whole. */
  readonly #primaryFile: string;
  #primary: Server;
  #standby: Server;
  #isSynchronous = false;

  constructor(options: PairOptions) {
    this.#options = options;
    this.#primaryFile = join(options.folder, 'primary');
    const [first, second] = [this.#add(1, options.ports[0]), this.#add(2, options.ports[1])];
    const isSwapped = existsSync(this.#primaryFile) && readFileSync(this.#primaryFile, 'utf8') === String(second.port);
    [this.#primary, this.#standby] = isSwapped ? [second, first] : [first, second];
  }

  /** It leads to whichever server is the primary. */
  get jdbcUrl(): string {
    const hosts = this.#options.ports.map((port) => `${LOOPBACK}:${port}`).join();
    return `jdbc:postgresql://${hosts}/postgres?targetServerType=primary&hostRecheckSeconds=1&sslmode=disable`;
  }

  /** The primary comes first. */
  describe(): { address: string; pid?: number }[] {
    return [this.#primary, this.#standby].map(({ port, process }) => ({
      address: `${LOOPBACK}:${port}`,
      pid: process.pid,
    }));
  }

  /** Resolves once commits wait for the standby. */
  async start(): Promise<void> {
    const isNew = !existsSync(this.#primaryFile);
    if (isNew) await this.#initialise();
    this.#primary.process.start();
    await this.#untilTrue('SELECT true', this.#primary);
    if (isNew) this.#run(this.#primary, '--file', packageFile('compose/ode/postgres.sql'));
    writeFileSync(this.#primaryFile, String(this.#primary.port));
    this.#standby.process.start();
    await this.#untilTrue("SELECT true FROM pg_stat_replication WHERE sync_state = 'sync'", this.#standby);
  }

  #add(number: number, port: number): Server {
    const { folder, supervisor } = this.#options;
    const server: Server = {
      folder: join(folder, `server${number}`),
      port,
      process: supervisor.add({
        name: `PostgreSQL server ${number}`,
        outputFile: join(folder, `server${number}.log`),
        graceMs: 5000,
        prepare: () => this.#prepare(server),
      }),
    };
    return server;
  }

  async #initialise(): Promise<void> {
    const { folder } = this.#primary;
    rmSync(folder, { recursive: true, force: true });
    mkdirSync(this.#options.folder, { recursive: true });
    const options = [
      '--username',
      DATABASE_USER,
      '--auth',
      'trust',
      '--encoding',
      'UTF8',
      '--locale',
      'C',
      '--no-sync',
    ];
    const [program, ...words] = asDatabaseUser(join(this.#programs, 'initdb'), ...options, folder);
    const missing = `${program} was not found. Install it (Debian: apt install util-linux) and try again.`;
    await runTool({ program, missing }, words, { signal: this.#options.signal });
    appendFileSync(join(folder, 'postgresql.conf'), readFileSync(packageFile('compose/ode/postgresql.conf')));
  }

  #prepare(server: Server): Command {
    if (server === this.#primary && this.#isSynchronous && this.#standby.process.running) this.#promote();
    const { folder, port } = server;
    const command =
      server === this.#primary
        ? [join(this.#programs, 'postgres'), '-D', folder, '-p', String(port)]
        : ['sh', '-c', COPY_AND_FOLLOW, 'sh', this.#programs, folder, String(port), String(this.#primary.port)];
    if (server === this.#standby) this.#awaitStandby();
    const [program, ...words] = asDatabaseUser(...command);
    return { program, arguments: words, cwd: this.#options.folder };
  }

  #promote(): void {
    [this.#primary, this.#standby] = [this.#standby, this.#primary];
    writeFileSync(this.#primaryFile, String(this.#primary.port));
    this.#run(this.#primary, '--command', 'SELECT pg_promote()');
    this.#options.say('The standby has been promoted');
  }

  #awaitStandby(): void {
    this.#setSynchronous(false);
    const isStreaming =
      "SELECT true FROM pg_stat_replication WHERE state = 'streaming' AND application_name <> 'pg_basebackup'";
    this.#untilTrue(isStreaming, this.#standby)
      .then(() => this.#setSynchronous(true))
      .catch((error: unknown) => this.#options.signal.aborted || this.#options.say(messageOf(error)));
  }

  #setSynchronous(isSynchronous: boolean): void {
    const setting = `ALTER SYSTEM SET synchronous_standby_names = '${isSynchronous ? '*' : ''}'`;
    this.#run(this.#primary, '--command', setting, '--command', 'SELECT pg_reload_conf()');
    this.#isSynchronous = isSynchronous;
  }

  /** Asks the primary. It gives up early if `awaited` keeps dying. */
  async #untilTrue(query: string, awaited: Server): Promise<void> {
    const ask = () => promisify(execFile)(...this.#psql(this.#primary, '--command', query));
    await waitFor(async () => (await ask().catch(() => undefined))?.stdout.startsWith('t'), {
      timeoutMs: START_TIMEOUT_MS,
      signal: AbortSignal.any([this.#options.signal, awaited.process.failing]),
      failure: () =>
        new LockstepError('child-failed', `PostgreSQL is not ready. Its logs are in ${this.#options.folder}.`),
    });
  }

  #run(server: Server, ...input: string[]): void {
    execFileSync(...this.#psql(server, ...input), { stdio: 'pipe', timeout: START_TIMEOUT_MS });
  }

  #psql({ port }: Server, ...input: string[]): [string, string[]] {
    const database = `postgresql://${DATABASE_USER}@${LOOPBACK}:${port}/postgres`;
    const plain = ['--no-psqlrc', '--tuples-only', '--no-align', '--set', 'ON_ERROR_STOP=1'];
    return [join(this.#programs, 'psql'), [...plain, '--dbname', database, ...input]];
  }
}
