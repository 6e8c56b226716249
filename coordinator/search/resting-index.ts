import type { Profile } from '../model.js';

/** What a filter asks about an open instance. */
export interface Facts {
  profile: Profile;
  startedAt: number;
  lastInputAt: number;
}

interface Shared {
  key: string;
  profile: Profile;
  users: number;
}

/**
 * The facts of each instance as of when it last came to rest, so that a search reads none from the store. They lie in
 * columns, and equal profiles are one object, which keeps an instance at about 60 bytes.
 */
export class RestingIndex {
  readonly #slots = new Map<number, number>();
  readonly #freeSlots: number[] = [];
  readonly #shared = new Map<string, Shared>();
  readonly #profiles: (Shared | undefined)[] = [];
  readonly #startedAt: number[] = [];
  readonly #lastInputAt: number[] = [];

  get(number: number): Facts | undefined {
    const slot = this.#slots.get(number) ?? -1;
    const profile = this.#profiles[slot]?.profile;
    return profile && { profile, startedAt: this.#startedAt[slot] ?? 0, lastInputAt: this.#lastInputAt[slot] ?? 0 };
  }

  set(number: number, { profile, startedAt, lastInputAt }: Facts): void {
    this.delete(number);
    const key = JSON.stringify(profile);
    const shared = this.#shared.get(key) ?? { key, profile, users: 0 };
    if (shared.users++ === 0) this.#shared.set(key, shared);
    const slot = this.#freeSlots.pop() ?? this.#profiles.length;
    this.#slots.set(number, slot);
    this.#profiles[slot] = shared;
    this.#startedAt[slot] = startedAt;
    this.#lastInputAt[slot] = lastInputAt;
  }

  delete(number: number): void {
    const slot = this.#slots.get(number);
    if (slot === undefined) return;
    const shared = this.#profiles[slot];
    if (shared && --shared.users === 0) this.#shared.delete(shared.key);
    this.#profiles[slot] = undefined;
    this.#slots.delete(number);
    this.#freeSlots.push(slot);
  }
}
