import type { Server } from 'node:http';
import { text } from 'node:stream/consumers';
import { serve } from '../proxy/listen.js';
import { CONTENT_TYPE, readItem, writeItem, type Item } from './messages.js';

/** The partner of every process: it answers at once, with a dot added to the text. */
export function serveWorker(port: number, onCall: (item: Item) => void = () => undefined): Promise<Server> {
  return serve({ listen: `127.0.0.1:${port}` }, 'worker', (request, response) => {
    text(request)
      .then((body) => {
        const item = body === '' ? { id: '', text: '' } : readItem(body);
        onCall(item);
        response.setHeader('content-type', CONTENT_TYPE).end(writeItem('result', { ...item, text: `${item.text}.` }));
      })
      .catch(() => response.destroy());
  });
}
