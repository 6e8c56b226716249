import { Pool } from 'undici';
import type { Reply } from '../../../coordinator/messages.js';
import type { OdeEngineConfig } from '../../config-schema.js';
import { connectorFor } from '../../http/connector.js';

/** Writing a contract is slow work for a cold engine, and giving up would have its units taken for lost. */
const MIN_PAGE_PATIENCE_MS = 60_000;

/** The way in to the engine. A request may stay open for as long as its instance lives. */
export class EngineClient {
  readonly #config: OdeEngineConfig;
  readonly #pool: Pool;
  readonly #path: string;

  constructor(config: OdeEngineConfig) {
    this.#config = config;
    const { origin, pathname } = new URL(config.url);
    this.#path = pathname.replace(/\/$/, '');
    this.#pool = new Pool(origin, { headersTimeout: 0, bodyTimeout: 0, connect: connectorFor(config.tls) });
  }

  post(service: string, soapAction: string, body: Buffer): Promise<Reply<Buffer>> {
    const headers = ['content-type', 'text/xml; charset=UTF-8', 'soapaction', `"${soapAction}"`];
    return new Promise((resolve, reject) => {
      const chunks: Buffer[] = [];
      const head = { status: 0, headers: { 'content-type': '' } };
      this.#pool.dispatch(
        { method: 'POST', path: `${this.#path}/${service}`, headers, body },
        {
          onRequestStart: () => undefined,
          onResponseStart(_, status, received) {
            head.status = status;
            head.headers['content-type'] = String(received['content-type'] ?? '');
          },
          onResponseData: (_, chunk) => void chunks.push(chunk),
          onResponseEnd: () => resolve({ ...head, body: Buffer.concat(chunks) }),
          onResponseError: (_, error) => reject(error),
        },
      );
    });
  }

  /** Rejects when the engine does not answer. */
  async serves(service: string): Promise<boolean> {
    const { statusCode, body } = await this.#pool.request({
      method: 'GET',
      path: `${this.#path}/${service}?wsdl`,
      signal: AbortSignal.timeout(Math.max(MIN_PAGE_PATIENCE_MS, this.#config.hangTimeoutMs)),
    });
    await body.dump();
    return statusCode === 200;
  }

  close(): Promise<void> {
    return this.#pool.destroy();
  }
}
