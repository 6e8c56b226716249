import { setTimeout as sleep } from 'node:timers/promises';
import { LockstepError } from '../common/errors.js';
import type { Logger } from '../common/logger.js';
import type { GroupKey } from '../coordinator/sealing/group-key.js';
import { NO_KEY, requireKey, type Keyring } from '../coordinator/sealing/keyring.js';
import type { KeyReport } from '../coordinator/sealing/key-report.js';
import type { LogKeys } from '../coordinator/sealing/log-keys.js';
import type { SealedStore } from '../coordinator/store/sealed-store.js';
import type { SealableLog } from '../coordinator/zookeeper/log.js';
import type { Sealing } from '../replica/ports/sealing.js';

/** Between two steps of sealing the store anew, so that requests go first. */
const PAUSE_MS = { resealing: 40, idle: 250 };

interface Deps {
  keys: Keyring;
  store: SealedStore;
  log: SealableLog;
  sessionTimeoutMs: number;
  logger: Logger;
  onFatal: (error: unknown) => void;
}

/** Keeps a sidecar's store on the key that its log has, and its keyring to the keys that are listed or needed. */
export class SidecarSealing implements Sealing {
  readonly #deps: Deps;
  readonly #closing = new AbortController();
  readonly #running: Promise<void>;
  #warning?: string;

  constructor(deps: Deps) {
    this.#deps = deps;
    this.#running = this.#run().catch(deps.onFatal);
  }

  get report(): KeyReport {
    const { keys, store, log } = this.#deps;
    const ofLog = log.joined || log.keys ? [log.keys?.key ?? NO_KEY, log.keys?.previous ?? []].flat() : [];
    const needed = new Set([...ofLog, store.keyFile.key.id, ...store.keyFile.earlier]);
    return { listed: keys.listed(), writesWith: ofLog[0], needed: [...needed] };
  }

  get logKeys(): LogKeys | undefined {
    return this.#deps.log.keys;
  }

  get graceMs(): number {
    return this.#deps.sessionTimeoutMs;
  }

  get backupKey(): GroupKey {
    return this.#deps.store.keyFile.key;
  }

  switchLogTo(key: string): Promise<void> {
    return this.#deps.log.switchTo(key);
  }

  closePrevious(): Promise<void> {
    return this.#deps.log.closePrevious();
  }

  async close(): Promise<void> {
    this.#closing.abort();
    await this.#running;
  }

  async #run(): Promise<void> {
    const { signal } = this.#closing;
    while (!signal.aborted) {
      try {
        await this.#step();
      } catch (error) {
        if (!(error instanceof LockstepError) || error.code !== 'disk-full') throw error;
      }
      const isResealing = this.#deps.store.keyFile.earlier.length > 0;
      await sleep(isResealing ? PAUSE_MS.resealing : PAUSE_MS.idle, undefined, { signal }).catch(() => {});
    }
  }

  async #step(): Promise<void> {
    const { keys, store, log, logger } = this.#deps;
    const { listed, needed } = this.report;
    keys.keepOnly(needed);
    const warning = warningOf(keys.source, listed, needed, log.keys);
    if (warning && warning !== this.#warning) logger.warn({ listed, needed }, warning);
    this.#warning = warning;
    if (log.keys) store.keyFile.follow(requireKey(keys, log.keys.key, 'The log'));
    await store.reseal();
  }
}

function warningOf(source: string, listed: string[], needed: string[], logKeys?: LogKeys): string | undefined {
  const missing = needed.filter((id) => id !== NO_KEY && !listed.includes(id));
  if (missing.length > 0)
    return `${source} lacks the key ${missing.join(', ')}, which is still needed. Put it back before this sidecar restarts`;
  return needed.includes(NO_KEY) && !logKeys
    ? 'the log stays in clear until every member has the group key'
    : undefined;
}
