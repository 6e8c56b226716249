/**
 * What a stateful service is rebuilt from. Each of its requests is a straight instance, and stays here under that
 * instance's number after the instance has closed. A snapshot is a request like any other, so it is voted on too.
 */
import { REPLICATED_SERVICE, SERVICE_OPERATIONS } from '../../common/manifest.js';
import { isBlob } from '../bodies.js';
import type { Body, Reply, Request } from '../messages.js';
import type { HistoryRow, Instance, ServiceProgress } from '../model.js';
import type { State } from '../state.js';
import { numberKey } from '../tables.js';

export function remember(state: State, instance: Instance, request: Request): { isSnapshotDue: boolean } {
  const progress = progressOf(state);
  const { number, startedAt: at } = instance;
  state.tables.history.willCreate(numberKey(number));
  if (request.operation === SERVICE_OPERATIONS.snapshot) {
    put(state, number, { kind: 'snapshot' });
    return { isSnapshotDue: false };
  }
  put(state, number, { kind: 'request', at, message: request.message }, request.message.body);
  progress.requests += 1;
  return { isSnapshotDue: progress.requests % state.group.settings.snapshotEveryRequests === 0 };
}

/** Nothing when the service has no snapshot route. */
export function snapshotRequestOf(state: State): Request | undefined {
  if (!state.provider(REPLICATED_SERVICE)?.manifest.replicated?.snapshots) return undefined;
  const { nonce, nextInstance } = state.group;
  return {
    id: `snapshot-${nextInstance}-${nonce}`,
    ...{ service: REPLICATED_SERVICE, operation: SERVICE_OPERATIONS.snapshot, keys: {} },
    ...{ repeatable: false, oneWay: true, fingerprint: '', credentials: '', gateway: '' },
    message: { method: 'GET', path: '', headers: {}, body: Buffer.alloc(0) },
  };
}

/** An instance of a stateful service has ended. For a snapshot, `reply` is what the replicas agreed on. */
export function settleInHistory(state: State, { number, ended }: Instance, reply: Reply | undefined): void {
  const progress = progressOf(state);
  if (ended?.how === 'discarded') {
    // Once a later reply is agreed, this request is part of what clients have seen, and must stay.
    if (number > progress.agreedUpTo) forget(state, number);
    return;
  }
  progress.agreedUpTo = Math.max(progress.agreedUpTo, number);
  if (state.tables.history.get(numberKey(number))?.kind !== 'snapshot') return;
  if (ended?.how === 'completed' && reply) return adopt(state, number, reply);
  const message = `The service's snapshot route answered HTTP ${reply?.status}, so its history keeps growing.`;
  state.report({ severity: 'error', type: 'snapshotFailed', instance: number, message });
}

/** The history is cut at the snapshot before, so that a replica which is only a little behind needs no restore. */
function adopt(state: State, number: number, reply: Reply): void {
  const progress = progressOf(state);
  const previous = progress.snapshot ?? 0;
  // A service restored from here could never give the reply that an earlier request still waits for.
  const isOwed = (other: Instance) => other.number < number && !other.ended && !other.setAside;
  if (number < previous || [...state.instances.awake()].some(isOwed)) return;
  put(state, number, { kind: 'snapshot', reply }, reply.body);
  progress.snapshot = number;
  while (progress.cutAt < previous) forget(state, ++progress.cutAt);
}

function put(state: State, number: number, row: HistoryRow, body?: Body): void {
  state.tables.history.put(numberKey(number), row);
  if (body && isBlob(body)) state.tables.historyBlobs.put(numberKey(number), body);
}

function forget(state: State, number: number): void {
  state.tables.history.remove(numberKey(number));
  if (state.tables.historyBlobs.get(numberKey(number))) state.tables.historyBlobs.remove(numberKey(number));
}

function progressOf({ group }: State): ServiceProgress {
  return (group.service ??= { requests: 0, agreedUpTo: 0, cutAt: 0 });
}
