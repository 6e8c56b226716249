import { spawn, type ChildProcess } from 'node:child_process';
import { closeSync, mkdirSync, openSync } from 'node:fs';
import { copyFile, stat, truncate } from 'node:fs/promises';
import { dirname } from 'node:path';
import { endOf, linesFrom } from './log-file.js';

const MAX_LOG_BYTES = 50 * 1024 * 1024;
const LOG_CHECK_MS = 60_000;
const LAST_LINES = 12;

export interface Command {
  program: string;
  arguments: string[];
  cwd: string;
  env?: NodeJS.ProcessEnv;
}

/**
 * One run of a program, with its output in a file. It has a process group of its own, so that Ctrl-C reaches only
 * the launcher, which stops its children in order. Its standard input stays open for as long as the launcher lives.
 */
export class Child {
  /** Resolves with how it ended, in words. */
  readonly ended: Promise<string>;
  readonly #process: ChildProcess;
  readonly #logOffset: number;
  #over = false;

  constructor(
    command: Command,
    readonly logFile: string,
  ) {
    mkdirSync(dirname(logFile), { recursive: true });
    const log = openSync(logFile, 'a');
    this.#logOffset = endOf(logFile);
    this.#process = spawn(command.program, command.arguments, {
      cwd: command.cwd,
      env: command.env,
      detached: true,
      stdio: ['pipe', log, log],
    });
    closeSync(log);
    // A log that cannot be rotated is no reason to stop the program.
    const rotation = setInterval(() => void this.#rotateLog().catch(() => undefined), LOG_CHECK_MS).unref();
    this.ended = new Promise<string>((resolve) => {
      this.#process.on('error', (error) => resolve(`could not be started (${error.message})`));
      this.#process.on('exit', (code, signal) => resolve(signal ? `was ended by ${signal}` : `exited with ${code}`));
    }).finally(() => {
      this.#over = true;
      this.#process.stdin?.destroy();
      clearInterval(rotation);
    });
  }

  get pid(): number | undefined {
    return this.#process.pid;
  }

  get running(): boolean {
    return !this.#over;
  }

  /** Asks it to end and kills it after `graceMs`; at once when there is no grace. */
  async stop(graceMs = 0): Promise<void> {
    if (graceMs > 0) {
      this.#process.kill('SIGTERM');
      // A paused process handles no signal.
      this.#process.kill('SIGCONT');
    }
    const deadline = setTimeout(() => this.#process.kill('SIGKILL'), graceMs);
    await this.ended;
    clearTimeout(deadline);
  }

  /** The end of what this run wrote. */
  lastWords(): string {
    return linesFrom(this.logFile, this.#logOffset).slice(-LAST_LINES).join('\n');
  }

  async #rotateLog(): Promise<void> {
    if ((await stat(this.logFile)).size < MAX_LOG_BYTES) return;
    await copyFile(this.logFile, `${this.logFile}.1`);
    await truncate(this.logFile);
  }
}
