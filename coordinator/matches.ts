import type { Match } from './messages.js';

export function satisfies(request: Match, wanted: Match): boolean {
  return (
    request.service === wanted.service &&
    request.operation === wanted.operation &&
    Object.entries(wanted.keys).every(([name, value]) => request.keys[name] === value)
  );
}

function slot({ service, operation }: Match, key?: [string, string]): string {
  return JSON.stringify([service, operation, key]);
}

/**
 * A slot is a key of the index by which a subscription finds the queued requests. A subscription has one slot.
 * Every request that satisfies it has this slot among its own.
 */
export function slotOfSubscription(wanted: Match): string {
  return slot(wanted, Object.entries(wanted.keys)[0]);
}

export function slotsOfRequest(request: Match): string[] {
  return [slot(request), ...Object.entries(request.keys).map((key) => slot(request, key))];
}

/** Items by slot, each slot in the order of adding. */
export class SlotIndex<T> {
  readonly #slots = new Map<string, Set<T>>();

  add(slots: string[], item: T): void {
    for (const name of slots) this.#slots.set(name, (this.#slots.get(name) ?? new Set<T>()).add(item));
  }

  remove(slots: string[], item: T): void {
    for (const name of slots) {
      const items = this.#slots.get(name);
      if (items?.delete(item) && items.size === 0) this.#slots.delete(name);
    }
  }

  in(name: string): Iterable<T> {
    return this.#slots.get(name) ?? [];
  }
}
