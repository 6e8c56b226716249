import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { packageFile } from '../../dist/common/assets.js';
import { PARTNER_PORT } from '../../dist/examples/partners.js';
import { scratchFolder } from './scratch.js';

/** A copy of the `order` or `booking` example whose partners are at `partnerUrl`. `edit` may change each file's text. */
export function exampleUnit(name, partnerUrl, edit = (text) => text) {
  const unit = join(scratchFolder('unit'), name);
  cpSync(packageFile(`examples/${name}`), unit, { recursive: true });
  for (const file of readdirSync(unit).map((each) => join(unit, each))) {
    writeFileSync(file, edit(readFileSync(file, 'utf8').replaceAll(`http://127.0.0.1:${PARTNER_PORT}`, partnerUrl)));
  }
  return unit;
}

export function order(orderId, fields) {
  return {
    namespace: 'urn:example:order',
    name: 'place',
    fields: { orderId, item: 'teapot', quantity: '2', note: '', ...fields },
  };
}

const booking = (name, fields) => ({ namespace: 'urn:example:booking', name, fields });

export const book = (bookingId, holdSeconds = 3600) => booking('book', { bookingId, holdSeconds: String(holdSeconds) });
export const confirm = (bookingId) => booking('confirm', { bookingId });
export const cancel = (bookingId) => booking('cancel', { bookingId });

/** The names of the operations that a partner saw for one order or booking, in order. */
export function callsFor(partner, id) {
  return partner.calls.filter(({ fields }) => (fields.orderId ?? fields.bookingId) === id).map(({ name }) => name);
}
