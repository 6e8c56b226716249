import type { ListenSite, ProcessSites } from '../../../common/sites.js';
import type { Match, WaitsEffect } from '../../../coordinator/messages.js';
import type { Conversation } from './conversation.js';
import { activityAt, sharedLanes, type Exchange } from './exchange.js';

/** An `onEvent` that can block has two lanes of its own: its generation, and its place in that. */
const POOL_LANES = 2;

/** A thread that waits. */
export interface Park {
  exchange: Exchange;
  /** The id of its call, or the stem of the ids of its waits. */
  id: string;
  /** For each alarm, when it is due. */
  dueTimes: number[];
  /** What lets it go on. Present once it needs nothing more than its turn. */
  resume?: () => void;
}

export type Listen = Park & { exchange: Exchange<ListenSite> };

/** The live parks of one instance. Everything here is in an order that every replica shares. */
export class Parks {
  readonly #conversation: Conversation;
  readonly #names: Pick<ProcessSites, 'places'>;
  /** The sites of the `onEvent` handlers that have more than one lane. */
  readonly #pools: Set<number>;
  /** In the order of their arrival. */
  readonly #all = new Map<Exchange, Park>();
  /** In the order in which they became ready. */
  readonly #ready = new Set<Park>();

  constructor(conversation: Conversation, pools: Set<number>, names: Pick<ProcessSites, 'places'>) {
    this.#names = names;
    this.#conversation = conversation;
    this.#pools = pools;
  }

  get size(): number {
    return this.#all.size;
  }

  add(park: Park): void {
    this.#all.set(park.exchange, park);
  }

  remove(exchange: Exchange): void {
    const park = this.#all.get(exchange);
    this.#all.delete(exchange);
    if (park) this.#ready.delete(park);
  }

  clear(): void {
    this.#all.clear();
    this.#ready.clear();
  }

  makeReady(park: Park, resume: () => void): void {
    park.resume = resume;
    this.#ready.add(park);
  }

  firstReady(mayGo: (park: Park) => boolean): Park | undefined {
    for (const park of this.#ready) if (mayGo(park)) return park;
    return undefined;
  }

  all(): Park[] {
    return [...this.#all.values()];
  }

  /** Those that only an input can move. */
  blocked(): Park[] {
    return this.all().filter(({ resume }) => !resume);
  }

  /** The idle lanes of one handler listen as one, through the first of them. */
  listens(): Listen[] {
    const first = new Map<string, Listen>();
    for (const park of this.blocked().filter(isListen)) {
      const handler = this.handlerOf(park.exchange);
      if (!first.has(handler)) first.set(handler, park);
    }
    return [...first.values()];
  }

  /** The same for all the lanes of one handler, and unique for any other listen. */
  handlerOf({ number, lanes }: Exchange): string {
    return [number, ...(this.#pools.has(number) ? lanes.slice(0, -POOL_LANES) : lanes)].join('.');
  }

  /** The first spare generation of a handler whose lanes are all busy. */
  wantedSpare(): Park | undefined {
    if (this.#pools.size === 0) return undefined;
    const listening = new Set(this.listens().map(({ exchange }) => this.handlerOf(exchange)));
    return this.blocked().find(
      ({ exchange: { site, lanes } }) =>
        site.kind === 'spare' && !listening.has([site.listen, ...lanes.slice(0, -1)].join('.')),
    );
  }

  /** The waiting event handlers of the scope that a `stop` comes from. */
  stoppedBy(stop: Exchange): Park[] {
    return this.all().filter(
      ({ exchange: { site, lanes } }) =>
        'stoppedBy' in site && site.stoppedBy === stop.number && sharedLanes(stop.lanes, lanes) === stop.lanes.length,
    );
  }

  /** A wait's id ends in the answer that the process gets for it: the position of its receiver or alarm. */
  waits(): Omit<WaitsEffect, 'kind'> {
    const listens = this.listens().flatMap(({ id, exchange }) =>
      exchange.site.receivers.flatMap((receiver, position) =>
        this.#matches(receiver, exchange.lanes).map((match) => ({
          ...match,
          wait: `${id}/${position}`,
          ...activityAt(this.#names, exchange),
        })),
      ),
    );
    const timers = this.blocked().flatMap(({ id, dueTimes, exchange }) => {
      const { site } = exchange;
      const first = site.kind === 'listen' ? site.receivers.length : 0;
      return dueTimes.map((dueAt, position) => ({
        wait: `${id}/${first + position}`,
        dueAt,
        ...activityAt(this.#names, exchange),
      }));
    });
    const expected = this.#expecting().flatMap(({ exchange: { site, lanes } }) =>
      'expects' in site ? site.expects.flatMap((receiver) => this.#matches(receiver, lanes)) : [],
    );
    // A request with no key to go by belongs to whoever listens for it when it comes.
    const keyed = expected.filter(({ keys }) => Object.keys(keys).length > 0);
    return { listens, timers, expects: [...new Map(keyed.map((match) => [JSON.stringify(match), match])).values()] };
  }

  /** Where lanes make no difference to what is expected, the first park of a site speaks for all of that site. */
  #expecting(): Park[] {
    const sites = new Set<number>();
    return this.all().filter(({ exchange: { site, number } }) => {
      if (!('expects' in site) || site.expects.length === 0 || sites.has(number)) return false;
      if (!site.expects.some((receiver) => this.#conversation.dependsOnLanes(receiver))) sites.add(number);
      return true;
    });
  }

  #matches(receiver: number, lanes: number[]): Match[] {
    const match = this.#conversation.matchOf(this.#conversation.receiver(receiver), lanes);
    return match ? [match] : [];
  }
}

export function isListen(park: Park): park is Listen {
  return park.exchange.site.kind === 'listen';
}
