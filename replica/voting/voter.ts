import { bodiesOfOutput, mapOutput } from '../../coordinator/bodies.js';
import { pack } from '../../coordinator/codec.js';
import { MAX_RECORD_BYTES } from '../../coordinator/entries.js';
import type { BlobRef, Effect, Output } from '../../coordinator/messages.js';
import type { Instance } from '../../coordinator/model.js';
import { isVoter } from '../../coordinator/quorum.js';
import type { Appender } from '../log/appender.js';
import { INLINE_BYTES, refOf, type Blobs } from '../blobs/blobs.js';
import type { Context } from '../context.js';
import { differenceOf } from './difference.js';
import type { Surrender, Vote } from '../membership/peer-messages.js';
import type { Peers } from '../membership/peers.js';

const RESEND_MS = 1000;
/** Agreed outputs are kept briefly, to show how a slower engine's differs. */
const KEPT_AGREED = 64;
const SURRENDER = '';
/** An output of fewer effects, listens and timers always fits in a peer message, so it is not measured. */
const MANY_PARTS = 50;

export interface VoterListener {
  /** This replica's own tally. */
  count(ballot: Vote | Surrender): void;
  outvoted(instance: Instance): void;
}

interface Cast {
  ballot: Vote | Surrender;
  sentAt: number;
}

/** Sends this engine's outputs to whoever releases them, until the log has one, and then compares. */
export class Voter {
  /** By instance, then by output key. */
  private readonly unlogged = new Map<number, Map<string, Cast>>();
  private readonly agreed = new Map<string, Output>();

  constructor(
    private readonly context: Context,
    private readonly peers: Peers,
    private readonly appender: Appender,
    private readonly blobs: Blobs,
    private readonly listener: VoterListener,
  ) {}

  cast(instance: Instance, output: Output<Buffer>): void {
    this.unlogged.get(instance.number)?.delete(SURRENDER);
    const bytes = bodiesOfOutput(output).reduce((sum, body) => sum + body.length, 0);
    if (bytes <= INLINE_BYTES || instance.outputs.has(output.key)) this.vote(instance, output);
    else this.context.spawn(this.castLarge(instance, output));
  }

  surrender(instance: Instance, reason: string): void {
    this.submit(instance, SURRENDER, {
      kind: 'surrender',
      instance: instance.number,
      resumes: instance.resumes,
      reason,
    });
  }

  logged(instance: Instance, output: Output): void {
    if (output.effects.some((effect) => effect.kind === 'end')) this.compareStrays(instance);
    const casts = this.unlogged.get(instance.number);
    const ballot = casts?.get(output.key)?.ballot;
    if (casts?.delete(output.key) && casts.size === 0) this.unlogged.delete(instance.number);
    if (ballot?.kind === 'vote') return this.compare(instance, ballot.output, output);
    this.agreed.set(`${instance.number}/${output.key}`, output);
    for (const key of this.agreed.keys()) if (this.agreed.size <= KEPT_AGREED || !this.agreed.delete(key)) break;
  }

  /** Votes can be lost, and a new leader has none. `olderThanMs` is 0 when one of those is known to have happened. */
  resend(olderThanMs = RESEND_MS): void {
    const { state, clock } = this.context;
    for (const [number, casts] of this.unlogged) {
      const instance = state.instances.get(number);
      for (const [key, cast] of casts) {
        const isMoot =
          !instance ||
          instance.ended ||
          instance.setAside ||
          instance.outputs.has(key) ||
          instance.resumes !== cast.ballot.resumes;
        if (isMoot) casts.delete(key);
        else if (clock.elapsed() - cast.sentAt >= olderThanMs) this.send(instance, cast);
      }
      if (casts.size === 0) this.unlogged.delete(number);
    }
  }

  private async castLarge(instance: Instance, output: Output<Buffer>): Promise<void> {
    const refs = new Map<Buffer, BlobRef>(
      bodiesOfOutput(output).flatMap((body) => (body.length > 0 ? [[body, refOf(body)]] : [])),
    );
    const keepAll = async () =>
      (await Promise.all(Array.from(refs, ([body, ref]) => this.blobs.keep(ref, body)))).every(Boolean);
    let isKept = await keepAll();
    const stored = mapOutput(output, (body) => refs.get(body) ?? body);
    this.context.guard(() => this.vote(instance, stored));
    // With a full disk the vote still counts, and another voter's copy may do. But every disk may be full.
    const isUnlogged = () => {
      const ballot = this.unlogged.get(instance.number)?.get(output.key)?.ballot;
      return ballot?.kind === 'vote' && ballot.output === stored;
    };
    while (!isKept && isUnlogged()) isKept = await this.context.sleep(RESEND_MS).then(keepAll);
  }

  private vote(instance: Instance, output: Output): void {
    if (instance.outputs.has(output.key) || isComplete(instance)) {
      const key = `${instance.number}/${output.key}`;
      this.compare(instance, output, this.agreed.get(key));
      this.agreed.delete(key);
    } else if (isTooLarge(output)) this.surrender(instance, 'one of its outputs is too large for the log');
    else
      this.submit(instance, output.key, { kind: 'vote', instance: instance.number, resumes: instance.resumes, output });
  }

  private submit(instance: Instance, key: string, ballot: Vote | Surrender): void {
    if (instance.ended || instance.setAside) return;
    const cast = { ballot, sentAt: 0 };
    this.unlogged.set(instance.number, (this.unlogged.get(instance.number) ?? new Map<string, Cast>()).set(key, cast));
    this.send(instance, cast);
  }

  private send(instance: Instance, cast: Cast): void {
    const { state, clock, id } = this.context;
    const { ballot } = cast;
    cast.sentAt = clock.elapsed();
    if (!isVoter(state.group, id)) return;
    const recipients = new Set([state.group.epoch.leader ?? id]);
    for (const effect of ballot.kind === 'vote' ? ballot.output.effects : []) {
      const origin = effect.kind === 'reply' ? state.requests.get(effect.request)?.origin : undefined;
      if (origin !== undefined) recipients.add(origin);
    }
    const isRecipient = recipients.delete(id);
    this.peers.send(recipients, ballot);
    if (isRecipient) this.listener.count(ballot);
  }

  /** An engine that made an output which no other made meets no agreed one to be compared with, until the end. */
  private compareStrays(instance: Instance): void {
    if (!isComplete(instance)) return;
    for (const [key, { ballot }] of this.unlogged.get(instance.number) ?? []) {
      if (ballot.kind === 'vote' && !instance.outputs.has(key)) this.compare(instance, ballot.output, undefined);
    }
  }

  private compare(instance: Instance, own: Output, agreed: Output | undefined): void {
    if (instance.outputs.get(own.key)?.digest === own.digest) return;
    const { id: replica } = this.context;
    const lostVote = { instance: instance.number, key: own.key, replica, ...differenceOf(agreed, own) };
    this.appender.inform({ kind: 'lostVote', id: this.context.randomId(), lostVote });
    this.listener.outvoted(instance);
  }
}

/** An instance that completed has logged every output. One that faulted or exited may have cut a branch short. */
function isComplete(instance: Instance): boolean {
  return instance.ended?.how === 'completed';
}

/** A request can make a process wait for any number of things at once, and such a vote would not fit in a message. */
function isTooLarge(output: Output): boolean {
  const partsOf = (effect: Effect) =>
    effect.kind === 'waits' ? effect.listens.length + effect.timers.length + effect.expects.length : 1;
  const parts = output.effects.reduce((sum, effect) => sum + partsOf(effect), 0);
  return parts > MANY_PARTS && pack(output).length > MAX_RECORD_BYTES;
}
