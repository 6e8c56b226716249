import { uuidOf } from '../../common/digest.js';
import { invariant } from '../../common/errors.js';
import { isAllowed, notAllowed } from '../../coordinator/addresses.js';
import { paceOf } from '../../coordinator/breakers.js';
import { attemptsMade, findCall, type PlacedCall } from '../../coordinator/calls.js';
import { deliveryOf, messageIdOf, partnerOf } from '../../coordinator/delivery.js';
import type { EntryOf, Failure } from '../../coordinator/entries.js';
import { outboxOf } from '../../coordinator/fold/outboxes.js';
import { depthOf, isOfFirstFormat, routeAt } from '../../coordinator/inner-calls.js';
import type { Reply } from '../../coordinator/messages.js';
import type { Attempt } from '../../coordinator/model.js';
import { transportOf } from '../../coordinator/transport.js';
import type { Blobs } from '../blobs/blobs.js';
import { CLOCK_TOLERANCE_MS } from '../group-time.js';
import type { Appender } from '../log/appender.js';
import { SILENCE_MS } from '../peers/liveness.js';
import type { Clock } from '../ports/clock.js';
import type { Observer } from '../ports/observer.js';
import type { AttemptResult, Partners, Sending } from '../ports/partners.js';
import type { ReplyAddressing } from '../ports/reply-addressing.js';
import type { Scheduler } from '../scheduler.js';
import type { View } from '../view.js';
import { Turnstile } from './turnstile.js';

const QUERY_INTERVAL_MS = 1000;
const MAX_UNANSWERED_QUERIES = 10;
const SHARE_RETRY_MS = 1000;

const UNREADABLE: Failure = { kind: 'neverReached', reason: 'its payload could not be read' };
export const TOO_LATE: Failure = { kind: 'neverReached', reason: 'its turn came too late' };
const TROUBLES: Partial<Record<Failure['kind'], Failure['trouble']>> = {
  neverReached: 'unreachable',
  noAnswer: 'silent',
};

type Result = EntryOf<'result'>['result'];

/**
 * How long after asking for an attempt its sender may still begin to send. A silent sender is not given up sooner, so
 * one that was paused cannot start a call after others have judged it. Later attempts get longer, for slow connections.
 */
export function leaseMsOf(attemptNumber: number): number {
  return SILENCE_MS * Math.min(attemptNumber, 8);
}

interface Deps {
  startId: string;
  clock: Clock;
  scheduler: Scheduler;
  view: View;
  observer: Observer;
  appender: Appender;
  blobs: Blobs;
  partners: Partners;
  replyAddressing: ReplyAddressing;
}

/** Talks to the partner about one attempt that the log has granted, and logs what came of it. */
export class Sender {
  readonly #deps: Deps;
  /** A partner gets no more queries at once than it may get calls. */
  readonly #queries = new Turnstile();

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  async send(placed: PlacedCall, attempt: Attempt, askedAt: number): Promise<void> {
    const { clock, observer, startId, partners } = this.#deps;
    invariant(attempt.incarnation === startId, 'an attempt is sent only by the sidecar that the log granted it to');
    let isLate = false;
    const mayStart = () => {
      isLate = clock.elapsed() - askedAt >= leaseMsOf(attempt.number) || !this.#isStill('sending', placed, attempt);
      return !isLate;
    };
    const startedAt = clock.elapsed();
    let sending = await this.#prepare(placed, attempt, mayStart);
    if (placed.call.reliable && !('kind' in sending)) sending = await this.#placeInSequence(placed, attempt, sending);
    const result = 'kind' in sending ? sending : await partners.send(sending);
    observer.attemptEnded(placed.call.partner, result.kind, clock.elapsed() - startedAt);
    if (result.kind === 'answered') return this.#logAnswer(placed, attempt, result.reply);
    const isOwnFailure = isLate || result === UNREADABLE || result === TOO_LATE || result.endsSequence;
    const trouble = isOwnFailure ? undefined : (result.trouble ?? TROUBLES[result.kind]);
    await this.logResult(placed, attempt, { ...result, reason: result.reason.slice(0, 500), trouble });
  }

