import type { ProvidedOperation } from '../../common/manifest.js';
import type { OpenRequest } from '../../coordinator/model.js';
import type { Blobs } from '../blobs/blobs.js';
import type { Appender } from '../log/appender.js';
import type { ReadKeys } from '../ports/read-keys.js';
import type { Scheduler } from '../scheduler.js';
import type { View } from '../view.js';
import type { Catalog } from './catalog.js';

const APPENDS_AT_ONCE = 100;

interface Deps {
  scheduler: Scheduler;
  view: View;
  appender: Appender;
  blobs: Blobs;
  catalog: Catalog;
  readKeys: ReadKeys;
}

/**
 * A request may wait for days, and a version that is deployed meanwhile may read it by other property aliases. The leader
 * logs the keys that those give, so that the new version's instances can take it too.
 */
export class KeyReader {
  readonly #deps: Deps;
  /** The names of the keys that each request has been searched for. */
  readonly #searched = new WeakMap<OpenRequest, string>();
  #isReading = false;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  review(): void {
    const { state, isLeader } = this.#deps.view;
    if (!isLeader || state.level < 2 || this.#isReading) return;
    if (state.queued.size + state.group.earlyRequests === 0) return;
    this.#isReading = true;
    this.#deps.scheduler.spawn(this.#readAll().finally(() => (this.#isReading = false)));
  }

  async #readAll(): Promise<void> {
    const { view, appender } = this.#deps;
    const wanted = () => view.isLeader;
    const appends: Promise<void>[] = [];
    for (const open of [...view.state.requests.values()]) {
      const operation = this.#unsearchedOperationOf(open);
      const keys = operation && wanted() ? await this.#newKeys(open, operation) : undefined;
      if (!keys) continue;
      appends.push(appender.append({ kind: 'keys', request: open.id, order: open.order, keys }, { wanted }));
      if (appends.length === APPENDS_AT_ONCE) await Promise.all(appends.splice(0));
    }
    await Promise.all(appends);
  }

  /** The request's operation, with only the keys that the request lacks. */
  #unsearchedOperationOf(open: OpenRequest): ProvidedOperation | undefined {
    const request = open.queued ?? open.early;
    const operations = request && this.#deps.catalog.service(open.service)?.service.operations;
    const operation = operations?.find(({ name }) => name === open.operation);
    if (!request || !operation) return undefined;
    const lacking = Object.entries(operation.keys).filter(([name]) => !(name in request.keys));
    const keys = Object.fromEntries(lacking);
    return lacking.length > 0 && this.#searched.get(open) !== namesOf(keys) ? { ...operation, keys } : undefined;
  }

  async #newKeys(open: OpenRequest, operation: ProvidedOperation): Promise<Record<string, string> | undefined> {
    const stored = (open.queued ?? open.early)?.message.body;
    const body = stored && (await this.#deps.blobs.load(stored).catch(() => undefined));
    if (!body) return undefined;
    const keys = await this.#deps.readKeys(operation, body).catch(() => ({}));
    if (Object.keys(keys).length > 0) return keys;
    // Keys that were found are not noted here: they count once the log has them, and are read again if it does not.
    this.#searched.set(open, namesOf(operation.keys));
    return undefined;
  }
}

function namesOf(keys: object): string {
  return JSON.stringify(Object.keys(keys));
}
