/** The life of a call. An attempt takes effect only from `ready`, and a call is ready again only if a repeat is safe. */
import { invariant } from '../../common/errors.js';
import { destinationOf, isInOutage } from '../breakers.js';
import { attemptsMade, findCall, needsOperator, readyCall, type NewCall, type PlacedCall } from '../calls.js';
import { backoffMs, deliveryOf, messageIdOf, routeOf, type CallDelivery } from '../delivery.js';
import type { ChangeOf, EntryOf, Failure } from '../entries.js';
import { depthOf, isOfFirstFormat, maxCallDepthOf } from '../inner-calls.js';
import { safeguardOf } from '../lost-stretch.js';
import { HISTORY_TOO_LONG, TOO_DEEP, type Outcome } from '../messages.js';
import type { Attempt, Call, Instance } from '../model.js';
import { isPaused } from '../pauses.js';
import { isVoter } from '../quorum.js';
import { isBusy, type State } from '../state.js';
import { isWithheld } from '../suspensions.js';
import { noteAnswer, noteFailure, probeNow, troubleOf } from './breakers.js';
import { abandonSequence, assignOutbox, awaitsTurn, keepInOutbox } from './outboxes.js';
import type { Plan } from './plan.js';
import { reviewReplay } from './replay-limits.js';
import { deliver } from './routing.js';
import { endSuspension } from './suspension.js';
import { closeIfFinished } from './traces.js';

const KEPT_ATTEMPTS = 10;
const LOST_STRETCH = 'it may have been made in the lost stretch of the log';

export function addCall(state: State, instance: Instance, fields: NewCall): void {
  if (instance.calls.has(fields.call)) return;
  const call = readyCall(fields, state.group.clock);
  state.instances.saveCall({ instance, call });
  if (isTooDeep(state, { instance, call })) return refuseAsTooDeep(state, { instance, call });
  if (reviewReplay(state, instance, !call.oneWay)) {
    return finish(state, { instance, call }, { kind: 'fault', fault: HISTORY_TOO_LONG }, HISTORY_TOO_LONG);
  }
  assignOutbox(state, { instance, call });
  state.notify({ kind: 'call', instance, call });
  if (guardRestoredCall(state, { instance, call }))
    report(state, { instance, call }, 'critical', 'callInDoubt', `is in doubt: ${LOST_STRETCH}`);
}

/** Marks a call that the lost stretch may have made. Returns whether that puts it in doubt. */
export function guardRestoredCall(state: State, placed: PlacedCall): boolean {
  const { call } = placed;
  const safeguard = safeguardOf(state, placed);
  if (!safeguard) return false;
  call.mayBeRepeat = true;
  state.instances.saveCall(placed);
  // In the lost stretch, an operator may have sent a held call again.
  const isInDoubt = call.state === 'held' || (call.state === 'ready' && safeguard === 'operator');
  if (isInDoubt) move(state, placed, 'doubt');
  return isInDoubt;
}

function isTooDeep(state: State, { instance, call }: PlacedCall): boolean {
  if (isOfFirstFormat(state, instance) || depthOf(instance, call) <= maxCallDepthOf(state)) return false;
  return routeOf(state, instance, call) !== undefined;
}

function refuseAsTooDeep(state: State, placed: PlacedCall): void {
  const cause = `calls between processes may nest ${maxCallDepthOf(state)} deep (maxCallDepth)`;
  report(
    state,
    placed,
    'error',
    'callTooDeep',
    `was not made, since ${cause}. A process may be calling itself without end`,
  );
  finish(state, placed, { kind: 'fault', fault: TOO_DEEP }, TOO_DEEP);
}

export function move(state: State, { instance, call }: PlacedCall, to: Call['state']): void {
  invariant(call.state !== 'done', 'a call that is done stays done');
  call.state = to;
  call.revision += 1;
  call.changedAt = state.group.clock;
  if (call.reliable) keepInOutbox(state, { instance, call });
  state.saveCall({ instance, call });
  state.notify({ kind: 'call', instance, call });
}

