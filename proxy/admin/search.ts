/** Pages through the instances that pass a filter. It lets other work in between stretches, so it holds up no request. */
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { InstanceFilter } from '../../coordinator/search/filter.js';
import { searchStretch } from '../../coordinator/search/search.js';
import type { StateView } from '../../coordinator/state.js';

/** A search that takes longer answers with what it has, well before its client gives up. */
const MAX_SEARCH_MS = 2000;

/** The state is asked for anew after each pause, since a snapshot replaces it. */
interface Searcher {
  replica: { readonly state: StateView };
  signal?: AbortSignal;
}

export interface Page {
  /** Newest first. Fewer than the limit, or none, does not mean that the search is over. */
  numbers: number[];
  /** The `before` of the next page. Absent after the last. */
  next?: number;
}

/** The log's time stands still in a quiet group, so ages are counted from the clock. */
export function nowOf(state: StateView): number {
  return Math.max(Date.now(), state.group.clock);
}

export async function pageOfInstances(
  { replica, signal }: Searcher,
  filter: InstanceFilter,
  { before = Infinity, limit }: { before?: number; limit: number },
): Promise<Page> {
  const deadline = performance.now() + MAX_SEARCH_MS;
  const now = nowOf(replica.state);
  const numbers: number[] = [];
  for (let place = Math.min(before, replica.state.group.nextInstance); ; await nextTurn()) {
    // One more than the limit shows whether there is a next page.
    const stretch = searchStretch(replica.state, filter, { before: place, wanted: limit + 1 - numbers.length, now });
    numbers.push(...stretch.numbers);
    place = stretch.downTo;
    if (numbers.length > limit) return { numbers: numbers.slice(0, limit), next: numbers[limit - 1] };
    if (place <= 1) return { numbers };
    if (performance.now() > deadline || signal?.aborted) return { numbers, next: place };
  }
}
