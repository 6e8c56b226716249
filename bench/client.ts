import { Pool } from 'undici';
import { CONTENT_TYPE, readItem, writeItem, type Item } from './messages.js';

/** The reply came, and is not the right one. Unlike a failed request, this always ends the benchmark. */
export class WrongReply extends Error {}

/** A SOAP client of one gateway or engine. It never retries. */
export class Client {
  readonly #timeoutMs: number;
  readonly #pool: Pool;

  constructor(origin: string, timeoutMs = 120_000) {
    this.#timeoutMs = timeoutMs;
    this.#pool = new Pool(origin);
  }

  /** Sends an item, and checks that the reply has its id and one of the expected texts. */
  async ask(service: string, operation: string, item: Item, expected: string[]): Promise<void> {
    const { statusCode, body } = await this.#pool.request({
      method: 'POST',
      path: `/ode/processes/${service}`,
      headers: { 'content-type': CONTENT_TYPE, soapaction: `"${operation}"` },
      body: writeItem(operation, item),
      headersTimeout: this.#timeoutMs,
    });
    const envelope = await body.text();
    if (statusCode !== 200) throw new Error(`${service} answered ${statusCode}: ${envelope.slice(0, 400)}`);
    const reply = readItem(envelope);
    if (reply.id !== item.id || !expected.includes(reply.text)) {
      throw new WrongReply(`${service} gave a wrong reply to ${item.id}: ${envelope.slice(0, 400)}`);
    }
  }

  close(): Promise<void> {
    return this.#pool.destroy();
  }
}