export function applyAttempt(state: State, entry: EntryOf<'attempt'>, by: string): void {
  const placed = findCall(state, entry);
  if (entry.epoch !== state.group.epoch.number || !isVoter(state.group, by)) return;
  if (placed?.call.state !== 'ready' || entry.number !== attemptsMade(placed.call) + 1) return;
  if (awaitsTurn(placed.call) || isPaused(state, placed) || isWithheld(placed)) return;
  invariant(placed.call.request, 'a call keeps its request until it is done');
  const { number, epoch, incarnation, address, keyed } = entry;
  const safeguard = placed.call.mayBeRepeat && safeguardOf(state, placed);
  if (safeguard === 'operator' || (safeguard && address === '')) return holdInDoubt(state, placed, LOST_STRETCH);
  const attempt: Attempt = { number, by, incarnation, epoch, address, keyed, startedAt: state.group.clock };
  placed.call.attempts = [...placed.call.attempts.slice(1 - KEPT_ATTEMPTS), attempt];
  if (safeguard === 'query') return queryFirst(state, placed, attempt);
  if (placed.instance.restored && routeOf(state, placed.instance, placed.call)) {
    const until = state.retainedUntil + state.group.settings.unmatchedRequestMs;
    state.tables.restoredCalls.put(messageIdOf(state, placed.instance, placed.call), true, until);
  }
  move(state, placed, 'sending');
}

/** The attempt stands for the one that the lost stretch may have made. It is granted to nobody, so nothing is sent. */
function queryFirst(state: State, placed: PlacedCall, attempt: Attempt): void {
  Object.assign(attempt, { incarnation: '', endedAt: state.group.clock, result: 'lost', reason: LOST_STRETCH });
  delete placed.call.mayBeRepeat;
  move(state, placed, 'verifying');
}

export function applyResult(state: State, { result, number, ...address }: EntryOf<'result'>): void {
  const placed = findCall(state, address);
  if (!placed || placed.call.state === 'done') return;
  const { call } = placed;
  const attempt = call.attempts.find((each) => each.number === number);
  if (result.kind === 'answered') {
    // A real answer settles the call, however late it comes and whichever attempt it belongs to.
    if (attempt) Object.assign(attempt, { endedAt: state.group.clock, result: 'answered', reason: undefined });
    if (needsOperator(call)) report(state, placed, 'info', 'callSettled', 'was settled by a late answer');
    const destination = state.group.breakers && destinationOf(state, placed);
    if (destination && attempt) noteAnswer(state, destination, attempt);
    return finish(state, placed, { kind: 'reply', reply: result.reply }, 'answered');
  }
  if (!attempt || number !== attemptsMade(call)) return;
  // A sender that was given up for lost may come back with what really happened.
  const correctsLoss =
    attempt.result === 'lost' && result.kind !== 'lost' && ['doubt', 'verifying'].includes(call.state);
  if (call.state !== 'sending' && !correctsLoss) return;
  Object.assign(attempt, { endedAt: state.group.clock, result: result.kind, reason: result.reason });
  if (result.credentials) attempt.credentials = result.credentials;
  if (!correctsLoss) call.failures += 1;
  if (!correctsLoss && !neverLeaves(result)) call.reached += 1;
  const destination = state.level >= 2 && destinationOf(state, placed);
  afterFailure(state, placed, attempt, result);
  if (destination) noteFailure(state, destination, call, attempt, result);
}

function neverLeaves({ kind }: Failure): boolean {
  return kind === 'neverReached' || kind === 'refused';
}

