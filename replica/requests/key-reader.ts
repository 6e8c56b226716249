import type { ProvidedOperation } from '../../common/manifest.js';
import type { OpenRequest } from '../../coordinator/model.js';
import type { Blobs } from '../blobs/blobs.js';
import type { Context } from '../context.js';
import type { Appender } from '../log/appender.js';
import type { Catalog } from './catalog.js';

/** The correlation keys that a request's message has for an operation. */
export type ReadKeys = (operation: ProvidedOperation, body: Buffer) => Promise<Record<string, string>>;

const APPENDS_AT_ONCE = 100;

/**
 * A request may wait for days, and a version that is deployed meanwhile may read it by other property aliases. The leader
 * logs the keys that those give, so that the new version's instances can take it too.
 */
export class KeyReader {
  /** The names of the keys that each request has been searched for. */
  readonly #searched = new WeakMap<OpenRequest, string>();
  #isReading = false;

  constructor(
    private readonly context: Context,
    private readonly appender: Appender,
    private readonly blobs: Blobs,
    private readonly catalog: Catalog,
    private readonly readKeys: ReadKeys,
  ) {}

  review(): void {
    const { state, isLeader } = this.context;
    if (!isLeader || state.level < 2 || this.#isReading) return;
    if (state.queued.size + state.group.earlyRequests === 0) return;
    this.#isReading = true;
    this.context.spawn(this.#readAll().finally(() => (this.#isReading = false)));
  }

  async #readAll(): Promise<void> {
    const wanted = () => this.context.isLeader;
    const appends: Promise<void>[] = [];
    for (const open of [...this.context.state.requests.values()]) {
      const operation = this.#unsearchedOperationOf(open);
      const keys = operation && wanted() ? await this.#newKeys(open, operation) : undefined;
      if (!keys) continue;
      appends.push(this.appender.append({ kind: 'keys', request: open.id, order: open.order, keys }, { wanted }));
      if (appends.length === APPENDS_AT_ONCE) await Promise.all(appends.splice(0));
    }
    await Promise.all(appends);
  }

  /** The request's operation, with only the keys that the request lacks. */
  #unsearchedOperationOf(open: OpenRequest): ProvidedOperation | undefined {
    const request = open.queued ?? open.early;
    const operations = request && this.catalog.service(open.service)?.service.operations;
    const operation = operations?.find(({ name }) => name === open.operation);
    if (!request || !operation) return undefined;
    const lacking = Object.entries(operation.keys).filter(([name]) => !(name in request.keys));
    const keys = Object.fromEntries(lacking);
    return lacking.length > 0 && this.#searched.get(open) !== namesOf(keys) ? { ...operation, keys } : undefined;
  }

  async #newKeys(open: OpenRequest, operation: ProvidedOperation): Promise<Record<string, string> | undefined> {
    const stored = (open.queued ?? open.early)?.message.body;
    const body = stored && (await this.blobs.load(stored).catch(() => undefined));
    if (!body) return undefined;
    const keys = await this.readKeys(operation, body).catch(() => ({}));
    if (Object.keys(keys).length > 0) return keys;
    // Keys that were found are not noted here: they count once the log has them, and are read again if it does not.
    this.#searched.set(open, namesOf(operation.keys));
    return undefined;
  }
}

function namesOf(keys: object): string {
  return JSON.stringify(Object.keys(keys));
}
