import type { Client } from './client.js';

export interface Workload {
  name: string;
  /** Roughly how many times as long as request-reply it takes. Counts and rates are divided by it. */
  weight: number;
  /** How many clients load it to its peak. */
  clients: number;
  /** One unit of work, with every reply checked. */
  perform(client: Client, id: string): Promise<void>;
}

const KILOBYTE = 'x'.repeat(1000);

function single(
  name: string,
  weight: number,
  service: string,
  text: string,
  endings: string[],
  clients = 16,
): Workload {
  const expected = endings.map((ending) => text + ending);
  return { name, weight, clients, perform: (client, id) => client.ask(service, 'start', { id, text }, expected) };
}

export const CONVERSATION_STEPS = {
  start: (client: Client, id: string) => client.ask('Conversation', 'start', { id, text: 'a' }, ['a']),
  add: (client: Client, id: string) => client.ask('Conversation', 'add', { id, text: 'b' }, ['ab']),
  close: (client: Client, id: string) => client.ask('Conversation', 'close', { id, text: 'c' }, ['abc']),
};

export const REQUEST_REPLY = single('request-reply', 1, 'Echo', KILOBYTE, ['']);
export const ONE_CALL = single('one-call', 2, 'OneCall', KILOBYTE, ['.']);
export const REPLICATED_SERVICE = single('replicated-service', 6, 'ServiceCall', KILOBYTE, ['.']);

export const WORKLOADS: Workload[] = [
  REQUEST_REPLY,
  ONE_CALL,
  single('ten-calls', 16, 'TenCalls', KILOBYTE, ['.'.repeat(10)]),
  REPLICATED_SERVICE,
  {
    name: 'conversation',
    weight: 8,
    clients: 16,
    async perform(client, id) {
      for (const step of Object.values(CONVERSATION_STEPS)) await step(client, id);
    },
  },
  single('racing', 12, 'Racing', KILOBYTE, ['LR', 'RL']),
  single('100-kb', 10, 'Echo', KILOBYTE.repeat(100), ['']),
  single('1-mb', 100, 'Echo', KILOBYTE.repeat(1000), [''], 4),
  single('10-mb', 1000, 'Echo', KILOBYTE.repeat(10_000), [''], 2),
];
