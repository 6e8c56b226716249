import { LockstepError, messageOf } from '../../common/errors.js';
import type { Reply } from '../../common/http/messages.js';
import type { Partner, PartnerOperation } from '../../common/manifest.js';
import { faultReply } from '../../common/soap/index.js';
import { formatQName } from '../../common/xml/index.js';
import { BoundOperation } from '../stubs/bound-operation.js';
import { stubReply, valuesIn } from '../stubs/replies.js';
import { actionOf } from './http.js';
import { isSoap, rootOf } from './messages.js';
import type { Call, TakenCall } from './model.js';
import type { Side } from './sides.js';
import type { ComparedUnit } from './unit.js';

interface Called {
  unit: ComparedUnit;
  partner: Partner;
  operation: PartnerOperation;
}

/** How the messages of a conversation depart from the ordinary. */
export interface Variation {
  /** The declared fault that one operation answers with. */
  failing?: { partner: string; operation: string; fault: string };
  isRespelled?: boolean;
}

/** Answers for every partner of both sides. The same calls get the same answers, whichever side makes them. */
export class Partners {
  variation: Variation = {};
  readonly #operations: Called[];
  readonly #saved: Map<string, Reply>;
  readonly #unused: Set<string>;
  readonly #counts = new Map<string, number>();

  constructor(units: ComparedUnit[], saved = new Map<string, Reply>()) {
    this.#saved = saved;
    this.#unused = new Set(saved.keys());
    this.#operations = units.flatMap((unit) =>
      (unit.bundle?.manifest.partners ?? []).flatMap((partner) =>
        partner.operations.map((operation) => ({ unit, partner, operation })),
      ),
    );
  }

  /** The saved answers that no call has asked for. */
  get unused(): string[] {
    return [...this.#unused];
  }

  /** `caller` is the unit that was last sent a request. */
  answer(side: Side, call: Call, caller: ComparedUnit): { to: TakenCall['to']; reply: Reply } {
    const called = this.#identify(call, caller);
    if (!called) return { to: undefined, reply: cannotAnswer(caller, call.address, 'no operation fits the call') };
    const { unit, partner, operation } = called;
    const faults = operation.faults.map(({ name }) => name);
    const to = { partner: partner.name, operation: operation.name, oneWay: operation.oneWay, faults };
    const { failing, isRespelled } = this.variation;
    const fault = failing?.partner === to.partner && failing.operation === to.operation ? failing.fault : undefined;
    const saved = fault === undefined && this.#savedFor(side, called);
    if (saved) return { to, reply: saved };
    try {
      const wanted = { given: {}, isRespelled, echoed: valuesIn(Buffer.from(call.body.replace(/^<\?xml.*?\?>/, ''))) };
      return { to, reply: stubReply({ definitions: unit.definitions(partner.wsdl), ...called, wanted }, fault) };
    } catch (error) {
      if (!(error instanceof LockstepError)) throw error;
      return { to, reply: cannotAnswer(caller, `${to.partner}/${to.operation}`, messageOf(error)) };
    }
  }

  #savedFor(side: Side, { partner, operation }: Called): Reply | undefined {
    const keys = [`${partner.name}/${operation.name}`, operation.name].flatMap((name) => {
      const count = (this.#counts.get(`${side} ${name}`) ?? 0) + 1;
      this.#counts.set(`${side} ${name}`, count);
      return [`${name}.${count}`, name];
    });
    const key = keys.find((each) => this.#saved.has(each)) ?? '';
    this.#unused.delete(key);
    return this.#saved.get(key);
  }

  /** A process may choose any address, so the content decides, and the address only among those that it fits. */
  #identify(call: Call, caller: ComparedUnit): Called | undefined {
    const body = rootOf(call.body)
      ?.elements()
      .find((each) => isSoap(each, 'Body'));
    const payload = body?.elements()[0];
    const fitting = this.#operations.filter((called) =>
      called.partner.binding === 'http'
        ? !body && fitsHttp(call, called)
        : body && called.operation.element === (payload && formatQName(payload)),
    );
    const preferences = [
      ({ unit }: Called) => unit === caller,
      ({ operation }: Called) => operation.soapAction === actionOf(call.headers),
      ({ partner }: Called) => call.address.startsWith(partner.address),
      (called: Called) => called.partner.binding === 'http' && httpTargetOf(called).location !== '',
      ({ unit, operation }: Called) => unit.invoked.has(operation.name),
    ];
    return preferences.reduce((left, prefers) => (left.some(prefers) ? left.filter(prefers) : left), fitting)[0];
  }
}

function httpTargetOf({ unit, partner, operation }: Called) {
  return new BoundOperation(unit.definitions(partner.wsdl), partner, operation.name).httpTarget;
}

/** A location names parts as `(part)` or `{part}`, and the rest of it stands in the address as written. */
function fitsHttp({ method, address }: Call, called: Called): boolean {
  const { verb, location } = httpTargetOf(called);
  return verb?.toUpperCase() === method && location.split(/\(.*?\)|\{.*?\}/).every((piece) => address.includes(piece));
}

function cannotAnswer(caller: ComparedUnit, what: string, why: string): Reply {
  caller.notExercised.add(`What follows the call to ${what}, which no stub could answer: ${why}.`);
  return faultReply({ code: 'Server', reason: 'The stub cannot answer this call.' });
}
