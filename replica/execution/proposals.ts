import { isBlob } from '../../coordinator/bodies.js';
import { readRecord, type EntryOf, type LogRecord } from '../../coordinator/entries.js';
import type { Input } from '../../coordinator/messages.js';
import { firstVotersOf } from '../../coordinator/quorum.js';
import { withSaving } from '../../coordinator/replay.js';
import type { StateView } from '../../coordinator/state.js';
import type { Peers } from '../peers/peers.js';
import type { Scheduler } from '../scheduler.js';
import type { View } from '../view.js';
import type { Guess, HeadStart } from './head-start.js';
import { isInstalled, type Installations } from './installations.js';
import type { Workload } from './workload.js';

interface Deps {
  id: string;
  scheduler: Scheduler;
  view: View;
  peers: Peers;
  workload: Workload;
  installations: Installations;
  headStart: HeadStart;
}

/**
 * Tells peers of a record that is on its way to the log, and guesses from such records what an idle engine will be fed.
 */
export class Proposals {
  readonly #deps: Deps;
  /** The latest that a peer sent, so that it is decoded only once. */
  #latest?: { record: Buffer; decoded: LogRecord };

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  /** This replica has just sent a record to the log. */
  sent(record: Buffer, decoded: LogRecord): void {
    const { id, view, workload, peers, scheduler } = this.#deps;
    const { state } = view;
    const guess = workload.isIdle ? guessFrom(state, decoded) : undefined;
    if (!guess) return;
    const { position } = state;
    const origin = guess.earlierInputs === 0 ? id : state.requests.get(guess.target.id)?.origin;
    const others = firstVotersOf(state.group, origin).filter((voter) => voter !== id);
    peers.send(others, { kind: 'proposal', position, record });
    // The message to the peers should leave before this engine takes the processor.
    scheduler.after(0, () => state.position === position && this.#goAhead(guess));
  }

  /** A peer has sent a record to the log, and expects it at this position. */
  received(position: number, record: Buffer): void {
    const { state } = this.#deps.view;
    const decoded = position === state.position && this.#deps.workload.isIdle ? readRecord(record) : undefined;
    this.#latest = decoded && { record, decoded };
    const guess = decoded && guessFrom(state, decoded);
    if (guess) this.#goAhead(guess);
  }

  /** The decoded form of a record, if it is the latest proposal. It is given out once, since the fold keeps its parts. */
  takeDecoded(record: Buffer): LogRecord | undefined {
    const latest = this.#latest;
    this.#latest = undefined;
    return latest?.record.equals(record) ? latest.decoded : undefined;
  }

  #goAhead(guess: Guess): void {
    const { workload, installations, headStart } = this.#deps;
    if (workload.isIdle && isInstalled(installations, guess.target.version)) headStart.goAhead(guess);
  }
}

/** A record with several inputs is a sign of load, under which there is no idle time to use. */
function guessFrom(state: StateView, { at, entries }: LogRecord): Guess | undefined {
  const [entry, ...others] = entries.filter((each) => each.kind === 'request' || each.kind === 'result');
  if (!entry || others.length > 0) return undefined;
  const foldedAt = Math.max(at, state.group.clock);
  return entry.kind === 'request' ? guessStart(state, entry, foldedAt) : guessOutcome(state, entry, foldedAt);
}

function guessStart(state: StateView, { request }: EntryOf<'request'>, at: number): Guess | undefined {
  const starter = state.starterOf(request);
  if (!starter || request.sequence || isBlob(request.message.body)) return undefined;
  if (state.instances.isWanted(request)) return undefined;
  const { nextInstance: number } = state.group;
  const target = { id: request.id, number, version: starter.manifest.version, process: starter.service.process };
  return { target, earlierInputs: 0, input: { kind: 'request', at, wait: undefined, request } as Input<Buffer> };
}

/** A wrong guess costs a replay, so there is none where another input could come first. */
function guessOutcome(
  state: StateView,
  { instance: number, call, result }: EntryOf<'result'>,
  at: number,
): Guess | undefined {
  const instance = state.instances.get(number);
  if (!instance || instance.ended || instance.suspended || result.kind !== 'answered' || isBlob(result.reply.body))
    return undefined;
  const { id, version, process, inputs, calls, waits } = instance;
  const awaited = calls.get(call);
  if (!awaited || awaited.state === 'done' || awaited.oneWay) return undefined;
  if (calls.awaitedCount + waits.listens.length + waits.timers.length > 1) return undefined;
  const input = { kind: 'outcome', at, call, outcome: { kind: 'reply', reply: result.reply } } as Input<Buffer>;
  return {
    target: { id, number, version, process },
    earlierInputs: inputs.length,
    input: withSaving(state, instance, input),
  };
}
