import { bodiesOfOutput, mapOutput } from '../../coordinator/bodies.js';
import { pack } from '../../coordinator/codec.js';
import { MAX_RECORD_BYTES } from '../../coordinator/entries.js';
import { isDecided } from '../../coordinator/fold/instances.js';
import type { BlobRef, Effect, Output } from '../../coordinator/messages.js';
import type { Instance } from '../../coordinator/model.js';
import { isVoter } from '../../coordinator/quorum.js';
import { INLINE_BYTES, refOf, type Blobs } from '../blobs/blobs.js';
import type { Appender } from '../log/appender.js';
import type { Surrender, Vote } from '../peers/messages.js';
import type { Peers } from '../peers/peers.js';
import type { Clock } from '../ports/clock.js';
import type { Scheduler } from '../scheduler.js';
import type { View } from '../view.js';
import { differenceOf } from './difference.js';
import type { Tally } from './tally.js';

const RESEND_MS = 1000;
/** Agreed outputs are kept briefly, to show how a slower engine's differs. */
const KEPT_AGREED = 64;
/** In place of an output's key. */
const SURRENDER = '';
/** An output of fewer effects, listens and timers always fits in a peer message, so it is not measured. */
const MANY_PARTS = 50;

/** How this engine's output compares with the log. One that the log has not decided on yet is not outvoted. */
export interface Standing {
  isOutvoted: boolean;
}

interface Cast {
  ballot: Vote | Surrender;
  sentAt: number;
}

interface Deps {
  id: string;
  randomId: () => string;
  clock: Clock;
  scheduler: Scheduler;
  view: View;
  peers: Peers;
  appender: Appender;
  blobs: Blobs;
  tally: Tally;
}

/**
 * Sends each output of this engine to the leader and the caller's gateway until one is logged, and then compares the
 * two.
 */
export class Voter {
  readonly #deps: Deps;
  /** By instance, then by output key. */
  readonly #unlogged = new Map<number, Map<string, Cast>>();
  readonly #agreed = new Map<string, Output>();

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  /** Whether the output's bodies must become blobs first, so that `castLarge` is for it and not `cast`. */
  isLarge(instance: Instance, output: Output<Buffer>): boolean {
    const bytes = bodiesOfOutput(output).reduce((sum, body) => sum + body.length, 0);
    return bytes > INLINE_BYTES && !isDecided(instance, output);
  }

  cast(instance: Instance, output: Output<Buffer>): Standing {
    this.#unlogged.get(instance.number)?.delete(SURRENDER);
    return { isOutvoted: this.#vote(instance, output) };
  }

  async castLarge(instance: Instance, output: Output<Buffer>): Promise<Standing> {
    this.#unlogged.get(instance.number)?.delete(SURRENDER);
    const refs = new Map<Buffer, BlobRef>(
      bodiesOfOutput(output).flatMap((body) => (body.length > 0 ? [[body, refOf(body)]] : [])),
    );
    const isStored = await this.#storeAll(refs);
    if (this.#deps.scheduler.isHalted) return { isOutvoted: false };
    const withRefs = mapOutput(output, (body) => refs.get(body) ?? body);
    const isOutvoted = this.#vote(instance, withRefs);
    if (!isStored) this.#deps.scheduler.spawn(this.#storeLater(instance, withRefs, refs));
    return { isOutvoted };
  }

  /** Votes to set the instance aside, because this engine cannot run it. */
  surrender(instance: Instance, reason: string): void {
    this.#submit(instance, SURRENDER, {
      kind: 'surrender',
      instance: instance.number,
      resumes: instance.resumes,
      reason,
    });
  }

