import { FIRST_STEP_ENTRIES, keptPlaces, latestOf, PastRows } from '../instances/past-rows.js';
import { prefixOf, valuesOf } from '../instances/terms.js';
import type { AgreedOutput, Instance, Trace, TracedInput, TrailEntry, TrailExtent } from '../model.js';
import { indexClosed } from '../search/closed-index.js';
import type { State, StateView } from '../state.js';
import { numberKey } from '../tables.js';

/** A trace shows the first step and this many of the latest entries, so that reading one holds up no request. */
const SHOWN_ENTRIES = 5000;

/**
 * The most work that closing an instance may take, by `weightOf`. A heavier one leaves its rows to `tidy` entries. A
 * straight instance is allowed more, since it often closes before it has any rows, and leaving them would write them.
 */
const MAX_CLOSING_WEIGHT = { stepped: 100, straight: 3000 };
const BYTES_A_WEIGHT = 8 * 1024;

/** A measure of the work that some entries of a trail and their payload cause. */
export function weightOf(entries: number, sizeBytes: number): number {
  return entries + sizeBytes / BYTES_A_WEIGHT;
}

export function keptWeightOf({ past, inputs }: Instance): number {
  const { keptFrom, length } = past.extent;
  return weightOf(length - keptFrom + FIRST_STEP_ENTRIES, inputs.bytes);
}

/** An instance is closed once it has ended and none of its calls is left. Only its trace stays. */
export function closeIfFinished(state: State, instance: Instance): void {
  if (!instance.ended || instance.calls.openCount > 0 || !state.instances.has(instance.number)) return;
  const { number, past, stepped } = instance;
  const { tables, retainedUntil } = state;
  const trail = past.extent;
  const leavesRows = state.level >= 2 && keptWeightOf(instance) > MAX_CLOSING_WEIGHT[stepped ? 'stepped' : 'straight'];
  if (leavesRows) {
    tables.traces.put(numberKey(number), { ...traceOf(instance, [], trail), trail }, retainedUntil);
    tables.remains.put(numberKey(number), { number, trail, next: 0, traceExpiry: retainedUntil });
  } else {
    const trace = traceOf(instance, past.latest(Infinity), trail);
    indexCorrelations(state, number, trace.inputs, retainedUntil);
    tables.traces.create(numberKey(number), trace, retainedUntil);
  }
  if (state.level >= 2) indexClosed(state, instance);
  state.closeInstance(instance, { leavesRows });
}

/** The trace of an instance, open or closed. */
export function traceAt(state: StateView, number: number): Trace | undefined {
  const open = state.instances.get(number);
  if (open) return traceOf(open, open.past.latest(SHOWN_ENTRIES), latestOf(open.past.extent, SHOWN_ENTRIES));
  const closed = state.tables.traces.get(numberKey(number));
  if (!closed?.trail) return closed;
  const shown = latestOf(closed.trail, SHOWN_ENTRIES);
  const entries = [...keptPlaces(shown)].flatMap((place) => PastRows.entryIn(state.tables, number, place) ?? []);
  return traceOf(closed, entries, shown);
}

function traceOf(instance: Instance | Trace, entries: TrailEntry[], { keptFrom }: TrailExtent): Trace {
  const { number, id, version, process, startedAt, traceparent, ended } = instance;
  const calls = entries.filter((entry) => entry.kind === 'call').sort((a, b) => a.order - b.order);
  return {
    ...{ number, id, version, process, startedAt, traceparent, ended },
    inputs: entries.filter((entry) => entry.kind === 'input').map(({ input }) => input),
    outputs: entries.filter((entry) => entry.kind === 'output').map(({ output }) => withoutFingerprints(output)),
    calls: calls.map(({ call }) => call),
    ...(keptFrom > FIRST_STEP_ENTRIES && { omitted: keptFrom - FIRST_STEP_ENTRIES }),
  };
}

function withoutFingerprints(agreed: AgreedOutput): AgreedOutput {
  const output = { ...agreed };
  delete output.fingerprints;
  return output;
}

export function indexCorrelations(state: State, number: number, inputs: TracedInput[], expiresAt: number): void {
  for (const value of new Set(valuesOf(inputs)))
    state.tables.correlations.put(prefixOf(value) + numberKey(number), number, expiresAt);
}
