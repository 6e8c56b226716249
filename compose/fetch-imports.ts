/** Fetches what units import by URL. The transformer opens no connection, so it is handed the documents. */
import { EnvHttpProxyAgent, request, type Dispatcher } from 'undici';
import { messageOf } from '../common/errors.js';
import { checkUnit, type UnitOptions } from '../transformer/index.js';
import type { OutsideDocument } from '../transformer/options.js';
import { MAX_OUTSIDE_BYTES, MAX_OUTSIDE_DOCUMENTS } from '../transformer/unit/outside.js';

const TIMEOUT_MS = 60_000;
const MAX_REDIRECTS = 5;
const REDIRECTS = [301, 302, 303, 307, 308];

/**
 * The options with every document that the units import by URL. Each reading of a unit shows which URLs it lacks, and
 * what is fetched may import more. A URL that fails becomes a finding when the unit is transformed.
 */
export async function withFetchedImports(
  units: string[],
  options: UnitOptions,
  timeoutMs = TIMEOUT_MS,
): Promise<UnitOptions> {
  const fetched = new Map<string, OutsideDocument | Error>();
  const wanted = new Set<string>();
  const readUrl = ({ href }: URL): OutsideDocument => {
    const known = fetched.get(href);
    if (!known) wanted.add(href);
    if (!known || known instanceof Error) throw known ?? new Error('it has not been fetched');
    return known;
  };
  const dispatcher = new EnvHttpProxyAgent();
  try {
    for (const unit of units) {
      const fetcher = new Fetcher(dispatcher, timeoutMs);
      do {
        for (const href of wanted) fetched.set(href, await fetcher.fetch(new URL(href)));
        wanted.clear();
        checkUnit(unit, { ...options, readUrl });
      } while (wanted.size > 0);
    }
  } finally {
    await dispatcher.destroy();
  }
  return { ...options, readUrl };
}

/** The downloads of one unit, which share their bounds. */
class Fetcher {
  readonly #dispatcher: Dispatcher;
  readonly #timeoutMs: number;
  #remainingMs: number;
  #documents = 0;
  #bytes = 0;

  constructor(dispatcher: Dispatcher, timeoutMs: number) {
    this.#dispatcher = dispatcher;
    this.#timeoutMs = timeoutMs;
    this.#remainingMs = timeoutMs;
  }

  async fetch(url: URL): Promise<OutsideDocument | Error> {
    const late = new Error(`the unit's imports take more than ${this.#timeoutMs / 1000} s to fetch`);
    if (this.#remainingMs <= 0) return late;
    if (++this.#documents > MAX_OUTSIDE_DOCUMENTS) return new Error(`it is one of over ${MAX_OUTSIDE_DOCUMENTS} URLs`);
    const startedAt = performance.now();
    const signal = AbortSignal.timeout(Math.ceil(this.#remainingMs));
    try {
      return await this.#follow(url, signal);
    } catch (error) {
      return signal.aborted ? late : new Error(messageOf(error));
    } finally {
      this.#remainingMs -= performance.now() - startedAt;
    }
  }

  async #follow(first: URL, signal: AbortSignal): Promise<OutsideDocument> {
    let url = first;
    for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
      const { statusCode, headers, body } = await request(url, { dispatcher: this.#dispatcher, signal });
      if (statusCode === 200) return { bytes: await this.#collect(body), base: url };
      await body.dump();
      if (!REDIRECTS.includes(statusCode) || typeof headers.location !== 'string') {
        throw new Error(`the server answers HTTP ${statusCode}`);
      }
      const next = new URL(headers.location, url);
      if (![url.protocol, 'https:'].includes(next.protocol)) {
        throw new Error(`the server redirects from ${url.protocol} to ${next.protocol}`);
      }
      url = next;
    }
    throw new Error(`the server redirects more than ${MAX_REDIRECTS} times`);
  }

  async #collect(body: AsyncIterable<Buffer>): Promise<Buffer> {
    const chunks: Buffer[] = [];
    for await (const chunk of body) {
      this.#bytes += chunk.length;
      if (this.#bytes > MAX_OUTSIDE_BYTES) {
        throw new Error(`the unit's imports are larger than ${MAX_OUTSIDE_BYTES / 1024 / 1024} MiB`);
      }
      chunks.push(chunk);
    }
    return Buffer.concat(chunks);
  }
}
