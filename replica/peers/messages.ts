import { z } from 'zod';
import { releaseSchema } from '../../common/levels.js';
import { codec } from '../../coordinator/codec.js';
import { blobRef, bytes, output } from '../../coordinator/messages.js';
import { keyReport } from '../../coordinator/sealing/key-report.js';

/** How a replica is, as it says itself. Only the first three have an engine that votes. */
export const condition = z.enum(['sound', 'outvoted', 'rebuilding', 'engineDown', 'catchingUp', 'cutOff']);
export type Condition = z.infer<typeof condition>;

const checkpoint = z.object({ position: z.number(), logBytes: z.number() });
export type Checkpoint = z.infer<typeof checkpoint>;

/** What came of comparing a replica's state with the voters', and at which position. */
export const soundness = z.object({
  verdict: z.enum(['unchecked', 'confirmed', 'disputed', 'diverged']),
  position: z.number().optional(),
});
export type Soundness = z.infer<typeof soundness>;

const heartbeat = z.object({
  kind: z.literal('heartbeat'),
  /** The sender's start id, under the name that the first release sends. */
  incarnation: z.string(),
  /** The id of its group's incarnation. Absent in the first. */
  groupIncarnation: z.string().optional(),
  /** By its own clock. */
  wallTime: z.number(),
  condition,
  position: z.number(),
  checkpoint,
  mayLead: z.boolean(),
  /** The epoch whose leader it has given up on, if any. */
  deposes: z.number().optional(),
  /** Its engine waits for its turn to be renewed. */
  isWorn: z.boolean().optional(),
  /** Its configuration names no engine, so it can only be a standby. */
  lacksEngine: z.boolean().optional(),
  residentInstances: z.number(),
  pendingInstalls: z.number(),
  /** The first release neither sends these nor minds them. */
  release: releaseSchema.optional(),
  /** By a clock that never jumps, which tells a late heartbeat from a wall clock that was set back. */
  uptimeMs: z.number().optional(),
  digests: z.array(z.object({ position: z.number(), digest: z.string() })).optional(),
  soundness: soundness.optional(),
  keys: keyReport.optional(),
});
export type Heartbeat = z.infer<typeof heartbeat>;

const ballot = { instance: z.number(), resumes: z.number() };
const vote = z.object({ kind: z.literal('vote'), ...ballot, output });
export type Vote = z.infer<typeof vote>;
/** A vote to set an instance aside, because this engine cannot run it. */
const surrender = z.object({ kind: z.literal('surrender'), ...ballot, reason: z.string() });
export type Surrender = z.infer<typeof surrender>;

const question = z.discriminatedUnion('kind', [
  z.object({ kind: z.literal('holdBlob'), ref: blobRef }),
  z.object({ kind: z.literal('readBlob'), blob: z.string(), offset: z.number() }),
  z.object({ kind: z.literal('readSnapshot'), page: z.number() }),
]);
export type Question = z.infer<typeof question>;

const row = z.object({ table: z.string(), key: z.string(), value: bytes, expiresAt: z.number().optional() });
const response = z.discriminatedUnion('kind', [
  z.object({ kind: z.literal('unable') }),
  z.object({ kind: z.literal('held') }),
  z.object({ kind: z.literal('chunk'), data: bytes }),
  /** `isCut`: the page is one row, whose value goes on in the next page. */
  z.object({ kind: z.literal('page'), position: z.number(), rows: z.array(row), isCut: z.boolean() }),
]);
export type Response = z.infer<typeof response>;

const peerMessage = z.discriminatedUnion('kind', [
  heartbeat,
  /** A record that is committed at this position. */
  z.object({ kind: z.literal('record'), position: z.number(), record: bytes }),
  /** A record that is on its way to the log, and may never get there. */
  z.object({ kind: z.literal('proposal'), position: z.number(), record: bytes }),
  vote,
  surrender,
  z.object({ kind: z.literal('question'), id: z.string(), question }),
  z.object({ kind: z.literal('response'), id: z.string(), response }),
]);
export type PeerMessage = z.infer<typeof peerMessage>;

export const peerCodec = codec('peer message', peerMessage);

/**
 * Heartbeats and snapshots keep the oldest format that can hold them. A sidecar that is too old for its group then
 * still reaches a record or a row that it cannot read, and stops with that reason instead of waiting for ever.
 */
export function encodeForPeers(message: PeerMessage, level: number): Buffer {
  const isForAnyRelease = message.kind === 'heartbeat' || message.kind === 'question' || message.kind === 'response';
  return peerCodec.encode(message, isForAnyRelease ? undefined : level);
}
