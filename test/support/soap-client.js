import { once } from 'node:events';
import { Agent, request } from 'undici';
import { readMessage, writeMessage } from '../../dist/examples/soap.js';

const dispatcher = new Agent({ headersTimeout: 0, bodyTimeout: 0 });

/** Posts a SOAP 1.1 envelope, and gives `{ status, headers, text }`. `id` is sent as the Idempotency-Key. */
export async function postSoap(url, envelope, { action = '', id, headers, timeoutMs = 150_000 } = {}) {
  const signal = AbortSignal.timeout(timeoutMs);
  const sending = request(url, {
    dispatcher,
    method: 'POST',
    body: envelope,
    signal,
    headers: {
      'content-type': 'text/xml; charset=utf-8',
      soapaction: `"${action}"`,
      ...(id !== undefined && { 'idempotency-key': id }),
      ...headers,
    },
  });
  // undici heeds the signal only once it is connected, which a host that drops packets never is.
  const timedOut = once(signal, 'abort').then(() => Promise.reject(signal.reason));
  const response = await Promise.race([sending, timedOut]);
  return { status: response.statusCode, headers: response.headers, text: await response.body.text() };
}

/**
 * Sends `{ namespace, name, fields }` as a document/literal message whose action is its name. The result also has the
 * `name` and `fields` of the reply: for a fault they are `Fault`, and `faultcode` and `faultstring`.
 */
export async function callService(url, message, options) {
  const reply = await postSoap(url, writeMessage(message), { action: message.name, ...options });
  return reply.text === '' ? reply : { ...reply, ...readMessage(reply.text) };
}
