import { Client } from 'undici';
import type { OdeEngineConfig } from '../../config-schema.js';
import { connectorFor } from '../../http/connector.js';
import type { EngineWatcher } from '../../../replica/ports/engine.js';

const INTERVAL_MS = { up: 1000, down: 200 };

type Finding = 'answers' | 'gone' | 'hung';

/**
 * Asks the engine for a page over one lasting connection. No engine can restart without closing that connection, and only
 * then is it worth asking whether its units are still there.
 */
export class Health {
  readonly #config: OdeEngineConfig;
  readonly #unitsAreIntact: () => Promise<boolean>;
  readonly #watcher: EngineWatcher;
  readonly #client: Client;
  readonly #path: string;
  #isUp = false;
  #isClosed = false;
  #wasCutOff = false;
  #hasLostUnit = false;
  #timer?: NodeJS.Timeout;
  #latest: Promise<void> = Promise.resolve();
  #queued?: Promise<void>;
  /** The question that is unanswered, and for how much of its own time the engine has given no sign of life. */
  #asking?: { abort: AbortController; silentMs?: number };

  constructor(config: OdeEngineConfig, unitsAreIntact: () => Promise<boolean>, watcher: EngineWatcher) {
    this.#config = config;
    this.#unitsAreIntact = unitsAreIntact;
    this.#watcher = watcher;
    const { origin, pathname } = new URL(config.url);
    this.#path = `${pathname.replace(/\/$/, '')}/DeploymentService?wsdl`;
    this.#client = new Client(origin, {
      connect: connectorFor(config.tls),
      keepAliveTimeout: 10 * INTERVAL_MS.up,
      headersTimeout: 0,
      bodyTimeout: 0,
    });
    this.#client.on('disconnect', () => {
      this.#wasCutOff = true;
      if (this.#isUp) void this.check();
    });
    void this.check();
  }

  /** Resolves once the watcher has heard the result of a look that began after this call. */
  check(): Promise<void> {
    this.#queued ??= this.#latest = this.#latest.then(() => {
      this.#queued = undefined;
      return this.#look();
    });
    return this.#queued;
  }

  /** The next look counts as a restart, whatever it finds. */
  unitWasLost(): void {
    this.#hasLostUnit = true;
  }

  /** The engine has done something. One that is too busy to answer the check is not hung. */
  heard(): void {
    if (this.#asking) this.#asking.silentMs = undefined;
  }

  /** `shareMs` is the engine's part of the time since the last sweep. */
  sweep(shareMs: number): void {
    const asking = this.#asking;
    if (!asking) return;
    asking.silentMs = asking.silentMs === undefined ? 0 : asking.silentMs + shareMs;
    if (asking.silentMs >= this.#config.hangTimeoutMs) asking.abort.abort();
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    clearTimeout(this.#timer);
    await this.#client.destroy();
  }

  async #look(): Promise<void> {
    clearTimeout(this.#timer);
    // Writing the page costs the engine as much as ten requests, so one that is up and was never away is only pinged.
    let finding = await this.#ask(this.#isUp && !this.#wasCutOff ? 'OPTIONS' : 'GET');
    // A server may close a kept connection at any moment, and one before the engine may forbid OPTIONS.
    if (finding === 'gone' && this.#isUp) finding = await this.#ask('GET');
    const isSuspect = finding === 'answers' && this.#isUp && this.#wasCutOff;
    this.#wasCutOff = false;
    const restarted = (isSuspect && !(await this.#unitsAreIntact().catch(() => false))) || this.#hasLostUnit;
    this.#hasLostUnit = false;
    if (this.#isClosed) return;
    if (this.#isUp && (restarted || finding !== 'answers')) {
      this.#isUp = false;
      this.#watcher.down(finding === 'answers' ? 'restarted' : finding);
    }
    if (!this.#isUp && finding === 'answers') {
      this.#isUp = true;
      this.#watcher.up();
    }
    this.#timer = setTimeout(() => void this.check(), this.#isUp ? INTERVAL_MS.up : INTERVAL_MS.down);
  }

  async #ask(method: 'GET' | 'OPTIONS'): Promise<Finding> {
    this.#asking = { abort: new AbortController() };
    const { signal } = this.#asking.abort;
    try {
      const { statusCode, body } = await this.#client.request({ method, path: this.#path, signal });
      await body.arrayBuffer();
      return statusCode === 200 ? 'answers' : 'gone';
    } catch {
      return signal.aborted ? 'hung' : 'gone';
    } finally {
      this.#asking = undefined;
    }
  }
}
