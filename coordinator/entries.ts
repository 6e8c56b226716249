import { z } from 'zod';
import { FIRST_LEVEL, since } from '../common/levels.js';
import { manifestSchema } from '../common/manifest.js';
import { codec } from './codec.js';
import { body, outcome, output, reply, request, stringMap } from './messages.js';
import { addresses, credentialsProblem, eventFields, lostVote, sequenceMessage, sequenceTerms } from './model.js';
import { settingsSchema } from './settings.js';

/** ZooKeeper drops the connection near 1 MB. */
export const MAX_RECORD_BYTES = 900_000;

const callAddress = { instance: z.number(), call: z.string() };

/** What an operator can ask for. The fold applies it whole, or refuses it with a reason. */
export const changeSchema = z.discriminatedUnion('kind', [
  /**
   * Adds a learner, makes a standby one, or takes a draining member back. With `replaces`, that member leaves as this
   * one is promoted.
   */
  z.object({ kind: z.literal('addMember'), member: z.string(), replaces: z.string().optional() }),
  z.object({ kind: since(2, z.literal('addStandby')), member: z.string() }),
  z.object({ kind: z.literal('promoteMember'), member: z.string() }),
  z.object({ kind: z.literal('drainMember'), member: z.string() }),
  z.object({ kind: z.literal('removeMember'), member: z.string() }),
  z.object({ kind: z.literal('rebuildMember'), member: z.string() }),
  z.object({ kind: z.literal('handOver'), member: z.string() }),
  z.object({ kind: z.literal('deploy'), manifest: manifestSchema, bundle: body }),
  z.object({ kind: z.literal('undeploy'), unit: z.string() }),
  z.object({ kind: z.literal('rollback'), unit: z.string() }),
  /** `revision` is that of the settings which the operator saw. */
  z.object({ kind: z.literal('setSettings'), revision: z.number(), settings: settingsSchema }),
  z.object({
    kind: z.literal('resolveCall'),
    ...callAddress,
    /** The call's revision as the operator saw it. */
    revision: z.number(),
    resolution: z.union([z.literal('retry'), outcome]),
  }),
  /** Raises `aborted` where the instance waits, so that it compensates. */
  z.object({ kind: z.literal('cancelInstance'), instance: z.number() }),
  /** Removes what is kept of finished instances, and the receipts of requests that no trace leads to. */
  z.object({ kind: since(2, z.literal('purge')), instances: z.array(z.number()), requests: z.array(z.string()) }),
  z.object({ kind: since(2, z.literal('suspendInstance')), instance: z.number() }),
  /** Gives an instance the timer of this wait before it is due. */
  z.object({ kind: since(2, z.literal('fireTimer')), instance: z.number(), wait: z.string() }),
  /** Drops a request that no instance has taken. */
  z.object({ kind: since(2, z.literal('dropRequest')), request: z.string(), order: z.number() }),
  /** Runs an instance again that was set aside, or else lets a suspended one go on. */
  z.object({ kind: z.literal('resumeInstance'), instance: z.number() }),
  /** Ends an instance that was set aside, without running it. */
  z.object({ kind: z.literal('discardInstance'), instance: z.number() }),
  /** With no name, every partner. */
  z.object({ kind: since(2, z.literal('pausePartners')), partner: z.string().optional() }),
  z.object({ kind: since(2, z.literal('resumePartners')), partner: z.string().optional() }),
  /** Lets calls go that the lost stretch of the log may have made: those of one instance, to one partner, or all. */
  z.object({ kind: since(2, z.literal('release')), instance: z.number().optional(), partner: z.string().optional() }),
  /** Raises the group's level. */
  z.object({ kind: since(2, z.literal('upgrade')), level: z.int() }),
]);
export type Change = z.infer<typeof changeSchema>;

const failure = z.object({
  /** `lost`: the sender died or fell silent. `refused`: a constraint forbids sending it at all. */
  kind: z.enum(['neverReached', 'noAnswer', 'badAnswer', 'lost', 'refused']),
  reason: z.string(),
  /** Sending it again in its reliable sequence is impossible, or of no use. */
  endsSequence: z.boolean().optional(),
  /** Present when the next call would probably fail too: no connection, no answer, or word that the partner is out. */
  trouble: since(2, z.enum(['unreachable', 'silent', 'unavailable']).optional()),
  credentials: since(2, credentialsProblem.optional()),
});
export type Failure = z.infer<typeof failure>;

