/**
 * Work on the store that is too much for one record: clearing away the rows of long instances that have closed, and
 * splitting the whole rows of level 1. The leader's entries drive it, so all members do the same share at the same position.
 */
import type { EntryOf } from '../entries.js';
import { keptPlaces, PastRows } from '../instances/past-rows.js';
import type { Remains, TracedInput } from '../model.js';
import type { State, StateView } from '../state.js';
import { numberKey } from '../tables.js';
import { indexCorrelations, keptWeightOf, weightOf } from './traces.js';

/** The share of one round, by `weightOf`. */
const ROUND_WEIGHT = 500;
/** Each closed instance that waits adds a share, up to this many, so that clearing keeps up with a busy group. */
const MAX_SHARES = 10;

/** The entry for the next round, if there is work for one. */
export function nextTidyOf(state: StateView): EntryOf<'tidy'> | undefined {
  if (state.level < 2) return undefined;
  const hasWork = state.instances.whole.size > 0 || state.tables.remains.scan({ limit: 1 }).length > 0;
  return hasWork ? { kind: 'tidy', round: state.group.tidyRounds ?? 0 } : undefined;
}

export function applyTidy(state: State, { round }: EntryOf<'tidy'>): void {
  if (round !== (state.group.tidyRounds ?? 0)) return;
  state.group.tidyRounds = round + 1;
  const waiting = state.tables.remains.scan({ limit: MAX_SHARES });
  let budget = ROUND_WEIGHT * waiting.length;
  for (const { value } of waiting) if (budget > 0) budget -= clearAway(state, value, budget);
  splitOldest(state);
}

/** Removes payloads, and leaves what a trace shows to expire with the trace. Returns the weight of what it did. */
function clearAway(state: State, remains: Remains, budget: number): number {
  const { number, trail, next, traceExpiry } = remains;
  const rows = new PastRows(state.tables, number);
  let spent = 0;
  for (const place of keptPlaces(trail, next)) {
    if (spent >= budget) {
      state.tables.remains.put(numberKey(number), { ...remains, next: place });
      return spent;
    }
    const entry = rows.entry(place);
    if (entry) rows.removeEntry(place, entry, traceExpiry);
    if (entry?.kind === 'input') indexCorrelations(state, number, [entry.input], traceExpiry);
    spent += weightOf(1, entry?.kind === 'input' ? entry.sizeBytes : 0);
  }
  state.tables.remains.remove(numberKey(number));
  return spent;
}

function splitOldest(state: State): void {
  let spent = 0;
  for (const number of state.instances.whole) {
    const instance = spent < ROUND_WEIGHT ? state.instances.get(number) : undefined;
    if (!instance) return;
    state.instances.save(instance);
    spent += keptWeightOf(instance);
  }
}

/** Removes at once the rows that a closed instance has beside its trace. Returns the inputs that the trace shows. */
export function forgetPast(state: State, number: number): TracedInput[] {
  const trace = state.tables.traces.get(numberKey(number));
  const remains = state.tables.remains.get(numberKey(number));
  const trail = trace?.trail ?? remains?.trail;
  if (!trail) return trace?.inputs ?? [];
  const rows = new PastRows(state.tables, number);
  const inputs: TracedInput[] = [];
  for (const place of keptPlaces(trail)) {
    const entry = rows.entry(place);
    if (entry) rows.removeEntry(place, entry);
    if (entry?.kind === 'input') inputs.push(entry.input);
  }
  if (remains) state.tables.remains.remove(numberKey(number));
  return inputs;
}
