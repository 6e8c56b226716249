import { keyValues, plainKeyName } from '../../../common/manifest.js';
import type { ChangeOf } from '../../../coordinator/entries.js';
import { ownTimersOf } from '../../../coordinator/instances/waits.js';
import type { Instance, Trace } from '../../../coordinator/model.js';
import { asTyped } from '../../../coordinator/request-ids.js';
import { profileOfOpen, stateOfOpen } from '../../../coordinator/search/profiles.js';
import { unitOf } from '../../../coordinator/search/search.js';
import type { StateView } from '../../../coordinator/state.js';
import { numberKey } from '../../../coordinator/tables.js';
import { pageOfInstances } from '../search.js';
import type { InstanceView } from '../views.js';
import { earlierResult, perform, refused, type Handlers } from './context.js';
import { requireCurrent } from './status.js';

export function describeKeys(keys: Record<string, string> = {}): string {
  const pairs = Object.entries(keys).map(([name, key]) => `${plainKeyName(name)}=${keyValues(key).join(',') || key}`);
  return pairs.length > 0 ? ` [${[...new Set(pairs)].join('; ')}]` : '';
}

export function inActivity(activity: string | undefined): string {
  return activity === undefined ? '' : ` in ${activity}`;
}

export function valuesByKey(keys: Record<string, string> = {}): Record<string, string[]> {
  return Object.fromEntries(Object.entries(keys).map(([name, key]) => [name, keyValues(key)]));
}

function fieldsOf(state: StateView, instance: Instance | Trace) {
  const { number, id, process, version, startedAt, ended } = instance;
  const unit = unitOf(state, instance) || undefined;
  return { number, request: asTyped(id), unit, process, version, startedAt, endedAt: ended?.at, fault: ended?.fault };
}

function closedView(state: StateView, trace: Trace): InstanceView {
  return { ...fieldsOf(state, trace), state: trace.ended?.how ?? 'completed', waitsFor: [] };
}

function openView(state: StateView, instance: Instance): InstanceView {
  const [{ listens }, timers] = [instance.waits, ownTimersOf(instance)];
  const waitsFor = [
    ...Array.from(
      instance.calls.open(),
      (call) => `call ${call.partner}/${call.operation} (${call.state})${inActivity(call.activity)}`,
    ),
    ...listens.map(
      (each) => `request ${each.service}/${each.operation}${describeKeys(each.keys)}${inActivity(each.activity)}`,
    ),
    ...timers.map((timer) => `timer at ${new Date(timer.dueAt).toJSON() ?? 'no time'}${inActivity(timer.activity)}`),
  ];
  return {
    ...fieldsOf(state, instance),
    state: stateOfOpen(instance),
    lastInputAt: instance.inputs.lastAt,
    suspendedAt: instance.suspended?.at,
    activities: instance.ended ? [] : profileOfOpen(instance, '').activities,
    waitsFor,
    listens: listens.map(({ service, operation, keys }) => ({ service, operation, keys: valuesByKey(keys) })),
    timers: timers.map(({ dueAt }) => dueAt),
  };
}

export function instanceView(state: StateView, number: number): InstanceView | undefined {
  const open = state.instances.get(number);
  if (open) return openView(state, open);
  const trace = state.tables.traces.get(numberKey(number));
  return trace && closedView(state, trace);
}

/** The change that fires the next timer, or the next of one activity. */
export function timerChange(instance: Instance, activity: string | undefined): ChangeOf<'fireTimer'> {
  const { number } = instance;
  const timers = ownTimersOf(instance).sort((a, b) => a.dueAt - b.dueAt);
  const timer = timers.find((each) => (activity ?? each.activity) === each.activity);
  if (timer) return { kind: 'fireTimer', instance: number, wait: timer.wait };
  const names = new Set(timers.flatMap((each) => each.activity ?? []));
  const others = names.size > 0 ? `, only for ${[...names].join(', ')}` : '';
  throw refused(`instance ${number} waits for no timer${activity === undefined ? '' : ` of ${activity}`}${others}`);
}

export const instanceHandlers: Pick<Handlers, 'instances' | 'countInstances' | 'fireTimer'> = {
  async instances(context, { before, limit, ...filter }) {
    const { numbers, next } = await pageOfInstances(context, filter, { before, limit });
    return { instances: numbers.flatMap((number) => instanceView(context.replica.state, number) ?? []), next };
  },

  async countInstances(context, { before, ...filter }) {
    const { numbers, next } = await pageOfInstances(context, filter, { before, limit: Infinity });
    return { count: numbers.length, newest: numbers[0], next };
  },

  fireTimer(context, { instance: number, timer, dryRun }) {
    const earlier = dryRun ? undefined : earlierResult(context);
    if (earlier) return earlier;
    requireCurrent(context.replica);
    const instance = context.replica.state.instances.get(number);
    if (!instance) throw refused(`instance ${number} is not running`);
    return perform(context, timerChange(instance, timer), dryRun);
  },
};