function afterFailure(state: State, placed: PlacedCall, attempt: Attempt, failure: Failure): void {
  const delivery = deliveryOf(state, placed.instance, placed.call);
  // An attempt that went without its key cannot be recognised by the partner, whatever the policy has become since.
  const isRecognised = delivery.policy === 'idempotent' && attempt.keyed;
  const { reliable } = placed.call;
  if (failure.credentials === 'missing') return hold(state, placed, failure.reason);
  // The same credentials would be rejected again, and may get an account locked. A process's own retries still count.
  if (failure.credentials === 'rejected' && delivery.onFailure !== 'processFault')
    return giveUp(state, placed, delivery, failure);
  const mayRepeat = isRecognised || (reliable !== undefined && !failure.endsSequence);
  if (reliable && failure.endsSequence) abandonSequence(state, reliable);
  switch (failure.kind) {
    case 'neverReached':
      return retryOrGiveUp(state, placed, delivery, failure);
    case 'refused':
      return giveUp(state, placed, delivery, failure);
    case 'badAnswer':
    case 'noAnswer':
    case 'lost':
      if (mayRepeat) return retryOrGiveUp(state, placed, delivery, failure);
      if (delivery.policy === 'verifiable') return move(state, placed, 'verifying');
      return giveUp(state, placed, delivery, failure);
  }
}

function retryOrGiveUp(state: State, placed: PlacedCall, delivery: CallDelivery, failure: Failure): void {
  const { instance, call } = placed;
  invariant(call.state !== 'ready' && call.state !== 'held', 'only an attempt that has ended leads to a retry');
  const exhausted = call.failures >= delivery.attempts.inAll || call.reached >= delivery.attempts.reached;
  // The loss of a replica is not the partner's failure, so it must not use up the call's last try.
  if (exhausted && failure.kind !== 'lost') return giveUp(state, placed, delivery, failure);
  if (call.failures === KEPT_ATTEMPTS && !isPartOfOutage(state, placed, failure))
    report(state, placed, 'warning', 'callFailing', `keeps failing: ${failure.reason}`);
  const delayMs = failure.kind === 'lost' ? 0 : backoffMs(delivery, call.failures, `${instance.number}/${call.call}`);
  call.notBefore = state.group.clock + delayMs;
  move(state, placed, 'ready');
}

function giveUp(state: State, placed: PlacedCall, delivery: CallDelivery, failure: Failure): void {
  const { call } = placed;
  const neverLeft = neverLeaves(failure) && call.reached === 0;
  if (delivery.onFailure !== 'hold' && failure.kind !== 'lost') {
    const ownFault = neverLeft ? 'neverReached' : 'noAnswer';
    const fault = delivery.onFailure === 'processFault' ? 'activityFailure' : ownFault;
    if (!isPartOfOutage(state, placed, failure))
      report(state, placed, 'warning', 'callFailed', `failed, and raised ${fault}: ${failure.reason}`);
    return finish(state, placed, { kind: 'fault', fault }, fault);
  }
  if (neverLeft || failure.kind === 'badAnswer') hold(state, placed, failure.reason);
  else holdInDoubt(state, placed, failure.reason);
}

/** The outage has an event of its own. */
function isPartOfOutage(state: State, placed: PlacedCall, failure: Failure): boolean {
  return troubleOf(failure) !== undefined && isInOutage(state, placed);
}

function hold(state: State, placed: PlacedCall, reason: string): void {
  move(state, placed, 'held');
  report(state, placed, 'error', 'callHeld', `failed, and is held: ${reason}`);
}

function holdInDoubt(state: State, placed: PlacedCall, reason: string): void {
  if (placed.call.state !== 'doubt') report(state, placed, 'critical', 'callInDoubt', `is in doubt: ${reason}`);
  move(state, placed, 'doubt');
}

export function applyVerdict(state: State, entry: EntryOf<'verdict'>): void {
  const placed = findCall(state, entry);
  if (placed?.call.state !== 'verifying' || entry.number !== attemptsMade(placed.call)) return;
  if (entry.verdict === 'unknown')
    return holdInDoubt(
      state,
      placed,
      `the partner's query did not settle it${entry.reason ? ` (${entry.reason})` : ''}`,
    );
  const delivery = deliveryOf(state, placed.instance, placed.call);
  retryOrGiveUp(state, placed, delivery, { kind: 'badAnswer', reason: "the partner's query says it did not happen" });
}

