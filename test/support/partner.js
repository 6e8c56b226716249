import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { answerCall } from '../../dist/examples/partners.js';
import { readMessage } from '../../dist/examples/soap.js';
import { closeServer } from '../../dist/proxy/listen.js';

/** An answer that closes the connection after the call has arrived, which leaves an unsafe call in doubt. */
export const HANG_UP = Symbol('hang up');

/**
 * A partner that records in `calls` all that reaches it: `{ path, headers, text, namespace, name, fields, answer }`.
 * `respond(call, serial)` gives `{ status, body }` or a promise of it, and can be replaced at any time. By default it
 * answers as the examples' partners do.
 */
export async function startPartner({ respond = answerCall, host = '127.0.0.1', port = 0 } = {}) {
  const partner = { calls: [], respond };
  const server = createServer(async (request, response) => {
    const body = await text(request).catch(() => undefined);
    // The caller died halfway, so no partner would have acted on this.
    if (body === undefined) return;
    const call = { path: request.url, headers: request.headers, text: body, ...readMessage(body) };
    call.answer = await partner.respond(call, partner.calls.push(call));
    if (call.answer === HANG_UP) return response.destroy();
    response.writeHead(call.answer.status, { 'content-type': 'text/xml; charset=utf-8' }).end(call.answer.body);
  });
  server.keepAliveTimeout = 60_000;
  await once(server.listen(port, host), 'listening');
  const { port: taken } = server.address();
  return Object.assign(partner, {
    url: `http://${host}:${taken}`,
    stop: () => closeServer(server),
    listenAgain: () => once(server.listen(taken, host), 'listening'),
  });
}
