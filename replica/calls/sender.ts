import { uuidOf } from '../../common/digest.js';
import { deliveryOf, messageIdOf, partnerOf } from '../../coordinator/delivery.js';
import type { EntryOf, Failure } from '../../coordinator/entries.js';
import { attemptsMade, findCall, type PlacedCall } from '../../coordinator/fold/calls.js';
import { laneOf } from '../../coordinator/fold/lanes.js';
import { depthOf, isOfFirstFormat, routeAt } from '../../coordinator/inner-calls.js';
import type { Reply } from '../../coordinator/messages.js';
import type { Attempt } from '../../coordinator/model.js';
import { transportOf } from '../../coordinator/transport.js';
import { faultFor, refused } from '../../proxy/output/client/rejections.js';
import type { AttemptResult, Partners, Sending } from '../ports/partners.js';
import { addressReply } from '../../common/soap/addressing.js';
import { isAllowed, notAllowed } from './addresses.js';
import type { Appender } from '../log/appender.js';
import type { Blobs } from '../blobs/blobs.js';
import type { Context } from '../context.js';
import { CLOCK_TOLERANCE_MS } from '../log/group-time.js';
import { SILENCE_MS } from '../membership/liveness.js';

const QUERY_INTERVAL_MS = 1000;
const MAX_UNANSWERED_QUERIES = 10;
const SHARE_RETRY_MS = 1000;

type Result = EntryOf<'result'>['result'];

/**
 * How long after proposing an attempt its sender may still begin to send. A silent sender is not given up sooner, so
 * one that was paused cannot start a call after others have judged it. Later attempts get longer, for slow connections.
 */
export function leaseMsOf(attemptNumber: number): number {
  return SILENCE_MS * Math.min(attemptNumber, 8);
}

/** Talks to the partner about one attempt that the log has granted, and logs what came of it. */
export class Sender {
  constructor(
    private readonly context: Context,
    private readonly appender: Appender,
    private readonly blobs: Blobs,
    private readonly partners: Partners,
  ) {}

  async send(placed: PlacedCall, attempt: Attempt, proposedAt: number): Promise<void> {
    const { clock, observer } = this.context;
    const mayStart = () =>
      clock.elapsed() - proposedAt < leaseMsOf(attempt.number) && this.isStill('sending', placed, attempt);
    const startedAt = clock.elapsed();
    let sending = await this.prepare(placed, attempt, mayStart);
    if (placed.call.reliable && !('kind' in sending)) sending = await this.placeInSequence(placed, attempt, sending);
    const result = 'kind' in sending ? sending : await this.partners.send(sending);
    observer.attemptEnded(placed.call.partner, result.kind, clock.elapsed() - startedAt);
    if (result.kind === 'answered') await this.logAnswer(placed, attempt, result.reply);
    else await this.logResult(placed, attempt, { ...result, reason: result.reason.slice(0, 500) });
  }

  /** Asks the partner whether the attempt took effect. "No" is believed only once it can no longer arrive or be at work. */
  async verify(placed: PlacedCall, attempt: Attempt, isResponsible: () => boolean): Promise<void> {
    const { context } = this;
    const address = { instance: placed.instance.number, call: placed.call.call, number: attempt.number };
    const wanted = () => this.isStill('verifying', placed, attempt);
    for (let unanswered = 0; wanted() && isResponsible(); await context.sleep(QUERY_INTERVAL_MS)) {
      const { verify, timeoutMs } = deliveryOf(context.state, placed.instance, placed.call);
      const isOver =
        context.logTime() - attempt.startedAt > leaseMsOf(attempt.number) + timeoutMs + 2 * CLOCK_TOLERANCE_MS;
      const sending = await this.prepare(placed, attempt, () => true);
      const verdict = verify && !('kind' in sending) ? await this.partners.verify(sending, verify) : undefined;
      if (verdict?.kind === 'happened') return this.logAnswer(placed, attempt, verdict.reply);
      if (verdict?.kind === 'notHappened') {
        if (isOver) return this.appender.append({ kind: 'verdict', ...address, verdict: 'notHappened' }, { wanted });
      } else if (++unanswered >= MAX_UNANSWERED_QUERIES && isOver) {
        return this.appender.append({ kind: 'verdict', ...address, verdict: 'unknown' }, { wanted });
      }
    }
  }

