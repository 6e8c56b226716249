import { once } from 'node:events';
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';

/**
 * A partner that answers with exactly the bytes of `answer.bytes`, and then does what `answer.then` says: `close`,
 * or `stay` on the line. `answer` may be a function of the call. `calls` holds what reached it.
 */
export async function startRawPartner() {
  const partner = { calls: [], answer: undefined };
  const server = createServer(async (request) => {
    const { method, url, httpVersion, headers, rawHeaders, socket } = request;
    const call = { method, url, httpVersion, headers, rawHeaders, body: await buffer(request) };
    partner.calls.push(call);
    const { bytes, then = 'close' } = typeof partner.answer === 'function' ? partner.answer(call) : partner.answer;
    if (then === 'close') socket.end(bytes);
    else socket.write(bytes);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address();
  const stop = () => once(server.close().closeAllConnections() ?? server, 'close');
  return Object.assign(partner, { server, port, url: `http://127.0.0.1:${port}`, stop });
}
