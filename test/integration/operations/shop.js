import { answerCall } from '../../../dist/examples/partners.js';
import { sharedCluster } from '../../support/cluster.js';
import { eventually } from '../../support/eventually.js';
import { exampleUnit, order } from '../../support/examples.js';
import { HANG_UP, startPartner } from '../../support/partner.js';
import { callService } from '../../support/soap-client.js';

let shop;

/** The order and booking examples on the shared group. */
export function sharedShop() {
  return (shop ??= open());
}

async function open() {
  const hangUps = new Set();
  const respond = (call, serial) =>
    hangUps.delete(`${call.fields.orderId}/${call.name}`) ? HANG_UP : answerCall(call, serial);
  const [cluster, partner] = await Promise.all([sharedCluster(), startPartner({ respond })]);
  await cluster.deploy(...['order', 'booking'].map((name) => exampleUnit(name, partner.url)));

  const place = (id, fields, options) => callService(cluster.url('Order'), order(id, fields), { id, ...options });
  const stuckCall = (id) =>
    eventually(
      async () => (await cluster.admin().call('calls', {})).calls.find(({ request }) => request === id) ?? false,
    );

  /** Places an order whose partner reads one call and hangs up. Gives that call, and the reply that is still to come. */
  async function placeInDoubt(id, operation, fields) {
    hangUps.add(`${id}/${operation}`);
    const first = place(id, fields);
    const reply = () =>
      first.then((answer) => (/^suspended:/.test(answer.fields.faultstring) ? place(id, fields) : answer));
    return { call: await stuckCall(id), reply };
  }

  return { cluster, partner, place, stuckCall, placeInDoubt };
}
