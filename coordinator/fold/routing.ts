/** Decides which instance takes a request, and which input a stepped instance gets next. Every race is settled here. */
import { invariant } from '../../common/errors.js';
import { isBusy, nextTimerOf, subscriptionsOf } from '../instances/waits.js';
import { restoredFrom } from '../lost-stretch.js';
import { satisfies, slotOfSubscription } from '../matches.js';
import { CARRY_ON, HISTORY_TOO_LONG, type Input, type Request } from '../messages.js';
import type { Instance, OpenRequest } from '../model.js';
import { withSaving } from '../replay.js';
import type { State } from '../state.js';
import { answer } from './answers.js';
import { remember, snapshotRequestOf } from './history.js';
import { reviewReplay } from './replay-limits.js';
import { isPurged } from './purge.js';

export function isKnown(state: State, { id }: Request): boolean {
  return state.requests.has(id) || state.tables.receipts.get(id) !== undefined || isPurged(state, id);
}

/** Opens a request. It is queued for routing, unless it must wait for its turn in a reliable sequence. */
export function accept(state: State, request: Request, origin: string): OpenRequest {
  const { id, service, operation, repeatable, fingerprint, credentials, replyTo, sequence } = request;
  const open: OpenRequest = {
    ...{ id, service, operation, repeatable, fingerprint, credentials, replyTo, origin },
    at: state.group.clock,
    order: state.group.nextOrder++,
    queued: sequence ? undefined : request,
    early: sequence && request,
  };
  state.openRequest(open);
  state.notify({ kind: 'accepted', request: open });
  return open;
}

/** Also called before a service's first request, so that it can always be brought back through its restore route. */
export function askForSnapshot(state: State): void {
  const request = snapshotRequestOf(state);
  if (request && !isKnown(state, request)) route(state, accept(state, request, state.group.epoch.leader ?? ''));
}

/** Hands a queued request to an instance that listens for it, or starts one. Otherwise it stays queued. */
export function route(state: State, open: OpenRequest): void {
  const request = open.queued;
  if (!request) return;
  let isWanted = false;
  for (const instance of state.instances.subscribersOf(request)) {
    isWanted = true;
    advance(state, instance);
    if (!open.queued) return;
  }
  if (!isWanted) start(state, open, request);
}

function start(state: State, open: OpenRequest, request: Request): void {
  const starter = state.starterOf(request);
  if (!starter) return;
  const { manifest, service, operation } = starter;
  const keysOf = (names: string[]) =>
    Object.fromEntries(Object.entries(request.keys).filter(([key]) => names.includes(key)));
  const expects = operation.expects
    .filter((expected) => expected.keys.every((key) => key in request.keys))
    .map((expected) => ({ ...expected, keys: keysOf(expected.keys) }));
  const instance = state.instances.open({
    number: state.group.nextInstance++,
    id: request.id,
    version: manifest.version,
    process: service.process,
    startedAt: state.group.clock,
    traceparent: request.message.headers.traceparent,
    stepped: manifest.processes.find(({ name }) => name === service.process)?.class !== 'straight',
    steps: 0,
    waits: { listens: [], timers: [], expects },
    callers: [],
    resumes: 0,
    ...restoredFrom(state, open),
  });
  take(state, instance, open, request);
  state.saveInstance(instance);
  if (manifest.replicated?.mode === 'stateful' && remember(state, instance, request).isSnapshotDue)
    askForSnapshot(state);
}

function take(state: State, instance: Instance, open: OpenRequest, request: Request, listen?: Wait): void {
  invariant(open.instance === undefined, 'a request is given to one instance only');
  invariant(!instance.ended && !isBusy(instance), 'an instance takes a request only when it owes no output');
  give(state, instance, { kind: 'request', at: state.group.clock, wait: listen?.wait, request }, listen);
  open.instance = instance.number;
  if (request.oneWay) return answer(state, open, { kind: 'accepted' });
  state.dequeue(open);
  instance.callers.push(open.id);
}

