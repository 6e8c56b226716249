import { closeOf, decode, expectedOfBooking, expectedOfOrder, POLICIES, requestOf } from './toys.js';

const NOT_RUN = ['unknownService', 'overloaded', 'diskFull', 'groupFull', 'unavailable'];
const FINAL = ['noReply', 'noInstance', 'purged'];
const NEVER_MS = 30 * 86_400_000;
const CLIENT_TIMEOUT_MS = 25_000;

/** Sends requests as a careful client does: with an id, and again elsewhere until the answer is final. */
export class Clients {
  /** The machines that are sent requests. */
  gateways;
  /** Every refusal that was not final, as `{ request, refusal }`. */
  refusals = [];
  #world;
  #finished = [];

  constructor(world) {
    this.#world = world;
    this.gateways = world.machines;
  }

  /** Resolves with the reply's value, `accepted`, or the name of a final refusal. */
  order(payload, { oneWay = false, repeatable = true } = {}) {
    const request = requestOf({ service: 'order', operation: oneWay ? 'post' : 'place' }, payload, {
      oneWay,
      repeatable,
    });
    const { calls, reply } = expectedOfOrder(payload);
    return this.#insist(request, { calls, reply: oneWay ? undefined : reply });
  }

  /** Opens a booking and closes it after `closeAfterMs`, which may be before it is open, or after its timer. */
  async booking({ id, partner = 'idempotent', timeoutMs = NEVER_MS, ...more }, closeAfterMs) {
    // Either side may win the race, so what `settle` must carry is known only once the client has heard.
    const calls = expectedOfBooking({ id, ...more });
    const open = requestOf({ ...closeOf(id), operation: 'open' }, { id, partner, timeoutMs, ...more });
    const opening = this.#insist(open, { calls, reply: `opened ${id}` });
    let closing = 'noInstance';
    if (closeAfterMs !== undefined) await this.#world.sleep(closeAfterMs);
    for (let tries = 1; closeAfterMs !== undefined; tries += 1) {
      const close = requestOf(closeOf(id), { id: `${id}/close${tries}`, booking: id });
      closing = await this.#insist(close, { calls: {}, reply: `closed ${id}` });
      if (closing === 'noInstance' || this.#isExcused(id)) this.#world.witness({ kind: 'excused', request: close.id });
      // A request that came too early may have expired, and then nothing else would end the booking.
      if (closing !== 'noInstance' || timeoutMs < NEVER_MS || this.#isExcused(id)) break;
    }
    await opening;
    calls[`${id}/settle`] = closing === 'noInstance' ? 'timer' : 'request';
    return closing;
  }

  /** One piece of business, of a kind chosen by chance. */
  any(id, { largeShare = 0, policies = POLICIES } = {}) {
    const { random } = this.#world;
    const isLarge = random.chance(largeShare);
    const partner = () => random.pick(policies);
    const some = (most, make) => Array.from({ length: random.between(1, most) }, make);
    if (random.chance(0.35)) {
      const timeoutMs = random.chance(0.5) ? random.spread(20, 3000) : undefined;
      const closeAfterMs = timeoutMs && random.chance(0.7) ? undefined : random.spread(1, timeoutMs ?? 5000);
      const rounds = random.pick([0, 0, 1, 3]);
      return this.booking({ id, partner: partner(), timeoutMs, isLarge, rounds }, closeAfterMs);
    }
    const branches = random.chance(0.2) ? [] : some(2, () => some(2, partner));
    const notice = random.chance(0.2) ? partner() : undefined;
    return this.order(
      { id, branches, notice, isLarge },
      { oneWay: random.chance(0.2), repeatable: random.chance(0.9) },
    );
  }

  /** Asks once more for every reply, which must be the same. */
  repeatAll() {
    return Promise.all(this.#finished.splice(0).map(({ request, expected }) => this.#insist(request, expected)));
  }

  #isExcused(id) {
    return this.#world.history.some((event) => event.kind === 'excused' && event.request === id);
  }

  async #insist(request, expected) {
    const world = this.#world;
    const { random } = world;
    if (request.repeatable && random.chance(0.1)) world.spawn(this.#send(request, expected));
    for (;;) {
      const { final, hasNotRun } = await this.#send(request, expected);
      if (final !== undefined) {
        if (request.repeatable) this.#finished.push({ request, expected });
        return final;
      }
      // With no id of its own, a request that may have run cannot be sent again.
      if (!request.repeatable && !hasNotRun) return world.witness({ kind: 'excused', request: request.id });
      await world.sleep(random.spread(100, 1000));
    }
  }

  async #send(request, expected) {
    const world = this.#world;
    const gateway = world.random.pick(this.gateways.filter((machine) => machine.isRunning));
    if (!gateway) return { hasNotRun: true };
    const witness = (kind, fields) => world.witness({ kind, request: request.id, via: gateway.id, ...fields });
    witness('sent', expected);
    const submission = gateway.ask((replica) =>
      replica.requests.submit(request, request.oneWay ? 'durable' : 'replied'),
    );
    const answer = await Promise.race([submission, world.sleep(CLIENT_TIMEOUT_MS)]);
    if (answer?.kind === 'reply') {
      witness('replied', { value: decode(answer.reply.body) });
      return { final: decode(answer.reply.body) };
    }
    if (answer?.kind === 'accepted') {
      witness('accepted');
      return { final: 'accepted' };
    }
    const refusal = answer?.refusal ?? 'brokenConnection';
    const hasNotRun = NOT_RUN.includes(refusal);
    witness('refused', { refusal, ran: hasNotRun ? false : undefined });
    if (FINAL.includes(refusal)) return { final: refusal };
    this.refusals.push({ request: request.id, refusal });
    return { hasNotRun };
  }
}
