import type { Call } from '../model.js';

interface Ages {
  calls: Set<Call>;
  newestAt: number;
  /** Calls come in the order of their making, except after a restart or an operator's retry. */
  isSorted: boolean;
}

/** Finds each partner's oldest call of those that are on their way, without looking at the others. */
export class CallAges {
  readonly #byPartner = new Map<string, Ages>();

  update(call: Call): void {
    const { partner, state, madeAt } = call;
    const ages = this.#byPartner.get(partner) ?? { calls: new Set<Call>(), newestAt: 0, isSorted: true };
    if (state === 'done' || state === 'doubt' || state === 'held') ages.calls.delete(call);
    else if (!ages.calls.has(call)) {
      ages.calls.add(call);
      ages.isSorted &&= madeAt >= ages.newestAt;
      ages.newestAt = Math.max(ages.newestAt, madeAt);
    }
    if (ages.calls.size > 0) this.#byPartner.set(partner, ages);
    else this.#byPartner.delete(partner);
  }

  oldestMadeAt(partner: string): number | undefined {
    const ages = this.#byPartner.get(partner);
    if (!ages) return undefined;
    if (!ages.isSorted) ages.calls = new Set([...ages.calls].sort((a, b) => a.madeAt - b.madeAt));
    ages.isSorted = true;
    return ages.calls.values().next().value?.madeAt;
  }
}