function finish(state: State, placed: PlacedCall, outcome: Outcome, ending: string): void {
  const { instance, call } = placed;
  call.request = undefined;
  call.ending = ending;
  move(state, placed, 'done');
  if (!call.oneWay) deliver(state, instance, { kind: 'outcome', at: state.group.clock, call: call.call, outcome });
  closeIfFinished(state, instance);
}

function report(
  state: State,
  { instance, call }: PlacedCall,
  severity: 'info' | 'warning' | 'error' | 'critical',
  type: string,
  what: string,
): void {
  const message = `The call ${call.call} of instance ${instance.number} to ${call.partner}/${call.operation} ${what}.`;
  state.report({ severity, type, instance: instance.number, message });
}

export function planResolveCall(state: State, change: ChangeOf<'resolveCall'>): Plan {
  const placed = findCall(state, change);
  if (!placed || placed.call.state === 'done') return { refusal: 'the call has been settled, or never existed' };
  const { instance, call } = placed;
  if (call.revision !== change.revision)
    return { refusal: `the call has moved on since it was read: it is ${call.state}` };
  if (call.state === 'sending') return { refusal: 'the call is being sent right now' };
  const { resolution } = change;
  const subject = `The call ${call.call} of instance ${instance.number}`;
  if (resolution === 'retry') {
    const risk = call.reached > 0 || call.mayBeRepeat ? ', although the partner may have acted on it already' : '';
    const apply = () => {
      // The tries start afresh, but it must not be forgotten that the partner may have acted.
      Object.assign(call, { failures: 0, reached: Math.min(call.reached, 1), notBefore: 0 });
      delete call.mayBeRepeat;
      probeNow(state, call.partner);
      move(state, placed, 'ready');
    };
    return { summary: `${subject} is sent again${risk}`, instance: instance.number, apply };
  }
  const what = resolution.kind === 'reply' ? 'the supplied reply' : `the fault ${resolution.fault}`;
  const heard = call.oneWay || instance.ended ? 'is closed, and nothing waits for it' : `ends with ${what}`;
  const apply = () => finish(state, placed, resolution, `resolved with ${what}`);
  return { summary: `${subject} ${heard}`, instance: instance.number, apply };
}

/** A call under way cannot be taken back, and one in doubt may have happened: compensation would miss either. */
export function planCancelInstance(state: State, { instance: number }: ChangeOf<'cancelInstance'>): Plan {
  const instance = state.instances.get(number);
  if (!instance || instance.ended) return { refusal: `instance ${number} is not running` };
  if (instance.setAside) return { refusal: `instance ${number} is set aside: resume or discard it` };
  if (instance.suspended && (instance.inbox.length > 0 || isBusy(instance)))
    return { refusal: `instance ${number} is suspended before it has dealt with its last input: resume it first` };
  const awaited = [...instance.calls.open()].filter((call) => !call.oneWay);
  const unsettled = awaited.find(
    (call) => call.state !== 'held' && (call.state !== 'ready' || call.reached > 0 || call.mayBeRepeat),
  );
  if (unsettled)
    return { refusal: `its call ${unsettled.call} may be taking effect (${unsettled.state}): settle that first` };
  if (awaited.length === 0 && !instance.stepped) return { refusal: `instance ${number} is not waiting for anything` };
  return {
    summary: `Instance ${number} gets the fault aborted where it waits, and compensates as its process says`,
    instance: number,
    apply() {
      if (state.level >= 2) instance.cancelled = { order: state.group.nextOrder };
      endSuspension(state, instance);
      for (const call of awaited) finish(state, { instance, call }, { kind: 'fault', fault: 'aborted' }, 'aborted');
      if (awaited.length === 0) deliver(state, instance, { kind: 'cancel', at: state.group.clock });
    },
  };
}
