import { setTimeout as sleep } from 'node:timers/promises';
import { answerCall, SOLD_OUT_ITEM } from '../../dist/examples/partners.js';
import { book, cancel, confirm, order } from './examples.js';
import { checkHistory } from './history.js';
import { callService } from './soap-client.js';

const RETRY_DELAY_MS = 100;
const PATIENCE_MS = 150_000;

const numberOf = (id) => Number(id.split('-').at(-1));
const valueOf = (fields) => JSON.stringify(fields);

/**
 * Clients of the order and booking examples, and the history of all that they and the partner see. Every request has
 * an id and is repeated until it is answered. The partner's answers follow from the number in an id, so what a plain
 * engine would do is known beforehand.
 */
export class Workload {
  events = [];
  /** Each try that got a fault or lost its connection: `{ request, gateway, reason }`. */
  errors = [];
  /** When each request was answered, by `performance.now()`. */
  answeredAt = [];
  /** The operations whose delivery policy is `idempotent`. */
  idempotent = new Set();
  #gateways;
  #tryTimeoutMs;
  #inFlight = new Map();
  #serial = 0;
  #turn = 0;

  /** `gateways()` gives the base URLs that clients may use now. After `tryTimeoutMs` a client tries the next. */
  constructor({ gateways, tryTimeoutMs = 60_000 }) {
    this.#gateways = gateways;
    this.#tryTimeoutMs = tryTimeoutMs;
  }

  /** For `startPartner`. */
  respond = (call) => {
    const id = call.fields.orderId ?? call.fields.bookingId;
    this.events.push({
      kind: 'received',
      call: `${id}/${call.name}`,
      value: valueOf(call.fields),
      policy: this.idempotent.has(call.name) ? 'idempotent' : 'unsafe',
      messageId: call.headers['idempotency-key'],
    });
    return answerCall(call, numberOf(id));
  };

  /**
   * Every tenth order is for something that is sold out, which the partner answers with a fault.
   * With `firstAt`, it goes to that gateway first, and is given up if that is overloaded.
   */
  async order({ firstAt } = {}) {
    const number = ++this.#serial;
    const orderId = `order-${number}`;
    const item = number % 10 === 0 ? SOLD_OUT_ITEM : 'teapot';
    const note = `<${number}> & "é"`;
    const reserve = { orderId, item, quantity: '2', note };
    const [status, receipt, calls] =
      item === SOLD_OUT_ITEM
        ? ['out of stock', '', { reserve }]
        : ['accepted', `receipt ${number} for 24`, { reserve, charge: { orderId, amount: '24' } }];
    const reply = { orderId, status, receipt, note };
    await this.#send('Order', orderId, order(orderId, { item, note }), { subject: orderId, reply, calls, firstAt });
  }

  /** Resolves with the booking once its room is held. One with `holdSeconds` is left to expire. */
  async book(holdSeconds) {
    const number = ++this.#serial;
    const booking = { bookingId: `booking-${number}`, room: `room ${number}` };
    const { bookingId } = booking;
    const calls = { hold: { bookingId }, ...(holdSeconds !== undefined && { release: booking }) };
    await this.#send('Booking', bookingId, book(bookingId, holdSeconds), { subject: bookingId, reply: booking, calls });
    return booking;
  }

  async confirm(booking) {
    const { bookingId } = booking;
    const reply = { ...booking, invoice: `invoice ${numberOf(bookingId)}` };
    const expected = { subject: bookingId, reply, calls: { bill: booking } };
    await this.#send('Booking', `confirm-${bookingId}`, confirm(bookingId), expected);
  }

  async cancel(booking) {
    const { bookingId } = booking;
    const expected = { subject: bookingId, calls: { release: booking } };
    await this.#send('Booking', `cancel-${bookingId}`, cancel(bookingId), expected);
  }

  /** The next of a steady mix: orders, and bookings that are confirmed, cancelled or left to expire. */
  async mixed() {
    const turn = this.#turn++ % 6;
    if (turn === 1) await this.confirm(await this.book());
    else if (turn === 3) await this.cancel(await this.book());
    else if (turn === 5) await this.book(1);
    else await this.order();
  }

  /** Runs `clients` loops of `work` until `stop()`, which resolves when they have finished what they began. */
  keepGoing(clients, work, pauseMs = 0) {
    let going = true;
    const loop = async () => {
      while (going) await Promise.all([work(), sleep(pauseMs)]);
    };
    const done = Promise.all(Array.from({ length: clients }, loop));
    done.catch(() => (going = false));
    return {
      stop() {
        going = false;
        return done;
      },
    };
  }

  /** How many requests wait for that gateway now. */
  inFlightAt(gateway) {
    return [...this.#inFlight.values()].filter((each) => each === gateway).length;
  }

  violations(options) {
    return checkHistory(this.events, options);
  }

  async #send(service, request, message, { subject, reply, calls, firstAt }) {
    const expected = {
      reply: reply && valueOf(reply),
      calls: Object.fromEntries(Object.entries(calls).map(([name, fields]) => [`${subject}/${name}`, valueOf(fields)])),
    };
    const deadline = performance.now() + PATIENCE_MS;
    for (let attempt = numberOf(request); performance.now() < deadline; attempt++) {
      const gateways = this.#gateways();
      const isOptional = firstAt !== undefined && attempt === numberOf(request);
      const gateway = isOptional ? firstAt : gateways[attempt % gateways.length];
      this.events.push({ kind: 'sent', request, ...expected });
      this.#inFlight.set(request, gateway);
      const reason = await this.#try(`${gateway}/ode/processes/${service}`, request, message, isOptional);
      this.#inFlight.delete(request);
      if (reason === undefined) return;
      if (isOptional && reason.includes(': overloaded:'))
        return void this.events.push({ kind: 'refused', request, ran: false }, { kind: 'excused', request });
      this.events.push({ kind: 'refused', request });
      this.errors.push({ request, gateway, reason });
      await sleep(RETRY_DELAY_MS);
    }
    throw new Error(
      `${request} was never answered: ${this.errors.findLast((each) => each.request === request)?.reason}`,
    );
  }

  /** Gives why it failed, if it did. */
  async #try(url, request, message, isPatient) {
    const timeoutMs = isPatient ? PATIENCE_MS : this.#tryTimeoutMs;
    const answer = await callService(url, message, { id: request, timeoutMs }).catch((error) => error);
    if (answer instanceof Error) return answer.code ?? answer.message;
    if (answer.status === 202) this.events.push({ kind: 'accepted', request });
    // A fault of the process itself is a reply, and a wrong one: neither example has any.
    else if (!isLockstepFault(answer)) this.events.push({ kind: 'replied', request, value: valueOf(answer.fields) });
    else return `${answer.fields.faultcode}: ${answer.fields.faultstring}`;
    this.answeredAt.push(performance.now());
    return undefined;
  }
}

function isLockstepFault({ name, text }) {
  return name === 'Fault' && text.includes('urn:lockstep:faults');
}
