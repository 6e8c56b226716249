import { answerTo, decode, replyOf } from '../toys.js';

/** The way from one sidecar to the partners, which note each call in the history. */
export class FakePartners {
  #process;
  #world;

  constructor(process) {
    this.#process = process;
    this.#world = process.world;
  }

  async send(sending) {
    const { random, hazards, partnerBooks } = this.#world;
    await this.#process.sleep(this.#world.latencyMs(), 'partners');
    if (random.chance(hazards.refusedCall)) return { kind: 'neverReached', reason: 'connection refused' };
    if (!sending.mayStart() || !this.#process.mayAct()) return { kind: 'neverReached', reason: 'not started' };

    const { call, value } = decode(sending.request.body);
    const isLost = random.chance(hazards.lostCall);
    if (!isLost || random.chance(0.5)) {
      const policy = new URL(sending.address).hostname.split('.')[0];
      this.#world.witness({
        kind: 'received',
        call,
        value,
        policy,
        messageId: sending.messageId,
        by: this.#process.id,
      });
      partnerBooks.set(call, answerTo(value));
    }
    const delayMs = random.spread(1, random.chance(hazards.slowCall) ? 2 * sending.timeoutMs : 100);
    await this.#process.sleep(Math.min(delayMs, sending.timeoutMs), 'partners');
    if (isLost || delayMs > sending.timeoutMs) return { kind: random.pick(['noAnswer', 'badAnswer']), reason: 'lost' };
    return { kind: 'answered', reply: replyOf(answerTo(value), sending.request.body.length > 1000) };
  }

  async verify(sending) {
    const { random, hazards, partnerBooks } = this.#world;
    await this.#process.sleep(this.#world.latencyMs(), 'partners');
    const answer = partnerBooks.get(decode(sending.request.body).call);
    await this.#process.sleep(this.#world.latencyMs(), 'partners');
    if (random.chance(hazards.lostCall)) return { kind: 'unknown', reason: 'lost' };
    return answer ? { kind: 'happened', reply: replyOf(answer) } : { kind: 'notHappened' };
  }

  async close() {}
}
