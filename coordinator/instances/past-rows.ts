import { bodiesOfInput, isBlob } from '../bodies.js';
import type { Body, HttpRequest, Input } from '../messages.js';
import type { InboxItem, OrderedCall, TrailEntry, TrailExtent } from '../model.js';
import { numberKey, type Table, type Tables } from '../tables.js';
import { prefixOf, termsOf } from './terms.js';

/** A stepped instance's trail begins with its first input and its first output. */
export const FIRST_STEP_ENTRIES = 2;

export type Named = 'output' | 'call';

/** The places of the entries that a trail keeps, from `start` on. */
export function* keptPlaces({ keptFrom, length }: TrailExtent, start = 0): Generator<number> {
  for (let place = start; place < Math.min(FIRST_STEP_ENTRIES, length); place++) yield place;
  for (let place = Math.max(start, keptFrom); place < length; place++) yield place;
}

/** The part of an extent that has its first step and at most `limit` of its latest entries. */
export function latestOf({ keptFrom, length }: TrailExtent, limit: number): TrailExtent {
  return { keptFrom: Math.max(keptFrom, length - limit), length };
}

function keyOf(number: number, part: number | string): string {
  return `${numberKey(number)}/${part}`;
}

/** Knows the keys of the rows that hold one instance's past, and which rows go together. */
export class PastRows {
  readonly #tables: Tables;
  readonly #number: number;

  constructor(tables: Tables, number: number) {
    this.#tables = tables;
    this.#number = number;
  }

  /** For a reader that may not write. */
  static entryIn(
    tables: { trail: Pick<Tables['trail'], 'get'> },
    number: number,
    place: number,
  ): TrailEntry | undefined {
    return tables.trail.get(keyOf(number, place));
  }

  input(index: number): Input | undefined {
    return this.#tables.inputs.get(this.#key(index));
  }

  putInput(index: number, input: Input): void {
    this.#putPayload(this.#tables.inputs, index, input, bodiesOfInput(input)[0]);
  }

  inboxItem(index: number): InboxItem | undefined {
    return this.#tables.inbox.get(this.#key(index));
  }

  putInboxItem(index: number, item: InboxItem): void {
    this.#putPayload(this.#tables.inbox, index, item, bodiesOfInput(item.input)[0]);
  }

  removeInboxItem(index: number): void {
    this.#removePayload(this.#tables.inbox, index);
  }

  /** Without their requests, in the order in which they were made. */
  openCalls(): OrderedCall[] {
    const rows = this.#tables.openCalls.scan({ prefix: this.#key(''), limit: Infinity });
    return rows.map(({ value }) => value).sort((a, b) => a.order - b.order);
  }

  putOpenCall(ordered: OrderedCall): void {
    this.#tables.openCalls.put(this.#key(ordered.call.call), ordered);
  }

  callRequest(id: string): HttpRequest | undefined {
    return this.#tables.callRequests.get(this.#key(id));
  }

  putCallRequest(id: string, request: HttpRequest): void {
    this.#putPayload(this.#tables.callRequests, id, request, request.body);
  }

  removeOpenCall(id: string): void {
    this.#tables.openCalls.remove(this.#key(id));
    this.#removePayload(this.#tables.callRequests, id);
  }

  entry(place: number): TrailEntry | undefined {
    return this.#tables.trail.get(this.#key(place));
  }

  placeOf(kind: Named, name: string): number | undefined {
    return this.#tables.places.get(this.#key(`${kind}/${name}`));
  }

  putEntry(place: number, entry: TrailEntry): void {
    const { trail, places, mentions } = this.#tables;
    trail.create(this.#key(place), entry);
    if (entry.kind !== 'input') return places.create(this.#placeKey(entry), place);
    // A mention points at the entry that is kept longest: the first input, or else the latest.
    for (const key of this.#mentionKeys(entry)) if (place === 0 || mentions.get(key) !== 0) mentions.put(key, place);
  }

  /** Removes an entry with the rows that belong to it. Given an expiry, the entry itself stays until then. */
  removeEntry(place: number, entry: TrailEntry, expiresAt?: number): void {
    const { trail, places, mentions, inputs } = this.#tables;
    if (expiresAt === undefined) trail.remove(this.#key(place));
    else trail.put(this.#key(place), entry, expiresAt);
    if (entry.kind !== 'input') return places.remove(this.#placeKey(entry));
    this.#removePayload(inputs, entry.index);
    for (const key of this.#mentionKeys(entry)) if (mentions.get(key) === place) mentions.remove(key);
  }

  #key(part: number | string): string {
    return keyOf(this.#number, part);
  }

  #placeKey(entry: TrailEntry & { kind: Named }): string {
    return this.#key(`${entry.kind}/${entry.kind === 'output' ? entry.output.key : entry.call.call}`);
  }

  #mentionKeys({ input }: TrailEntry & { kind: 'input' }): string[] {
    return termsOf(input).map((term) => prefixOf(term) + numberKey(this.#number));
  }

  #putPayload<T>(table: Table<T>, part: number | string, value: T, body: Body | undefined): void {
    table.put(this.#key(part), value);
    if (body && isBlob(body)) this.#tables.heldBlobs.put(this.#key(`${table.name}/${part}`), body);
  }

  #removePayload<T>(table: Table<T>, part: number | string): void {
    const blobKey = this.#key(`${table.name}/${part}`);
    table.remove(this.#key(part));
    if (this.#tables.heldBlobs.get(blobKey)) this.#tables.heldBlobs.remove(blobKey);
  }
}