  /** The log has decided on an output. */
  logged(instance: Instance, output: Output): Standing {
    const hasStrays = output.effects.some((effect) => effect.kind === 'end') && this.#compareStrays(instance);
    const casts = this.#unlogged.get(instance.number);
    const ballot = casts?.get(output.key)?.ballot;
    if (casts?.delete(output.key) && casts.size === 0) this.#unlogged.delete(instance.number);
    if (ballot?.kind === 'vote') return { isOutvoted: this.#compare(instance, ballot.output, output) || hasStrays };
    this.#agreed.set(`${instance.number}/${output.key}`, output);
    for (const key of this.#agreed.keys()) if (this.#agreed.size <= KEPT_AGREED || !this.#agreed.delete(key)) break;
    return { isOutvoted: hasStrays };
  }

  /** Votes can be lost, and a new leader has none. `olderThanMs` is 0 when one of those is known to have happened. */
  resend(olderThanMs = RESEND_MS): void {
    const { clock, view } = this.#deps;
    const { state } = view;
    for (const [number, casts] of this.#unlogged) {
      const instance = state.instances.get(number);
      for (const [key, cast] of casts) {
        const isMoot =
          !instance ||
          instance.ended ||
          instance.setAside ||
          (cast.ballot.kind === 'vote' && isDecided(instance, cast.ballot.output)) ||
          instance.resumes !== cast.ballot.resumes;
        if (isMoot) casts.delete(key);
        else if (clock.elapsed() - cast.sentAt >= olderThanMs) this.#send(instance, cast);
      }
      if (casts.size === 0) this.#unlogged.delete(number);
    }
  }

  async #storeAll(refs: Map<Buffer, BlobRef>): Promise<boolean> {
    return (await Promise.all(Array.from(refs, ([body, ref]) => this.#deps.blobs.storeHere(ref, body)))).every(Boolean);
  }

  /** A vote from a full disk still counts, and another voter's copy may serve. But every disk may be full. */
  async #storeLater(instance: Instance, output: Output, refs: Map<Buffer, BlobRef>): Promise<void> {
    const isUnlogged = () => {
      const ballot = this.#unlogged.get(instance.number)?.get(output.key)?.ballot;
      return ballot?.kind === 'vote' && ballot.output === output;
    };
    for (let isStored = false; !isStored && isUnlogged(); isStored = await this.#storeAll(refs)) {
      await this.#deps.scheduler.sleep(RESEND_MS);
    }
  }

  /** Returns whether the log has decided against the output already. */
  #vote(instance: Instance, output: Output): boolean {
    if (isDecided(instance, output) || isComplete(instance)) {
      const key = `${instance.number}/${output.key}`;
      const agreed = this.#agreed.get(key);
      this.#agreed.delete(key);
      return this.#compare(instance, output, agreed);
    }
    if (isTooLarge(output)) this.surrender(instance, 'one of its outputs is too large for the log');
    else
      this.#submit(instance, output.key, {
        kind: 'vote',
        instance: instance.number,
        resumes: instance.resumes,
        output,
      });
    return false;
  }

  #submit(instance: Instance, key: string, ballot: Vote | Surrender): void {
    if (instance.ended || instance.setAside) return;
    const cast = { ballot, sentAt: 0 };
    this.#unlogged.set(
      instance.number,
      (this.#unlogged.get(instance.number) ?? new Map<string, Cast>()).set(key, cast),
    );
    this.#send(instance, cast);
  }

  #send(instance: Instance, cast: Cast): void {
    const { clock, id, view, peers, tally } = this.#deps;
    const { state } = view;
    const { ballot } = cast;
    cast.sentAt = clock.elapsed();
    if (!isVoter(state.group, id)) return;
    const recipients = new Set([state.group.epoch.leader ?? id]);
    for (const effect of ballot.kind === 'vote' ? ballot.output.effects : []) {
      const origin = effect.kind === 'reply' ? state.requests.get(effect.request)?.origin : undefined;
      if (origin !== undefined) recipients.add(origin);
    }
    const isRecipient = recipients.delete(id);
    peers.send(recipients, ballot);
    if (isRecipient) tally.count(id, ballot);
  }

  /**
   * An output that no other engine made has no logged one to differ from, so it shows only when the instance completes.
   */
  #compareStrays(instance: Instance): boolean {
    const casts = isComplete(instance) ? [...(this.#unlogged.get(instance.number) ?? [])] : [];
    const strays = casts.flatMap(([key, { ballot }]) =>
      ballot.kind === 'vote' && !instance.outputs.has(key) ? ballot.output : [],
    );
    for (const output of strays) this.#compare(instance, output, undefined);
    return strays.length > 0;
  }

  /** Reports a lost vote, and returns whether it was one. */
  #compare(instance: Instance, own: Output, agreed: Output | undefined): boolean {
    const { id: replica, appender, randomId, view } = this.#deps;
    const logged = instance.outputs.get(own.key);
    if (logged ? logged.digest === own.digest : !instance.outputs.areAllKept) return false;
    const { where, ...excerpts } = differenceOf(own, agreed, logged);
    const lostVote = {
      instance: instance.number,
      key: own.key,
      replica,
      ...excerpts,
      ...(view.state.level >= 2 && { where }),
    };
    appender.inform({ kind: 'lostVote', id: randomId(), lostVote });
    return true;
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
