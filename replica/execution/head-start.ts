import { isBlob } from '../../coordinator/bodies.js';
import { readRecord, type EntryOf, type LogRecord } from '../../coordinator/entries.js';
import { instancesWishing } from '../../coordinator/fold/routing.js';
import type { Input } from '../../coordinator/messages.js';
import { firstVotersOf } from '../../coordinator/quorum.js';
import type { State } from '../../coordinator/state.js';
import type { Context } from '../context.js';
import type { Peers } from '../membership/peers.js';
import type { Guess, Runs } from './runs.js';

/**
 * Lets idle engines work on an input while its record commits. All of it is guesswork, on which no guarantee rests: the
 * runs hold back what comes of a guess until the fold has given them the same input.
 */
export class HeadStart {
  /** The latest proposal, so that it is decoded only once. */
  private latest?: { record: Buffer; decoded: LogRecord };

  constructor(
    private readonly context: Context,
    private readonly peers: Peers,
    private readonly runs: Runs,
  ) {}

  /** This replica has just sent a record to the log. */
  propose(record: Buffer, decoded: LogRecord): void {
    const { state, id } = this.context;
    const guess = this.runs.isReadyToGuess ? guessFrom(state, decoded) : undefined;
    if (!guess) return;
    const { position } = state;
    const origin = guess.earlierInputs === 0 ? id : state.requests.get(guess.target.id)?.origin;
    const others = firstVotersOf(state.group, origin).filter((voter) => voter !== id);
    this.peers.send(others, { kind: 'proposal', position, record });
    // The peers have further to go, so their message leaves first.
    this.context.after(0, () => this.context.state.position === position && this.runs.goAhead(guess));
  }

  /** A peer has sent a record to the log, and expects it at this position. */
  proposed(position: number, record: Buffer): void {
    const { state } = this.context;
    const decoded = position === state.position && this.runs.isReadyToGuess ? readRecord(record) : undefined;
    this.latest = decoded && { record, decoded };
    const guess = decoded && guessFrom(state, decoded);
    if (guess) this.runs.goAhead(guess);
  }

  /** Each is given out once, since the state takes its entries over. */
  takeDecoded(record: Buffer): LogRecord | undefined {
    const { latest } = this;
    this.latest = undefined;
    return latest?.record.equals(record) ? latest.decoded : undefined;
  }
}

/** A record with several inputs is a sign of load, under which there is no idle time to use. */
function guessFrom(state: State, { at, entries }: LogRecord): Guess | undefined {
  const [entry, ...others] = entries.filter((each) => each.kind === 'request' || each.kind === 'result');
  if (!entry || others.length > 0) return undefined;
  const foldedAt = Math.max(at, state.group.clock);
  return entry.kind === 'request' ? guessStart(state, entry, foldedAt) : guessOutcome(state, entry, foldedAt);
}

function guessStart(state: State, { request }: EntryOf<'request'>, at: number): Guess | undefined {
  const starter = state.starterOf(request);
  if (!starter || request.sequence || isBlob(request.message.body)) return undefined;
  if (instancesWishing(state, request).length > 0) return undefined;
  const { nextInstance: number } = state.group;
  const target = { id: request.id, number, version: starter.manifest.version, process: starter.service.process };
  return { target, earlierInputs: 0, input: { kind: 'request', at, wait: undefined, request } as Input<Buffer> };
}

/** A wrong guess costs a replay, so there is none where another input could come first. */
function guessOutcome(
  state: State,
  { instance: number, call, result }: EntryOf<'result'>,
  at: number,
): Guess | undefined {
  const instance = state.instances.get(number);
  if (!instance || instance.ended || result.kind !== 'answered' || isBlob(result.reply.body)) return undefined;
  const [awaited, ...others] = [...instance.calls.values()].filter((each) => each.state !== 'done' && !each.oneWay);
  const { id, version, process, inputs, waits } = instance;
  if (awaited?.call !== call || others.length + waits.listens.length + waits.timers.length > 0) return undefined;
  const input = { kind: 'outcome', at, call, outcome: { kind: 'reply', reply: result.reply } } as Input<Buffer>;
  return { target: { id, number, version, process }, earlierInputs: inputs.length, input };
}
