/** Finds what a client or a partner would see differently in one step, and what of that ODE itself leaves open. */
import { digestOf } from '../../common/digest.js';
import { isSecretHeader, maskAddresses } from '../../common/masking.js';
import type { HttpMessage, Reply } from '../../common/http/messages.js';
import { parseMediaType } from '../../common/soap/media-type.js';
import { CAUSE_HEADER } from '../../proxy/output/client/rejections.js';
import { actionOf } from './http.js';
import { messageMismatches, rootOf, type Mask } from './messages.js';
import type { AllowedDifference, Difference, Step, TakenCall } from './model.js';
import type { BySide } from './sides.js';
import type { ComparedUnit } from './unit.js';

const ODE_TIMEOUT = 'Timeout or execution error when waiting for response to MEX';
/** The gateway's own faults for a request that the process will not answer. */
const NO_REPLY_CAUSES = ['timeout', 'no-reply', 'no-instance', 'suspended'];
/** Headers that are compared by their meaning, or that describe the sender and not the call. */
const OTHER_HEADERS = ['content-type', 'soapaction', 'user-agent', 'traceparent'];
const TIME = /(?:\d{4}-\d\d-\d\dT)?\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[+-]\d\d:\d\d)?|\d{4}-\d\d-\d\d(?:Z|[+-]\d\d:\d\d)/g;
const SECOND_CALLBACK_ADDRESS = '/Envelope/Header/callback[2]/Address/text()';
const CLOCK_TOLERANCE_MS = 60_000;

type Found = Pick<Difference, 'at' | 'ode' | 'lockstep'> & { because?: string };
export type Finding = Difference | AllowedDifference;
type Traits = Pick<ComparedUnit, 'readsClock' | 'hasParallelWork'>;

/** Whether the process answered, and not the engine or the gateway for want of an answer. */
export function isAnswered(reply: Reply<string> | undefined): boolean {
  if (!reply || NO_REPLY_CAUSES.includes(reply.headers[CAUSE_HEADER] ?? '')) return false;
  return reply.status !== 500 || !reply.body.includes(ODE_TIMEOUT);
}

export function judge({ request, replies, calls }: Step, mask: Mask): Finding[] {
  const judging = new Judging(request.unit, mask);
  const found = [...within('the reply', judging.replies(replies)), ...judging.calls(calls)];
  return found.map((each) => ({ request: request.label, ...each }));
}

class Judging {
  readonly #unit: Traits;
  readonly #mask: Mask;

  constructor(unit: Traits, mask: Mask) {
    this.#unit = unit;
    this.#mask = mask;
  }

  replies({ ode, lockstep }: Step['replies']): Found[] {
    const outcomes = { at: 'outcome', ode: outcomeOf(ode), lockstep: outcomeOf(lockstep) };
    if (!isAnswered(ode) && !isAnswered(lockstep)) {
      const because =
        'ODE leaves such a caller waiting until mex.timeout, and Lockstep says at once that no reply comes';
      return lockstep && lockstep.headers[CAUSE_HEADER] !== 'timeout' ? [{ ...outcomes, because }] : [];
    }
    if (!ode || !lockstep || isAnswered(ode) !== isAnswered(lockstep) || ode.status !== lockstep.status)
      return [outcomes];
    return this.#contents(ode, lockstep);
  }

