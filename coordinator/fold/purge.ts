/** Removes what is kept of finished instances. A digest of each request's id stays, so that a repeat runs nothing. */
import { digestOf } from '../../common/digest.js';
import { isBlob } from '../bodies.js';
import { messageIdOf } from '../delivery.js';
import type { ChangeOf } from '../entries.js';
import { routeAt } from '../inner-calls.js';
import { prefixOf, valuesOf } from '../instances/terms.js';
import type { Receipt } from '../model.js';
import type { State, StateView } from '../state.js';
import { numberKey } from '../tables.js';
import type { Plan } from './plan.js';
import { forgetPast } from './tidy.js';
import { traceAt } from './traces.js';

/** It reads nothing unless something has been purged within `retentionMs`. */
export function isPurged({ group, tables }: StateView, id: string): boolean {
  return group.purge !== undefined && group.purge.until > group.clock && tables.purged.get(digestOf(id)) !== undefined;
}

export function planPurge(state: State, { instances, requests }: ChangeOf<'purge'>): Plan {
  const receipts = [...new Set(requests)].flatMap((id) => state.tables.receipts.get(id) ?? []);
  const numbers = [...new Set([...instances, ...receipts.flatMap(({ instance }) => instance ?? [])])];
  const refusal = obstacleTo(state, numbers, requests);
  if (refusal) return { refusal };
  const parts = [
    ...(instances.length > 0 ? [`instance${instances.length > 1 ? 's' : ''} ${instances.join(', ')}`] : []),
    ...(requests.length > 0 ? [`${requests.length} request${requests.length > 1 ? 's' : ''}`] : []),
  ];
  return {
    summary: `All that is kept of ${parts.join(' and ')} is purged`,
    apply() {
      const { count = 0, until = 0 } = state.group.purge ?? {};
      state.group.purge = { count: count + 1, until: Math.max(until, state.retainedUntil) };
      for (const receipt of receipts) purgeReceipt(state, receipt);
      for (const number of instances) purgeInstance(state, number);
    },
  };
}

/** Why these instances and requests are still needed, if they are. */
function obstacleTo(state: StateView, numbers: number[], requests: string[]): string | undefined {
  const open = numbers.find((number) => state.instances.has(number));
  if (open !== undefined) return `instance ${open} is still open. Let it end, or cancel it`;
  const replayed = numbers.find((number) => state.tables.history.get(numberKey(number)));
  if (replayed !== undefined) return `the service is rebuilt from instance ${replayed} until a snapshot covers it`;
  const awaited = awaitedInside(state);
  const isAwaited = (id: string) => awaited.has(id);
  const namesOf = (number: number) => traceAt(state, number)?.inputs.map(({ name }) => name) ?? [];
  if (awaited.size > 0 && (requests.some(isAwaited) || numbers.some((number) => namesOf(number).some(isAwaited))))
    return 'another process of the group has yet to get its reply. Try again in a moment';
  return undefined;
}

/** A call between processes that is tried again is answered from its receipt. */
function awaitedInside(state: StateView): Set<string> {
  const ids = new Set<string>();
  for (const { instance, call } of state.openCalls.select({}))
    if (call.attempts.some(({ address }) => routeAt(address))) ids.add(messageIdOf(state, instance, call));
  return ids;
}

function purgeInstance(state: State, number: number): void {
  const { traces, correlations, receipts, lostVotes } = state.tables;
  const key = numberKey(number);
  const inputs = forgetPast(state, number);
  for (const value of new Set(valuesOf(inputs))) correlations.remove(prefixOf(value) + key);
  for (const { kind, name } of inputs) {
    const receipt = kind === 'request' ? receipts.get(name) : undefined;
    // Once a receipt has expired, another request may have its id.
    if (receipt?.instance === number) purgeReceipt(state, receipt);
  }
  for (const row of lostVotes.scan({ prefix: `${key}/`, limit: Infinity })) lostVotes.remove(row.key);
  traces.remove(key);
}

function purgeReceipt(state: State, { id, answer }: Receipt): void {
  const { receipts, purged, keptBlobs, blobSharers } = state.tables;
  receipts.remove(id);
  purged.put(digestOf(id), true, state.retainedUntil);
  if (answer.kind !== 'reply' || !isBlob(answer.reply.body)) return;
  const { blob } = answer.reply.body;
  const others = blobSharers.get(blob) ?? 0;
  if (others === 0) keptBlobs.remove(blob);
  else if (others === 1) blobSharers.remove(blob);
  else blobSharers.put(blob, others - 1, state.retainedUntil);
}
