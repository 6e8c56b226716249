/**
 * A stateful service that knows nothing of replication: a ledger that numbers its entries. It takes the order
 * example's `charge` as SOAP, and the same as JSON. Its replies depend only on the requests before them.
 */
import { createServer, type IncomingMessage } from 'node:http';
import { text } from 'node:stream/consumers';
import { z } from 'zod';
import { messageOf } from '../common/errors.js';
import { readMessage, writeMessage } from './soap.js';

type Answer = [status: number, type: string, body: string];

const entry = z.object({ orderId: z.string(), amount: z.coerce.number().int() });
let entries: z.infer<typeof entry>[] = [];

function book(fields: unknown): { number: number; balance: number } {
  const number = entries.push(entry.parse(fields));
  return { number, balance: entries.reduce((sum, { amount }) => sum + amount, 0) };
}

async function answer(request: IncomingMessage): Promise<Answer> {
  const body = await text(request);
  const json = (status: number, value: unknown): Answer => [status, 'application/json', JSON.stringify(value)];
  switch (`${request.method} ${request.url}`) {
    case 'POST /payment': {
      const { namespace, fields } = readMessage(body);
      const receipt = `entry ${book(fields).number}`;
      return [200, 'text/xml; charset=utf-8', writeMessage({ namespace, name: 'chargeResponse', fields: { receipt } })];
    }
    case 'POST /entries':
      return json(201, book(JSON.parse(body)));
    case 'GET /entries':
    case 'GET /snapshot':
      return json(200, entries);
    case 'POST /restore':
      entries = z.array(entry).parse(JSON.parse(body));
      return json(200, { entries: entries.length });
    default:
      return json(404, { error: 'no such route' });
  }
}

createServer((request, response) => {
  answer(request).then(
    ([status, type, body]) => response.writeHead(status, { 'content-type': type }).end(body),
    (error: unknown) => response.writeHead(400, { 'content-type': 'text/plain' }).end(messageOf(error)),
  );
}).listen(Number(process.env.PORT ?? 9091), '127.0.0.1');