  /** Calls that are alike are paired first, so that one missing or early call does not make all later ones differ. */
  calls({ ode, lockstep }: BySide<TakenCall[]>): (Found & { in: string })[] {
    const pairs = new Map<TakenCall, TakenCall>();
    const left = new Set(lockstep);
    const hasSameCallee = (one: TakenCall, other: TakenCall) => calleeOf(one) === calleeOf(other);
    const likenesses: (typeof hasSameCallee)[] = [
      (one, other) => hasSameCallee(one, other) && this.#call(one, other).every(({ because }) => because),
      (one, other) => hasSameCallee(one, other) && one.address === other.address,
      hasSameCallee,
      // A call in the wrong namespace fits no operation.
      (one, other) => (!one.to || !other.to) && one.address === other.address,
    ];
    for (const isAlike of likenesses) {
      for (const one of ode.filter((each) => !pairs.has(each))) {
        const other = [...left].find((each) => isAlike(one, each));
        if (other && left.delete(other)) pairs.set(one, other);
      }
    }
    const ofOde = ode.flatMap((one, index) => {
      const other = pairs.get(one);
      const found = other ? this.#call(one, other) : [{ at: 'call', ode: this.#mask(one.address) }];
      return within(`call ${index + 1}, to ${calleeOf(one)}`, found);
    });
    const extra = [...left].flatMap((call) =>
      within(`an extra call, to ${calleeOf(call)}`, [{ at: 'call', lockstep: this.#mask(call.address) }]),
    );
    const inOdesOrder = ode.flatMap((one) => pairs.get(one) ?? []);
    const inOwnOrder = lockstep.filter((call) => !left.has(call));
    return [...ofOde, ...extra, ...within('the calls', this.#order(inOdesOrder, inOwnOrder))];
  }

  #order(ode: TakenCall[], lockstep: TakenCall[]): Found[] {
    const written = (calls: TakenCall[]) =>
      calls.map((call) => `${ode.indexOf(call) + 1} ${calleeOf(call)}`).join(', ');
    const awaited = (calls: TakenCall[]) => written(calls.filter(({ to }) => !to?.oneWay));
    const found = unequal('order', written(ode), written(lockstep));
    const because =
      awaited(ode) === awaited(lockstep)
        ? 'ODE sends a one-way call beside whatever follows it'
        : this.#unit.hasParallelWork && 'ODE runs parallel branches in any order';
    return because ? found.map((each) => ({ ...each, because })) : found;
  }

  #call(ode: TakenCall, lockstep: TakenCall): Found[] {
    const target = ({ method, address }: TakenCall) => `${method} ${this.#mask(URL.parse(address)?.href ?? address)}`;
    const shown = (call: TakenCall) => maskAddresses(target(call));
    const names = [...new Set(Object.keys({ ...ode.headers, ...lockstep.headers }))];
    const header = ({ headers }: TakenCall, name: string) => {
      const value = headers[name];
      return value && isSecretHeader(name, value) ? `a secret with the digest ${digestOf(value).slice(0, 8)}` : value;
    };
    return [
      ...(target(ode) === target(lockstep) ? [] : [{ at: 'address', ode: shown(ode), lockstep: shown(lockstep) }]),
      ...unequal('action', actionOf(ode.headers), actionOf(lockstep.headers)),
      ...names
        .filter((name) => !OTHER_HEADERS.includes(name))
        .flatMap((name) => unequal(`HTTP header ${name}`, header(ode, name), header(lockstep, name))),
      ...this.#contents(ode, lockstep),
    ];
  }

  #contents(ode: HttpMessage<string>, lockstep: HttpMessage<string>): Found[] {
    const typeOf = ({ headers, body }: HttpMessage<string>) => body && parseMediaType(headers['content-type']).essence;
    const mismatches = messageMismatches(ode.body, lockstep.body, this.#mask).map(({ path, expected, actual }) => ({
      ...{ at: path, ode: expected, lockstep: actual },
      ...(expected === '' &&
        path === SECOND_CALLBACK_ADDRESS && { because: 'ODE leaves this copy of its address empty' }),
      ...(this.#unit.readsClock && isSameButForClock(expected, actual) && { because: 'each side read its own clock' }),
    }));
    return [...unequal('media type', typeOf(ode), typeOf(lockstep)), ...mismatches];
  }
}

function within(place: string, found: Found[]): (Found & { in: string })[] {
  return found.map((each) => ({ in: place, ...each }));
}

function unequal(at: string, ode: string | undefined, lockstep: string | undefined): Found[] {
  return ode === lockstep ? [] : [{ at, ode, lockstep }];
}

function calleeOf({ to }: TakenCall): string {
  return to ? `${to.partner}/${to.operation}` : 'an unknown operation';
}

function outcomeOf(reply: Reply<string> | undefined): string {
  if (!reply) return 'no answer';
  const elements = rootOf(reply.body)?.descendants();
  const reason = elements?.find(({ local }) => local === 'faultstring' || local === 'Reason')?.text;
  return `HTTP ${reply.status}${reason === undefined ? '' : `, the fault "${reason}"`}`;
}

/** Whether two texts differ only in times that lie close together. */
function isSameButForClock(one = '', other = ''): boolean {
  const instants = (text: string) => (text.match(TIME) ?? []).map(instantOf);
  const [ones, others] = [instants(one), instants(other)];
  return (
    one.replace(TIME, '\0') === other.replace(TIME, '\0') &&
    ones.length > 0 &&
    ones.every((instant, index) => Math.abs(instant - (others[index] ?? NaN)) <= CLOCK_TOLERANCE_MS)
  );
}

function instantOf(time: string): number {
  const [, date = '2000-01-01', clock = '00:00:00', zone = 'Z'] =
    /^(\d{4}-\d\d-\d\d)?T?(\d[\d:.]+)?(Z|[+-].+)?$/.exec(time) ?? [];
  return Date.parse(`${date}T${clock}${zone}`);
}
