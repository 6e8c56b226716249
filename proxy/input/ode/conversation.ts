import { invariant } from '../../../common/errors.js';
import { keyValue, SESSION_KEY } from '../../../common/manifest.js';
import type { ProcessSites, Receiver } from '../../../common/sites.js';
import type { Match, Request } from '../../../coordinator/messages.js';
import { sharedLanes } from './exchange.js';
import type { Links } from './links.js';
import type { State } from './saving/state.js';

/** What pairs a reply with its request. */
type Pairing = Pick<Receiver, 'link' | 'operation' | 'messageExchange'>;

interface OpenRequest {
  request: Pick<Request, 'id' | 'caller'>;
  pairing: string;
  lanes: number[];
}

/** The correlation sets and open requests of one stepped instance. */
export class Conversation {
  readonly #sites: ProcessSites;
  readonly #links: Links;
  #keys = new Map<string, string>();
  #open: OpenRequest[] = [];

  constructor(sites: ProcessSites, links: Links) {
    this.#sites = sites;
    this.#links = links;
  }

  save(): State['conversation'] {
    return { keys: [...this.#keys], open: this.#open };
  }

  restore({ keys, open }: State['conversation']): void {
    this.#keys = new Map(keys);
    this.#open = open;
  }

  receiver(number: number): Receiver {
    const receiver = this.#sites.receivers[number];
    invariant(receiver, `the process has a receiver ${number}`);
    return receiver;
  }

  initiate(set: number, lanes: number[], values: string[]): void {
    const copy = this.#copyOf(set, lanes);
    if (!this.#keys.has(copy)) this.#keys.set(copy, keyValue(values));
  }

  forget(set: number, lanes: number[]): void {
    this.#keys.delete(this.#copyOf(set, lanes));
  }

  /** The requests that a receiver takes. Nothing while a set that it needs is not initiated. */
  matchOf({ link, service, operation, starts, sets }: Receiver, lanes: number[]): Match | undefined {
    const keys: Record<string, string> = {};
    for (const { set, required } of sets) {
      const value = this.#keys.get(this.#copyOf(set, lanes));
      if (value !== undefined) keys[this.#sites.sets[set]?.key ?? ''] = value;
      else if (required) return undefined;
    }
    if (!starts && Object.keys(keys).length === 0) keys[SESSION_KEY] = keyValue([this.#links.session(link, lanes)]);
    return { service, operation, keys };
  }

  dependsOnLanes(receiver: number): boolean {
    const { link, sets } = this.receiver(receiver);
    return [this.#sites.links[link], ...sets.map(({ set }) => this.#sites.sets[set])].some((each) => each?.depth !== 0);
  }

  /** Returns false when the same thread has not yet replied to such a request. */
  accept(receiver: Receiver, lanes: number[], request: Request<Buffer>): boolean {
    this.#links.learn(receiver.link, lanes, request);
    if (request.oneWay) return true;
    const pairing = this.#pairingOf(receiver, lanes);
    if (this.#open.some((open) => open.pairing === pairing && open.lanes.join() === lanes.join())) return false;
    this.#open.push({ request: { id: request.id, caller: request.caller }, pairing, lanes });
    return true;
  }

  /** The request that a reply answers: the one that was taken nearest to its own thread. */
  close(reply: Pairing, lanes: number[]): OpenRequest['request'] | undefined {
    const pairing = this.#pairingOf(reply, lanes);
    const distance = (open: OpenRequest): number =>
      open.lanes.length + lanes.length - 2 * sharedLanes(open.lanes, lanes);
    const [nearest] = this.#open.filter((open) => open.pairing === pairing).sort((a, b) => distance(a) - distance(b));
    if (nearest) this.#open.splice(this.#open.indexOf(nearest), 1);
    return nearest?.request;
  }

  #pairingOf({ link, operation, messageExchange }: Pairing, lanes: number[]): string {
    return JSON.stringify([this.#links.identify(link, lanes), operation, messageExchange]);
  }

  #copyOf(set: number, lanes: number[]): string {
    return [set, ...lanes.slice(0, this.#sites.sets[set]?.depth)].join('.');
  }
}