  /** Asks the partner whether the attempt took effect. A "no" counts only once the request cannot be under way. */
  async verify(placed: PlacedCall, attempt: Attempt, isResponsible: () => boolean): Promise<void> {
    const { scheduler, view, partners, appender } = this.#deps;
    const { partner } = placed.call;
    const address = { instance: placed.instance.number, call: placed.call.call, number: attempt.number };
    const wanted = () => this.#isStill('verifying', placed, attempt);
    for (let unanswered = 0; wanted() && isResponsible(); await scheduler.sleep(QUERY_INTERVAL_MS)) {
      const { verify, timeoutMs } = deliveryOf(view.state, placed.instance, placed.call);
      const isOver =
        view.logTime() - attempt.startedAt > leaseMsOf(attempt.number) + timeoutMs + 2 * CLOCK_TOLERANCE_MS;
      const said = await this.#queries.pass(partner, paceOf(view.state, partner).maxCallsInFlight, async () => {
        if (!wanted() || !isResponsible()) return 'unasked';
        const sending = await this.#prepare(placed, attempt, () => true);
        return verify && !('kind' in sending) ? partners.verify(sending, verify) : undefined;
      });
      if (said === 'unasked') return;
      if (said?.kind === 'happened') return this.#logAnswer(placed, attempt, said.reply);
      if (said?.kind === 'notHappened') {
        if (isOver) return appender.append({ kind: 'verdict', ...address, verdict: 'notHappened' }, { wanted });
      } else if (++unanswered >= MAX_UNANSWERED_QUERIES && isOver) {
        const why = said && view.state.level >= 2 ? { reason: said.reason.slice(0, 500) } : {};
        return appender.append({ kind: 'verdict', ...address, verdict: 'unknown', ...why }, { wanted });
      }
    }
  }

  logResult({ instance, call }: PlacedCall, { number }: Attempt, result: Result): Promise<void> {
    const address = { instance: instance.number, call: call.call };
    const { view, appender } = this.#deps;
    const wanted = () => (findCall(view.state, address)?.call.state ?? 'done') !== 'done';
    const loggable = result.kind === 'answered' || view.state.level >= 2 ? result : atFirstLevel(result);
    return appender.append({ kind: 'result', ...address, number, result: loggable }, { wanted });
  }

  /** The answer exists nowhere else, so it is kept until the log has it or the call is settled otherwise. */
  async #logAnswer(placed: PlacedCall, attempt: Attempt, reply: Reply<Buffer>): Promise<void> {
    const data = placed.call.oneWay ? Buffer.alloc(0) : reply.body;
    while ((this.#current(placed)?.state ?? 'done') !== 'done') {
      const body = await this.#deps.blobs.share(data).catch(() => undefined);
      if (body) return this.logResult(placed, attempt, { kind: 'answered', reply: { ...reply, body } });
      await this.#deps.scheduler.sleep(SHARE_RETRY_MS);
    }
  }

  async #prepare(
    placed: PlacedCall,
    attempt: Attempt,
    mayStart: () => boolean,
  ): Promise<Sending | Failure | AttemptResult<Buffer>> {
    const { blobs, view, replyAddressing } = this.#deps;
    const { instance, call } = placed;
    const stored = call.request;
    const body = stored && (await blobs.load(stored.body).catch(() => undefined));
    if (!stored || !body) return UNREADABLE;
    const { state } = view;
    const partner = partnerOf(state, instance, call);
    const operation = partner?.operations.find(({ name }) => name === call.operation);
    const status = call.replyTo?.status;
    const reply = status === undefined ? undefined : { status, headers: stored.headers, body };
    const outgoing = call.replyTo
      ? replyAddressing(call.replyTo.to, reply)
      : { address: attempt.address, request: { ...stored, body } };
    if ('unsent' in outgoing) return { kind: 'answered', reply: outgoing.unsent };
    const { address, request } = outgoing;
    if (call.replyTo && !isAllowed(state, address)) return notAllowed(address);
    const route = call.replyTo || isOfFirstFormat(state, instance) ? undefined : routeAt(address);
    // An address that the unit itself binds changes where a message goes, and not what it says.
    const isAsBound = route !== undefined || address === partner?.address;
    return {
      messageId: messageIdOf(state, instance, call),
      keyed: attempt.keyed,
      address,
      to: isAsBound ? (call.address ?? partner?.wsdlAddress ?? partner?.address) : undefined,
      inner: route && { ...route, ...call.asPeer, depth: depthOf(instance, call) },
      partner: partner && { ...partner, version: instance.version },
      contract: partner && operation && { binding: partner.binding, operation, operations: partner.operations },
      unitFormat: state.versions.get(instance.version)?.manifest.format,
      transport: transportOf(state, instance, call),
      request,
      traceparent: instance.traceparent,
      timeoutMs: deliveryOf(state, instance, call).timeoutMs,
      maxReplyBytes: state.group.settings.maxPayloadBytes,
      mayStart,
    };
  }

  /** A message leaves only under a number that the log has given it, so every later sender uses the same. */
  async #placeInSequence(placed: PlacedCall, { number }: Attempt, sending: Sending): Promise<Sending | Failure> {
    const { partners, view, appender } = this.#deps;
    const place = this.#current(placed)?.reliable;
    if (place && !place.message) {
      const offer = uuidOf(`${sending.messageId}/offer/${number}`);
      const opening = await partners.openSequence(sending, offer, outboxOf(view.state, place).abandoned);
      if (opening.kind !== 'opened') return opening;
      const address = { instance: placed.instance.number, call: placed.call.call, number };
      await appender.append({ kind: 'sequenceOpened', ...address, sequence: { id: opening.id, offer } });
    }
    const call = this.#current(placed);
    if (!call?.reliable?.message) return TOO_LATE;
    return { ...sending, sequence: { ...call.reliable.message, earlierTries: call.reached } };
  }

  #current({ instance, call }: PlacedCall) {
    return findCall(this.#deps.view.state, { instance: instance.number, call: call.call })?.call;
  }

  #isStill(expected: 'sending' | 'verifying', placed: PlacedCall, attempt: Attempt): boolean {
    const call = this.#current(placed);
    return !this.#deps.scheduler.isHalted && call?.state === expected && attemptsMade(call) === attempt.number;
  }
}

function atFirstLevel({ kind, reason, endsSequence }: Failure): Failure {
  return { kind, reason, ...(endsSequence !== undefined && { endsSequence }) };
}
