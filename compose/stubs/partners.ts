import { setTimeout as sleep } from 'node:timers/promises';
import { digestOf } from '../../common/digest.js';
import { messageOf } from '../../common/errors.js';
import { serviceUrl } from '../../common/service-paths.js';
import type { Reply } from '../../coordinator/messages.js';
import type { Behaviour, StubRules } from '../../proxy/config/stub-rules.js';
import type { PartnerContext } from '../../proxy/sidecar.js';
import type { AttemptResult, Partners, Sending } from '../../replica/ports/partners.js';
import { Definitions } from './definitions.js';
import { relay, withoutProxy } from './relay.js';
import { stubReply, valuesIn } from './replies.js';
import { behaviourOf } from './rules.js';

const KEPT_CONTRACTS = 64;

export interface StubOptions extends PartnerContext {
  rules: StubRules;
}

/** Takes the place of the way out to partners. It connects to no partner's address, whoever chose it. */
export class StubPartners implements Partners {
  readonly #options: StubOptions;
  readonly #definitions = new Map<string, Definitions>();

  constructor(options: StubOptions) {
    this.#options = options;
  }

  async send(sending: Sending): Promise<AttemptResult<Buffer>> {
    const { rules, ownGateway, real, logger } = this.#options;
    const { address, messageId, partner, timeoutMs } = sending;
    if (address.startsWith(serviceUrl(ownGateway, ''))) return real.send(withoutProxy(sending));
    if (rules.relayPort !== undefined) return relay(real, sending, rules.relayPort);
    const operation = sending.contract?.operation.name ?? '';
    const behaviour = partner ? behaviourOf(rules, partner.name, operation) : {};
    const failure = pick(behaviour.failures, Math.random());
    if (failure === 'neverReached' || !sending.mayStart()) return { kind: 'neverReached', reason: 'the stub is down' };

    logger.info({ partner: partner?.name, operation, messageId, failure }, 'a stub took a call');
    const delayMs = delayOf(behaviour);
    if (delayMs > 0) await sleep(Math.min(delayMs, timeoutMs));
    if (delayMs >= timeoutMs) return { kind: 'noAnswer', reason: `no answer within ${timeoutMs} ms` };
    if (failure) return { kind: failure, reason: 'the stub failed, as its rules say' };
    try {
      return { kind: 'answered', reply: await this.#reply(sending, behaviour) };
    } catch (error) {
      return { kind: 'badAnswer', reason: `the stub cannot answer: ${messageOf(error)}` };
    }
  }

  /** A stub keeps no record, so nothing has happened. */
  verify(): ReturnType<Partners['verify']> {
    return Promise.resolve({ kind: 'notHappened' });
  }

  openSequence(_sending: Sending, offer: string): ReturnType<Partners['openSequence']> {
    return Promise.resolve({ kind: 'opened', id: offer });
  }

  close(): Promise<void> {
    return this.#options.real.close();
  }

  async #reply({ partner: called, contract, request, messageId }: Sending, behaviour: Behaviour) {
    const accepted: Reply<Buffer> = { status: 202, headers: {}, body: Buffer.alloc(0) };
    if (!called || !contract) return accepted;
    const { operation } = contract;
    const key = `${called.version}/${called.wsdl}`;
    const definitions =
      this.#definitions.get(key) ??
      new Definitions((await this.#options.bundle(called.version)).contracts, called.wsdl);
    if (this.#definitions.size >= KEPT_CONTRACTS) this.#definitions.clear();
    this.#definitions.set(key, definitions);

    const given = Object.fromEntries(Object.entries(behaviour.values ?? {}).map(([name, value]) => [name, `${value}`]));
    // Drawn from the call's id, so that every attempt of a call gets the same answer.
    const drawn = pick(behaviour.faults, Number.parseInt(digestOf(messageId).slice(0, 8), 16) / 2 ** 32);
    const fault = operation.faults.find(({ name }) => name === drawn)?.name;
    const wanted = { given, echoed: valuesIn(request.body) };
    return stubReply({ definitions, partner: called, operation, wanted }, fault);
  }
}

/** The key in whose share the number, from 0 to 1, falls. */
function pick<Key extends string>(shares: Partial<Record<Key, number>> | undefined, number: number): Key | undefined {
  return (Object.keys(shares ?? {}) as Key[]).find((key) => (number -= shares?.[key] ?? 0) < 0);
}

function delayOf({ delayMs = 0 }: Behaviour): number {
  return typeof delayMs === 'number' ? delayMs : delayMs[0] + Math.random() * (delayMs[1] - delayMs[0]);
}
