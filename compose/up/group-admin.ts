import { LockstepError } from '../../common/errors.js';
import { AdminClient } from '../../proxy/admin/client.js';
import type { Status } from '../../proxy/admin/views.js';

/** The launcher's way to its own group's admin API. The replicas change, so each use gets a client of its own. */
export class GroupAdmin {
  /** Who is recorded as making the change in hand. */
  actor: string | undefined;
  readonly #urls: () => string[];
  readonly #token: () => string;

  constructor(urls: () => string[], token: () => string) {
    this.#urls = urls;
    this.#token = token;
  }

  /** An abort ends the requests in flight, and is thrown as its reason. */
  async use<T>(signal: AbortSignal, work: (client: AdminClient) => Promise<T>, urls = this.#urls()): Promise<T> {
    signal.throwIfAborted();
    const client = new AdminClient({ urls, token: this.#token(), actor: this.actor });
    const close = () => void client.close();
    signal.addEventListener('abort', close);
    try {
      return await work(client);
    } catch (error) {
      throw signal.aborted ? signal.reason : error;
    } finally {
      signal.removeEventListener('abort', close);
      close();
    }
  }

  /** The group as one replica sees it, or nothing when that replica does not answer. */
  async statusAt(url: string, signal: AbortSignal): Promise<Status | undefined> {
    try {
      return await this.use(signal, (client) => client.call('status', {}), [url]);
    } catch (error) {
      if (error instanceof LockstepError && ['unreachable', 'unavailable'].includes(error.code)) return undefined;
      throw error;
    }
  }

  /** The group as the most advanced of the replicas that take requests sees it. */
  async status(signal: AbortSignal): Promise<Status | undefined> {
    const views = await Promise.all(this.#urls().map((url) => this.statusAt(url, signal)));
    const current = views.filter((view) => view !== undefined).filter((view) => view.ready);
    return current.sort((one, other) => other.position - one.position)[0];
  }
}
