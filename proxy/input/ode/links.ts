import { digestOf } from '../../../common/digest.js';
import { invariant } from '../../../common/errors.js';
import type { Link } from '../../../common/sites.js';
import { escapeText } from '../../../common/xml/index.js';
import type { AsPeer, Request } from '../../../coordinator/messages.js';
import { ADDRESSING_2005, childOf, findHeader, scanHead } from '../../../common/soap/index.js';
import type { State } from './saving/state.js';

/** ODE writes its session headers in both, and reads them in the second. */
const ODE_SESSION = 'http://www.apache.org/ode/type/session';
const INTALIO_SESSION = 'http://www.intalio.com/type/session';
const SESSION_CHARACTERS = 32;

interface LinkState {
  /** What the process last said that it had assigned. */
  assigned?: string;
  /** From the callback header of a request since then. */
  learnt?: string;
  partnerSession?: string;
}

/** What ODE would keep for the user's partner links in one instance, with nothing random in it. */
export class Links {
  readonly #links: Link[];
  /** Unique in the group. */
  readonly #instance: string;
  #states = new Map<string, LinkState>();

  constructor(links: Link[], instance: string) {
    this.#links = links;
    this.#instance = instance;
  }

  save(): State['links'] {
    return [...this.#states];
  }

  restore(states: State['links']): void {
    this.#states = new Map(states);
  }

  /** Tells apart the copies of a link that is declared inside a parallel loop. */
  identify(link: number, lanes: number[]): string {
    return [link, ...lanes.slice(0, this.#declared(link).depth)].join('.');
  }

  /** The session by which a request without a correlation set finds this instance. */
  session(link: number, lanes: number[]): string {
    return digestOf(JSON.stringify([this.#instance, this.identify(link, lanes)])).slice(0, SESSION_CHARACTERS);
  }

  assign(link: number, lanes: number[], address: string, isNew = false): void {
    const state = this.#state(link, lanes);
    if (isNew || address !== (state.assigned ?? this.#declared(link).address)) state.learnt = undefined;
    state.assigned = address;
  }

  /** Takes in the callback header of a request. A peer gives its session alone, and no header counts. */
  learn(link: number, lanes: number[], { message: { body: request }, caller }: Request<Buffer>): void {
    if (caller?.isPeer) {
      if (caller.session !== undefined) this.#state(link, lanes).partnerSession = caller.session;
      return;
    }
    if (!request.includes(INTALIO_SESSION)) return;
    const callback = findHeader(scanHead(request), INTALIO_SESSION, 'callback');
    const session = childOf(callback, 'session');
    if (!session) return;
    const state = this.#state(link, lanes);
    state.partnerSession = session.text;
    const address = childOf(callback, 'Address')?.text.trim();
    if (address && this.#declared(link).learnsAddress) state.learnt = address;
  }

  /** The answer at a `learnt` site, which the process assigns to the link. */
  handOverLearnt(link: number, lanes: number[]): string {
    const state = this.#state(link, lanes);
    if (state.learnt === undefined) return 'none';
    const address = state.learnt.replaceAll(' ', '%20');
    Object.assign(state, { assigned: address, learnt: undefined });
    return `${address} ${state.partnerSession}`;
  }

  sessionsOf(link: number, lanes: number[]): Pick<AsPeer, 'session' | 'partnerSession'> {
    const { partnerSession } = this.#state(link, lanes);
    return {
      ...(this.#declared(link).service !== undefined && { session: this.session(link, lanes) }),
      ...(partnerSession !== undefined && { partnerSession }),
    };
  }

  /** Where a call goes, unless that is the address in the WSDL. */
  chosenAddress(link: number, lanes: number[]): string | undefined {
    const { learnt, assigned } = this.#state(link, lanes);
    const address = learnt ?? assigned;
    return address === this.#declared(link).address ? undefined : address;
  }

  /** `services` is the URL of the gateway's services, up to their names. */
  sessionHeaders(link: number, lanes: number[], services: string): string {
    const { service } = this.#declared(link);
    const { partnerSession } = this.#state(link, lanes);
    const inBoth = (local: string, content: string): string =>
      [ODE_SESSION, INTALIO_SESSION].map((each) => `<s:${local} xmlns:s="${each}">${content}</s:${local}>`).join('');
    const target = partnerSession === undefined ? '' : inBoth('session', escapeText(partnerSession));
    if (service === undefined) return target;
    const address = `<a:Address xmlns:a="${ADDRESSING_2005}">${escapeText(services + service)}</a:Address>`;
    return target + inBoth('callback', `${address}<s:session>${this.session(link, lanes)}</s:session>`);
  }

  #state(link: number, lanes: number[]): LinkState {
    const identity = this.identify(link, lanes);
    const state = this.#states.get(identity) ?? {};
    this.#states.set(identity, state);
    return state;
  }

  #declared(link: number): Link {
    const declared = this.#links[link];
    invariant(declared, `the process has a partner link ${link}`);
    return declared;
  }
}
