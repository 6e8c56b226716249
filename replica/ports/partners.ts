import type { Partner, PartnerOperation } from '../../common/manifest.js';
import type { Failure } from '../../coordinator/entries.js';
import type { InnerRoute } from '../../coordinator/inner-calls.js';
import type { AsPeer, HttpRequest, Reply } from '../../coordinator/messages.js';
import type { SequenceMessage } from '../../coordinator/model.js';
import type { Verification } from '../../coordinator/settings.js';
import type { Transport } from '../../coordinator/transport.js';

/** One try at sending a call. */
export interface Sending {
  /** The same for every attempt of a call. It becomes the MessageID. */
  messageId: string;
  /** Whether to send the id as Idempotency-Key too, which an `unsafe` partner is not shown. */
  keyed: boolean;
  address: string;
  /** What `wsa:To` names, where that is not the address. */
  to?: string;
  /** Present when the group takes the call itself. `address` is then no URL. */
  inner?: InnerRoute & AsPeer & { depth: number };
  /** Who is called, and by which version of a unit. Absent for a reply that goes to a client's address. */
  partner?: Partner & { version: string };
  /** Absent where no contract describes the exchange, and any 2xx status is then a reply. */
  contract?: { binding: Partner['binding']; operation: PartnerOperation; operations: PartnerOperation[] };
  /** The format of the calling unit, which decides what its process is shown of an answer. */
  unitFormat?: number;
  transport?: Transport;
  request: HttpRequest<Buffer>;
  traceparent?: string;
  /** Its place in a reliable sequence, and how many earlier attempts may have reached the partner. */
  sequence?: SequenceMessage & { earlierTries: number };
  timeoutMs: number;
  maxReplyBytes: number;
  /** Asked at the last moment before the first byte is written. When false, nothing is sent. */
  mayStart(): boolean;
}

type Remarks = Pick<Failure, 'reason' | 'endsSequence' | 'trouble' | 'credentials'>;

export type AttemptResult<B> =
  /** What the contract promises: a reply, a declared fault, or the acceptance of a one-way call. */
  | { kind: 'answered'; reply: Reply<B> }
  /** Provably, no byte of the request left. */
  | ({ kind: 'neverReached' } & Remarks)
  /** Nothing was sent, and trying again is of no use until somebody mends the cause. */
  | ({ kind: 'refused' } & Remarks)
  /** The request may have arrived, and no whole answer came. */
  | ({ kind: 'noAnswer' } & Remarks)
  /** A whole answer came that the process cannot take: an undeclared fault, HTML, an empty body. */
  | ({ kind: 'badAnswer' } & Remarks);

export type Opening = { kind: 'opened'; id: string } | ({ kind: 'neverReached' | 'refused' } & Remarks);

export type VerificationResult<B> =
  { kind: 'happened'; reply: Reply<B> } | { kind: 'notHappened' } | { kind: 'unknown'; reason: string };

/** The way out to partners. No method rejects or retries, and no reason quotes a payload. */
export interface Partners {
  send(sending: Sending): Promise<AttemptResult<Buffer>>;
  verify(sending: Sending, verification: Verification): Promise<VerificationResult<Buffer>>;
  /** Has the partner create a reliable sequence, in the place of an abandoned one. */
  openSequence(sending: Sending, offer: string, abandoned?: SequenceMessage): Promise<Opening>;
  close(): Promise<void>;
}
