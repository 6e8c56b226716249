import { invariant } from '../common/errors.js';
import type { Cluster } from '../compose/up/launch.js';
import { status } from '../proxy/admin/views.js';
import { SOLD_OUT_ITEM } from './partners.js';
import { readMessage, writeMessage, type FlatMessage } from './soap.js';

type Replica = Cluster['replicas'][number];

function orderOf(orderId: string, item: string): string {
  const fields = { orderId, item, quantity: '2', note: 'by Friday' };
  return writeMessage({ namespace: 'urn:example:order', name: 'place', fields });
}

/** What `npm start` shows, as a client and the partners see it. */
export class Tour {
  readonly #state: string;
  readonly #signal: AbortSignal;
  readonly #calls: FlatMessage[] = [];

  constructor(state: string, signal: AbortSignal) {
    this.#state = state;
    this.#signal = signal;
  }

  countCall(call: FlatMessage): void {
    this.#calls.push(call);
  }

  async take({ replicas }: Cluster): Promise<void> {
    const { leader } = status.parse(await (await fetch(`${replicas[0]?.admin}/status`)).json());
    const victim = replicas.find(({ id }) => id === leader) ?? replicas.at(-1);
    const survivor = replicas.find((replica) => replica !== victim);
    invariant(victim?.sidecarPid && victim.enginePid && survivor, 'a running group has several replicas');

    console.log('\nThree unmodified ODE engines now run examples/order. Each order calls two partners.');
    await this.#order(victim, 'order-1', 'teapot');
    await this.#order(victim, 'order-2', 'kettle');
    await this.#order(victim, 'order-3', SOLD_OUT_ITEM);

    console.log(`\nKilling ${victim.id}, the leader: SIGKILL for its engine and its sidecar.`);
    process.kill(victim.enginePid, 'SIGKILL');
    process.kill(victim.sidecarPid, 'SIGKILL');
    await this.#order(survivor, 'order-4', 'teapot');
    await this.#order(survivor, 'order-5', 'saucer');

    console.log(
      `\nSending order-1 again with the same id. ${victim.id} took it; the reply is the same, and nothing runs.`,
    );
    await this.#order(survivor, 'order-1', 'teapot');

    this.#showCalls();
    this.#invite(survivor);
  }

  async #order(replica: Replica, orderId: string, item: string): Promise<void> {
    const response = await fetch(`${replica.gateway}/ode/processes/Order`, {
      method: 'POST',
      headers: { 'content-type': 'text/xml; charset=utf-8', soapaction: '"place"', 'idempotency-key': orderId },
      body: orderOf(orderId, item),
      signal: this.#signal,
    });
    const { fields } = readMessage(await response.text());
    if (!response.ok) throw new Error(`${orderId} got the fault "${fields.faultstring}"`);
    const outcome = [fields.status, fields.receipt].filter(Boolean).join(', ');
    console.log(`  ${orderId} (${item}) through ${replica.id}: ${outcome}`);
  }

  #showCalls(): void {
    const count = (operation: string) => this.#calls.filter(({ name }) => name === operation).length;
    const repeated =
      this.#calls.length - new Set(this.#calls.map(({ name, fields }) => `${name} ${fields.orderId}`)).size;
    console.log(`\nPartner calls: Inventory.reserve ${count('reserve')}, Payment.charge ${count('charge')}.`);
    console.log(`Calls made twice: ${repeated}.`);
    if (repeated > 0) throw new Error('a partner was called twice for one order');
  }

  #invite({ gateway, admin }: Replica): void {
    console.log(`
Send an order of your own:
  curl ${gateway}/ode/processes/Order -H 'Content-Type: text/xml' -H 'SOAPAction: "place"' \\
    -H 'Idempotency-Key: order-6' -d '${orderOf('order-6', 'teapot')}'
Look at the group, or open its console at ${admin}/ :
  npx lockstep status --state ${this.#state}
  npx lockstep trace order-4 --state ${this.#state}
Replicate a unit of your own:
  npx lockstep up path/to/unit --state /tmp/my-group`);
  }
}
