import { keyValues, plainKeyName } from '../../../common/manifest.js';
import { needsOperator } from '../../../coordinator/calls.js';
import { instancesCorrelatedBy } from '../../../coordinator/fold/traces.js';
import type { Instance, Trace } from '../../../coordinator/model.js';
import { isBusy, type StateView } from '../../../coordinator/state.js';
import { numberKey } from '../../../coordinator/tables.js';
import type { InputOf } from '../routes.js';
import type { Instances, InstanceView } from '../views.js';
import { MAX_ROWS_SEARCHED } from './events.js';

type Query = InputOf<'instances'>;

export function describeKeys(keys: Record<string, string> = {}): string {
  const pairs = Object.entries(keys).map(([name, key]) => `${plainKeyName(name)}=${keyValues(key).join(',') || key}`);
  return pairs.length > 0 ? ` [${[...new Set(pairs)].join('; ')}]` : '';
}

function valuesOf(keys: Record<string, string> = {}): Record<string, string[]> {
  return Object.fromEntries(Object.entries(keys).map(([name, key]) => [name, keyValues(key)]));
}

function fieldsOf({ number, id, process, version, startedAt, ended }: Instance | Trace) {
  return { number, request: id, process, version, startedAt, endedAt: ended?.at };
}

function closedView(trace: Trace): InstanceView {
  return { ...fieldsOf(trace), state: trace.ended?.how ?? 'completed', waitsFor: [] };
}

function stateOf(instance: Instance): InstanceView['state'] {
  if (instance.setAside) return 'setAside';
  const stuck = [...instance.calls.open()].filter(needsOperator);
  if (stuck.length > 0) return stuck.some((call) => call.state === 'doubt') ? 'doubt' : 'held';
  return instance.stepped && !isBusy(instance) && !instance.ended ? 'waiting' : 'running';
}

function openView(instance: Instance): InstanceView {
  const calls = [...instance.calls.open()];
  const { listens, timers } = instance.waits;
  const waitsFor = [
    ...calls.map((call) => `call ${call.partner}/${call.operation} (${call.state})`),
    ...listens.map((listen) => `request ${listen.service}/${listen.operation}${describeKeys(listen.keys)}`),
    ...timers.map((timer) => `timer at ${new Date(timer.dueAt).toJSON() ?? 'no time'}`),
  ];
  return {
    ...fieldsOf(instance),
    state: stateOf(instance),
    waitsFor,
    listens: listens.map(({ service, operation, keys }) => ({ service, operation, keys: valuesOf(keys) })),
    timers: timers.map(({ dueAt }) => dueAt),
  };
}

export function instanceView(state: StateView, number: number): InstanceView | undefined {
  const open = state.instances.get(number);
  if (open) return openView(open);
  const trace = state.tables.traces.get(numberKey(number));
  return trace && closedView(trace);
}

/** A receipt expires, while the instance that took its request may wait on for months. */
export function instanceThatTook(state: StateView, id: string): number | undefined {
  const request = state.requests.get(id) ?? state.tables.receipts.get(id);
  return request ? request.instance : state.instances.takerOf(id);
}

/** The numbers that a search allows; nothing when the query is no search. */
function searched(state: StateView, { request, correlation }: Query): number[] | undefined {
  const correlated =
    correlation === undefined ? undefined : instancesCorrelatedBy(state, correlation, MAX_ROWS_SEARCHED);
  if (request === undefined) return correlated;
  const number = instanceThatTook(state, request);
  return number === undefined || correlated?.includes(number) === false ? [] : [number];
}

export function listInstances(state: StateView, query: Query): Instances {
  const { before = state.group.nextInstance, limit, process } = query;
  const found = searched(state, query);
  const show = query.show ?? (found ? 'all' : 'open');
  const withClosed = show === 'all' || show === 'closed';
  const closed =
    found || !withClosed ? { numbers: [] } : closedBefore(state, before, process ? MAX_ROWS_SEARCHED : limit + 1);
  const open = found || show === 'closed' ? [] : openBefore(state, { ...query, before, show });
  const numbers = [...(found ?? []), ...open, ...closed.numbers]
    .filter((number) => number < before && number >= (closed.cutAt ?? 0))
    .filter((number) => (state.instances.has(number) ? show !== 'closed' : withClosed))
    .sort((a, b) => b - a);

  const instances: InstanceView[] = [];
  for (const number of numbers) {
    const view = instanceView(state, number);
    if (!view || (process !== undefined && !isProcess(view.process, process))) continue;
    if (show === 'stuck' && !['doubt', 'held', 'setAside'].includes(view.state)) continue;
    if (instances.length === limit) return { instances, next: instances.at(-1)?.number };
    instances.push(view);
  }
  return { instances, next: closed.cutAt };
}

/** The newest that the query asks for, and one more. It reads no instance from the store. */
function openBefore({ instances, openCalls }: StateView, query: Query & { before: number }): number[] {
  const { before, limit, process, show } = query;
  const stuck = () => {
    const calls = [...openCalls.select({ state: 'doubt' }), ...openCalls.select({ state: 'held' })];
    const numbers = new Set([...instances.setAside, ...calls.map(({ instance }) => instance.number)]);
    return [...numbers].filter((number) => number < before).sort((a, b) => b - a);
  };
  const found: number[] = [];
  for (const number of show === 'stuck' ? stuck() : instances.newestFirst(before)) {
    const isWanted = process === undefined || isProcess(instances.originOf(number)?.process ?? '', process);
    if (isWanted && found.push(number) > limit) break;
  }
  return found;
}

/** `cutAt` is the oldest that was read, when there may be older ones. */
function closedBefore(state: StateView, before: number, limit: number): { numbers: number[]; cutAt?: number } {
  const rows = state.tables.traces.scan({ after: numberKey(before), reverse: true, limit });
  const numbers = rows.map((row) => row.value.number);
  return { numbers, cutAt: rows.length === limit ? numbers.at(-1) : undefined };
}

function isProcess(qualifiedName: string, wanted: string): boolean {
  return qualifiedName === wanted || qualifiedName.endsWith(`}${wanted}`);
}