function give(state: State, instance: Instance, input: Input, ended?: Wait): void {
  if (ended?.activity !== undefined) input.activity = ended.activity;
  instance.inputs.push(withSaving(state, instance, input));
}

export function giveTimer(state: State, instance: Instance, timer: Wait & { dueAt: number }): void {
  const at = state.group.clock;
  give(state, instance, { kind: 'timer', at, wait: timer.wait, ...(timer.dueAt > at && { isEarly: true }) }, timer);
}

/** Gives an instance an input that is not a request: in its turn if it is stepped or suspended, and otherwise at once. */
export function deliver(state: State, instance: Instance, input: Input): void {
  if (instance.ended) return;
  if (instance.stepped || instance.suspended) instance.inbox.push({ order: state.group.nextOrder++, input });
  else instance.inputs.push(input);
  state.saveInstance(instance);
  advance(state, instance);
}

interface Wait {
  wait: string;
  activity?: string;
}

interface Candidate {
  order: number;
  at: number;
  give(): void;
}

/** Gives an idle stepped instance whatever came first: a request it listens for, an outcome, or a due timer. */
export function advance(state: State, instance: Instance): void {
  if (!instance.stepped || isBusy(instance) || instance.ended || instance.setAside || instance.suspended) return;
  const now = state.group.clock;
  const timer = nextTimerOf(instance);
  // A step that ended early is in the midst of its work, where no fault can reach it.
  const isMidway = timer?.wait === CARRY_ON.wait;
  // A fault in place of a call's outcome would hide from compensation what that call has done.
  if (!isMidway && reviewReplay(state, instance, instance.calls.awaitedCount + instance.inbox.length === 0)) {
    give(state, instance, { kind: 'cancel', at: now, fault: HISTORY_TOO_LONG });
    return state.saveInstance(instance);
  }
  if (instance.setAside) return;
  const arrivals = arrivalsFor(state, instance);
  // A cancellation passes the requests and timers that wait, since each of them could make the instance call a partner.
  const cancellation = isMidway ? undefined : arrivals.find(({ order }) => order === instance.cancelled?.order);
  const arrival = cancellation ?? arrivals.sort((a, b) => a.order - b.order)[0];
  const isTimerFirst = timer && !cancellation && timer.dueAt <= now && (!arrival || timer.dueAt < arrival.at);
  if (isTimerFirst) giveTimer(state, instance, timer);
  else if (arrival) arrival.give();
  else return;
  state.saveInstance(instance);
}

function arrivalsFor(state: State, instance: Instance): Candidate[] {
  const candidates: Candidate[] = [];
  const next = instance.inbox.first;
  if (next) {
    const giveNext = () => {
      instance.inbox.shift();
      give(state, instance, { ...next.input, at: state.group.clock });
    };
    candidates.push({ order: next.order, at: next.input.at, give: giveNext });
  }
  for (const listen of instance.waits.listens) {
    for (const open of state.queuedBySlot.in(slotOfSubscription(listen))) {
      const request = open.queued;
      if (!request || !satisfies(request, listen)) continue;
      candidates.push({
        order: open.order,
        at: open.at,
        give: () => take(state, instance, open, request, listen),
      });
      break;
    }
  }
  return candidates;
}

/** Replaces what an instance waits for. Requests that were held for it, and that it no longer wants, are routed anew. */
export function replaceWaits(state: State, instance: Instance, waits: Instance['waits']): void {
  const before = subscriptionsOf(instance);
  state.instances.setWaits(instance, waits);
  advance(state, instance);
  if (state.queued.size === 0) return;
  const kept = subscriptionsOf(instance);
  const dropped = before.filter((subscription) => !kept.some((other) => satisfies(subscription, other)));
  const released = new Set(
    dropped.flatMap((subscription) => [...state.queuedBySlot.in(slotOfSubscription(subscription))]),
  );
  for (const open of [...released].sort((a, b) => a.order - b.order)) route(state, open);
}