  logResult({ instance, call }: PlacedCall, { number }: Attempt, result: Result): Promise<void> {
    const address = { instance: instance.number, call: call.call };
    const wanted = () => (findCall(this.context.state, address)?.call.state ?? 'done') !== 'done';
    return this.appender.append({ kind: 'result', ...address, number, result }, { wanted });
  }

  /** The answer exists nowhere else, so it is kept until the log has it or the call is settled otherwise. */
  private async logAnswer(placed: PlacedCall, attempt: Attempt, reply: Reply<Buffer>): Promise<void> {
    const data = placed.call.oneWay ? Buffer.alloc(0) : reply.body;
    while ((this.current(placed)?.state ?? 'done') !== 'done') {
      const body = await this.blobs.share(data).catch(() => undefined);
      if (body) return this.logResult(placed, attempt, { kind: 'answered', reply: { ...reply, body } });
      await this.context.sleep(SHARE_RETRY_MS);
    }
  }

  private async prepare(
    placed: PlacedCall,
    attempt: Attempt,
    mayStart: () => boolean,
  ): Promise<Sending | Failure | AttemptResult<Buffer>> {
    const { instance, call } = placed;
    const stored = call.request;
    const body = stored && (await this.blobs.load(stored.body).catch(() => undefined));
    if (!stored || !body) return { kind: 'neverReached', reason: 'its payload could not be read' };
    const { state } = this.context;
    const partner = partnerOf(state, instance, call);
    const operation = partner?.operations.find(({ name }) => name === call.operation);
    const status = call.replyTo?.status;
    const reply = () =>
      status === undefined ? faultFor(refused('noReply')) : { status, headers: stored.headers, body };
    const outgoing = call.replyTo
      ? addressReply(call.replyTo.to, reply())
      : { address: attempt.address, request: { ...stored, body } };
    // The client asked for this kind of reply not to be sent.
    if (!outgoing) return { kind: 'answered', reply: { status: 202, headers: {}, body: Buffer.alloc(0) } };
    const { address, request } = outgoing;
    if (call.replyTo && !isAllowed(state, address)) return notAllowed(address);
    const route = call.replyTo || isOfFirstFormat(state, instance) ? undefined : routeAt(address);
    // As in ODE, an address from an `.endpoint` file changes where a message goes, and not what it says.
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
  private async placeInSequence(placed: PlacedCall, { number }: Attempt, sending: Sending): Promise<Sending | Failure> {
    const place = this.current(placed)?.reliable;
    if (place && !place.message) {
      const offer = uuidOf(`${sending.messageId}/offer/${number}`);
      const opening = await this.partners.openSequence(sending, offer, laneOf(this.context.state, place).abandoned);
      if (opening.kind !== 'opened') return opening;
      const address = { instance: placed.instance.number, call: placed.call.call, number };
      await this.appender.append({ kind: 'sequenceOpened', ...address, sequence: { id: opening.id, offer } });
    }
    const call = this.current(placed);
    if (!call?.reliable?.message) return { kind: 'neverReached', reason: 'its turn came too late' };
    return { ...sending, sequence: { ...call.reliable.message, earlierTries: call.reached } };
  }

  private current({ instance, call }: PlacedCall) {
    return findCall(this.context.state, { instance: instance.number, call: call.call })?.call;
  }

  private isStill(expected: 'sending' | 'verifying', placed: PlacedCall, attempt: Attempt): boolean {
    const call = this.current(placed);
    return !this.context.isHalted && call?.state === expected && attemptsMade(call) === attempt.number;
  }
}