/** What happens to a client's reliable sequence, besides its requests. */
const sequenceStep = z.discriminatedUnion('kind', [
  z.object({ kind: z.literal('create'), terms: sequenceTerms }),
  /** Uses up a message's number, with no request to route. */
  z.object({ kind: z.literal('skip'), number: z.number(), hasReply: z.boolean() }),
  /** `read` changes nothing: once its writer has folded it, it knows all that was logged before. */
  z.object({ kind: z.enum(['close', 'terminate', 'read']) }),
  z.object({ kind: z.literal('expire'), activeAt: z.number() }),
]);

/** An append may be repeated, so a second copy of any entry must change nothing. */
const entry = z.discriminatedUnion('kind', [
  z.object({
    kind: z.literal('found'),
    nonce: z.string(),
    founders: z.array(z.string()),
    settings: settingsSchema,
    level: since(2, z.int().optional()),
  }),
  addresses.extend({ kind: z.literal('announce') }),
  /** Makes its writer the leader, unless another got this epoch first. */
  z.object({ kind: z.literal('epoch'), number: z.number() }),
  z.object({ kind: z.literal('request'), request, madeAt: z.number() }),
  /** More correlation keys of a request that no instance has taken, by the aliases of a version that came after it. */
  z.object({ kind: since(2, z.literal('keys')), request: z.string(), order: z.number(), keys: stringMap }),
  z.object({
    kind: z.literal('expire'),
    request: z.string(),
    order: z.number(),
    renewedAt: since(2, z.number().optional()),
  }),
  z.object({ kind: z.literal('output'), instance: z.number(), output, voters: z.array(z.string()) }),
  /** Moves the log's time on, for an instance whose timer is due. */
  z.object({ kind: z.literal('timer'), instance: z.number() }),
  /** Does a bounded share of the work that would be too much for one record. `round` counts those before it. */
  z.object({ kind: since(2, z.literal('tidy')), round: z.number() }),
  z.object({ kind: z.literal('setAside'), instance: z.number(), resumes: z.number(), reason: z.string() }),
  /** The intent to send. Nothing is sent before its writer has seen it take effect. */
  z.object({
    kind: z.literal('attempt'),
    ...callAddress,
    number: z.number(),
    epoch: z.number(),
    /** The writer's start id, under the name that the first release stored. */
    incarnation: z.string(),
    address: z.string(),
    keyed: z.boolean(),
  }),
  z.object({
    kind: z.literal('result'),
    ...callAddress,
    number: z.number(),
    result: z.union([z.object({ kind: z.literal('answered'), reply }), failure]),
  }),
  /** What a partner's query operation said of an attempt. That it happened is a `result`. */
  z.object({
    kind: z.literal('verdict'),
    ...callAddress,
    number: z.number(),
    verdict: z.enum(['notHappened', 'unknown']),
    /** Why it is unknown. */
    reason: since(2, z.string().optional()),
  }),
  z.object({
    kind: z.literal('installed'),
    version: z.string(),
    staging: z.number(),
    rejection: z.string().optional(),
  }),
  z.object({ kind: z.literal('sequence'), id: z.string(), step: sequenceStep }),
  /** A partner has created a reliable sequence for this attempt's message and those after it. */
  z.object({
    kind: z.literal('sequenceOpened'),
    ...callAddress,
    number: z.number(),
    sequence: sequenceMessage.omit({ number: true }),
  }),
  z.object({ kind: z.literal('activate'), version: z.string(), staging: z.number() }),
  z.object({ kind: z.literal('change'), id: z.string(), actor: z.string(), change: changeSchema }),
  z.object({ kind: z.literal('event'), id: z.string(), event: eventFields }),
  z.object({ kind: z.literal('lostVote'), id: z.string(), lostVote }),
]);
export type Entry = z.infer<typeof entry>;
export type EntryOf<Kind extends Entry['kind']> = Extract<Entry, { kind: Kind }>;
export type ChangeOf<Kind extends Change['kind']> = Extract<Change, { kind: Kind }>;

/** One node of the log: the entries that one replica had ready at one moment. */
const logRecord = z.object({ by: z.string(), at: z.number(), entries: z.array(entry) });
export type LogRecord = z.infer<typeof logRecord>;

export const recordCodec = codec('log record', logRecord);

/** The level that a group has at least once it has folded this entry. The entry's record has that level's format. */
export function levelAfter(entry: Entry): number {
  if (entry.kind === 'found') return entry.level ?? FIRST_LEVEL;
  return entry.kind === 'change' && entry.change.kind === 'upgrade' ? entry.change.level : FIRST_LEVEL;
}

/** Nothing when it is too large or damaged. */
export function readRecord(record: Buffer): LogRecord | undefined {
  try {
    return record.length <= MAX_RECORD_BYTES ? recordCodec.decode(record) : undefined;
  } catch {
    return undefined;
  }
}
