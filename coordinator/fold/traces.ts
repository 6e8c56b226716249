import { digestOf } from '../../common/digest.js';
import { keyValues } from '../../common/manifest.js';
import type { Input, Match } from '../messages.js';
import type { Instance, Trace } from '../model.js';
import type { State, StateView } from '../state.js';
import { numberKey } from '../tables.js';

export function traceOf(instance: Instance): Trace {
  const { number, id, version, process, startedAt, traceparent, ended } = instance;
  return {
    ...{ number, id, version, process, startedAt, traceparent, ended },
    inputs: instance.inputs.map(describeInput),
    outputs: [...instance.outputs.values()],
    calls: Array.from(instance.calls.values(), (call) => (call.request ? { ...call, request: undefined } : call)),
  };
}

function describeInput(input: Input): Trace['inputs'][number] {
  const { kind, at } = input;
  switch (input.kind) {
    case 'request':
      return { kind, at, name: input.request.id, operation: input.request.operation, keys: input.request.keys };
    case 'outcome':
      return { kind, at, name: input.call };
    case 'timer':
      return { kind, at, name: input.wait };
    case 'cancel':
      return { kind, at, name: '' };
  }
}

/** An instance is closed once it has ended and none of its calls is left. Only its trace stays. */
export function closeIfFinished(state: State, instance: Instance): void {
  if (!instance.ended || !state.instances.has(instance.number)) return;
  for (const call of instance.calls.values()) if (call.state !== 'done') return;
  const requests = instance.inputs.flatMap((input) => (input.kind === 'request' ? input.request : []));
  indexCorrelations(state, instance, requests);
  state.tables.traces.put(numberKey(instance.number), traceOf(instance), state.retainedUntil);
  state.closeInstance(instance);
}

function prefixOf(value: string): string {
  return `${digestOf(value).slice(0, 24)}/`;
}

function valuesOf(matches: Match[]): string[] {
  return matches.flatMap((match) => Object.values(match.keys).flatMap(keyValues));
}

function indexCorrelations(state: State, instance: Instance, requests: Match[]): void {
  for (const value of new Set(valuesOf(requests))) {
    state.tables.correlations.put(prefixOf(value) + numberKey(instance.number), instance.number, state.retainedUntil);
  }
}

/** The numbers of the instances, open or closed, that have this value in a correlation key. Newest first. */
export function instancesCorrelatedBy(state: StateView, value: string, limit: number): number[] {
  const open = [...state.instances.values()].filter(({ inputs, waits }) => {
    const requests = inputs.flatMap((input) => (input.kind === 'request' ? input.request : []));
    return valuesOf([...requests, ...waits.listens, ...waits.expects]).includes(value);
  });
  const closed = state.tables.correlations.scan({ prefix: prefixOf(value), reverse: true, limit });
  return [...open.map(({ number }) => number), ...closed.map((row) => row.value)].sort((a, b) => b - a).slice(0, limit);
}
