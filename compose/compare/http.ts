import { Agent, request } from 'undici';
import { endToEnd } from '../../common/http/headers.js';
import type { HttpMessage, Reply } from '../../common/http/messages.js';
import { parseMediaType, unquote } from '../../common/soap/media-type.js';
import { charsetOf, decompress } from '../../common/soap/unpack.js';
import { decodeXml, XmlError } from '../../common/xml/index.js';

export const MAX_MESSAGE_BYTES = 256 * 1024 * 1024;

/** Sends to the two sides. It waits for a reply until it is closed. */
export class Client {
  readonly #agent = new Agent({ headersTimeout: 0, bodyTimeout: 0, pipelining: 0, maxResponseSize: MAX_MESSAGE_BYTES });

  async send(url: string, { method = 'POST', headers, body }: HttpMessage & { method?: string }): Promise<Reply> {
    const response = await request(url, { dispatcher: this.#agent, method, headers, body });
    const bytes = Buffer.from(await response.body.arrayBuffer());
    return { status: response.statusCode, headers: endToEnd(response.headers), body: bytes };
  }

  close(): Promise<void> {
    return this.#agent.destroy();
  }
}

/** The body as its receiver reads it. What does not fit its charset is shown byte by byte. */
export async function textOf({ headers, body }: HttpMessage): Promise<string> {
  const bytes = await decompress(body, headers['content-encoding'], MAX_MESSAGE_BYTES);
  try {
    return decodeXml(bytes, charsetOf(parseMediaType(headers['content-type'])));
  } catch (error) {
    if (error instanceof XmlError) return bytes.toString('latin1');
    throw error;
  }
}

export function actionOf(headers: Record<string, string>): string | undefined {
  const action = headers.soapaction ?? parseMediaType(headers['content-type']).parameter('action');
  return action === undefined ? undefined : unquote(action);
}
