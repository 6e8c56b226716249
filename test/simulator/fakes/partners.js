import { answerTo, decode, replyOf } from '../toys.js';

/** What each kind of outage but `dead` makes of a call. The partner acts on none. */
const FAILURES = {
  hanging: { kind: 'noAnswer', reason: 'the time ran out' },
  overloaded: { kind: 'badAnswer', reason: 'the partner answered HTTP 503', trouble: 'unavailable' },
  unauthorized: { kind: 'badAnswer', reason: 'the partner answered HTTP 401', credentials: 'rejected' },
  lackingToken: { kind: 'refused', reason: 'the file /token is missing', credentials: 'missing' },
};
export const OUTAGES = ['dead', ...Object.keys(FAILURES)];

/** The way from one sidecar to the partners, which note each call in the history. */
export class FakePartners {
  #process;
  #world;

  constructor(process) {
    this.#process = process;
    this.#world = process.world;
  }

  async send(sending) {
    const { random, hazards, scheduler, partnerOutages, cutFromPartners, tries } = this.#world;
    const { hostname } = URL.parse(sending.address) ?? {};
    tries.push({ partner: sending.partner?.name, hostname, by: this.#process.id, at: scheduler.now });
    await this.#process.sleep(this.#world.latencyMs(), 'partners');
    const outage = partnerOutages.get(hostname) ?? partnerOutages.get(sending.partner?.name);
    if (random.chance(hazards.refusedCall) || outage === 'dead' || cutFromPartners.has(this.#process.id))
      return { kind: 'neverReached', reason: 'connection refused' };
    if (!sending.mayStart() || !this.#process.mayAct()) return { kind: 'neverReached', reason: 'not started' };
    if (outage === 'hanging') await this.#process.sleep(sending.timeoutMs, 'partners');
    if (outage) return FAILURES[outage];

    // The partner acts within the call's timeout or not at all, whatever becomes of the sender. Its answer may be later.
    const [isLost, isSlow] = [random.chance(hazards.lostCall), random.chance(hazards.slowCall)];
    const actsAfterMs = random.between(1, isSlow ? sending.timeoutMs - 1 : 10);
    const answersAfterMs = actsAfterMs + random.spread(1, isSlow ? 2 * sending.timeoutMs : 80);
    if (!isLost || random.chance(0.5)) scheduler.after(actsAfterMs, () => this.#act(sending));
    await this.#process.sleep(Math.min(answersAfterMs, sending.timeoutMs), 'partners');
    if (isLost || answersAfterMs > sending.timeoutMs)
      return { kind: random.pick(['noAnswer', 'badAnswer']), reason: 'lost' };
    const { body } = sending.request;
    const reply = replyOf(answerTo(decode(body).value), body.length > 1000);
    return { kind: 'answered', reply: { ...reply, body: Buffer.concat([reply.body, this.#world.replyPadding]) } };
  }

  async verify(sending) {
    const { random, hazards, partnerBooks } = this.#world;
    await this.#process.sleep(this.#world.latencyMs(), 'partners');
    if (this.#world.cutFromPartners.has(this.#process.id)) return { kind: 'unknown', reason: 'connection refused' };
    const answer = partnerBooks.get(decode(sending.request.body).call);
    await this.#process.sleep(this.#world.latencyMs(), 'partners');
    if (random.chance(hazards.lostCall)) return { kind: 'unknown', reason: 'lost' };
    return answer ? { kind: 'happened', reply: replyOf(answer) } : { kind: 'notHappened' };
  }

  async close() {}

  #act({ request, address, messageId }) {
    const { call, value } = decode(request.body);
    const policy = new URL(address).hostname.split('.')[0];
    this.#world.witness({ kind: 'received', call, value, policy, messageId, by: this.#process.id });
    this.#world.partnerBooks.set(call, answerTo(value));
  }
}
