import type { Files, Manifest, ProvidedOperation, ProvidedService } from '../../common/manifest.js';
import type { EntryOf } from '../../coordinator/entries.js';
import type { HttpRequest, Match, Reply, Request } from '../../coordinator/messages.js';
import type { InboundSequence } from '../../coordinator/model.js';
import type { Settings } from '../../coordinator/settings.js';

/** Why a caller gets Lockstep's own fault. None of them tells which replica did what. */
export type Refusal =
  /** Not logged: it has not run, and may be sent again. */
  | 'unknownService'
  | 'overloaded'
  | 'diskFull'
  | 'groupFull'
  | 'instanceFull'
  | 'unavailable'
  /** The id belongs to another request, or to another caller. */
  | 'idConflict'
  /** It may have been logged and may still run. A repeat with the same id is safe, and gets the reply if there is one. */
  | 'noMajority'
  | 'timeout'
  | 'suspended'
  /** Final, and the same for every repeat. */
  | 'noReply'
  | 'noInstance'
  | 'purged';

export type Answer<B = Buffer> =
  | { kind: 'reply'; reply: Reply<B> }
  /** Durable, with no reply to give: the request is one-way, or has none yet. */
  | { kind: 'accepted' }
  | { kind: 'refused'; refusal: Refusal };

export interface ServiceView {
  /** The version that takes new instances, or else the newest that has open ones. */
  manifest: Manifest;
  /** Its operations carry the correlation keys of every version that has open instances. */
  service: ProvidedService;
}

/** What is known of a request before it is parsed. */
export interface Glance {
  /** The id that its client chose. */
  id: string | undefined;
  /** It is for one of these. */
  operations: ProvidedOperation[];
}

/** Clients' reliable sequences, as far as this replica has read the log. */
export interface Sequences {
  /** The same for the same seed, and not to be guessed from it. */
  idFor(seed: string): string;
  find(id: string): InboundSequence | undefined;
  /** Of a message's reply, in the sequence that the client offered. */
  replyNumber(id: string, number: number): number | undefined;
  /** Logs a step, in bounded time. `find` then tells what came of it. */
  take(id: string, step: EntryOf<'sequence'>['step']): Promise<Refusal | undefined>;
  /** Tries once to send a message of the protocol to an address that a client named. */
  post(address: string, request: HttpRequest<Buffer>): Promise<void>;
}

/** The group, as the gateway's HTTP side sees it. */
export interface Requests {
  readonly sequences: Sequences;
  settings(): Settings;
  service(name: string): ServiceView | undefined;
  contracts(version: string): Promise<Files>;
  /** Whether an address chosen by a client may be called. */
  allows(address: string): boolean;
  /** Whether an open instance takes such a request, now or later. */
  isAwaited(request: Match): boolean;
  /** An id for a request that came without one. */
  newId(): string;
  /** Asked before a body of this size is read: why it would be refused now, if at all. */
  admit(sizeBytes: number): Refusal | undefined;
  /** Asked before a body is parsed: whether it is refused as `overloaded`. The glance is taken only in an overload. */
  turnsAway(target: ServiceView, glance: () => Glance | undefined): boolean;
  /** Orders the request and answers in bounded time. It never rejects. */
  submit(request: Request<Buffer>, until: 'durable' | 'replied'): Promise<Answer>;
  /** How far this replica has read the log. */
  position(): number;
  /**
   * What is known of a request that was logged before `position`; nothing when the id is unknown or the credentials
   * differ. A replica that has not read so far refuses, rather than deny a request that it has yet to meet.
   */
  lookUp(id: string, credentials: string, position: number): Promise<Answer | undefined>;
}
