/** The partners of the order and booking examples. Each answer is new, so a repeated call would show. */
import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { messageOf } from '../common/errors.js';
import { readMessage, writeFault, writeMessage, type Fields, type FlatMessage } from './soap.js';

/** Where the examples' WSDL files say that their partners are. */
export const PARTNER_PORT = 9090;
export const SOLD_OUT_ITEM = 'unicorn';

export interface PartnerAnswer {
  status: number;
  body: string;
}

const operations = new Map<string, (request: Fields, serial: number) => Fields>([
  ['reserve', () => ({ price: '12' })],
  ['charge', ({ amount }, serial) => ({ receipt: `receipt ${serial} for ${amount}` })],
  ['hold', (_, serial) => ({ room: `room ${serial}` })],
  ['release', ({ room = '' }) => ({ room })],
  ['bill', (_, serial) => ({ invoice: `invoice ${serial}` })],
]);

/** `serial` numbers the calls. */
export function answerCall({ namespace, name, fields }: FlatMessage, serial: number): PartnerAnswer {
  if (name === 'reserve' && fields.item === SOLD_OUT_ITEM) {
    return { status: 500, body: writeFault({ namespace, name: 'outOfStock', fields: { item: fields.item } }) };
  }
  const operation = operations.get(name);
  if (!operation) throw new Error(`No partner has an operation ${name}.`);
  return { status: 200, body: writeMessage({ namespace, name: `${name}Response`, fields: operation(fields, serial) }) };
}

export async function servePartners(port: number, onCall: (call: FlatMessage) => void): Promise<Server> {
  let serial = 0;
  const server = createServer((request, response) => {
    buffer(request)
      .then((envelope) => {
        const call = readMessage(envelope);
        onCall(call);
        const { status, body } = answerCall(call, ++serial);
        response.writeHead(status, { 'content-type': 'text/xml; charset=utf-8' }).end(body);
      })
      .catch((error: unknown) => response.writeHead(400, { 'content-type': 'text/plain' }).end(messageOf(error)));
  });
  await once(server.listen(port, '127.0.0.1'), 'listening');
  return server;
}
