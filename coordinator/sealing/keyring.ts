import { invariant, LockstepError } from '../../common/errors.js';
import type { GroupKey } from './group-key.js';

/** In place of a key's id, for what is stored in clear. */
export const NO_KEY = 'none';

/** The group keys that one process has been given. */
export class Keyring {
  /** Where they come from, for messages. */
  readonly source: string;
  readonly #list: () => GroupKey[];
  /** A key that has left the list stays here until `keepOnly` drops it, so that a hasty edit stops nothing. */
  readonly #held = new Map<string, GroupKey>();

  constructor(list: () => GroupKey[], source: string) {
    this.#list = list;
    this.source = source;
  }

  /** The ids that the source lists now, in its order. */
  listed(): string[] {
    const keys = this.#list();
    for (const key of keys) if (!this.#held.has(key.id)) this.#held.set(key.id, key);
    return keys.map(({ id }) => id);
  }

  /** The key for a new log or store. */
  get first(): GroupKey {
    const key = this.#held.get(this.listed()[0] ?? '');
    invariant(key, 'a keyring lists a key');
    return key;
  }

  find(id: string): GroupKey | undefined {
    if (!this.#held.has(id)) this.listed();
    return this.#held.get(id);
  }

  /** Forgets the keys that are neither listed nor needed. What they sealed is refused from then on. */
  keepOnly(needed: string[]): void {
    const kept = [...this.listed(), ...needed];
    for (const id of this.#held.keys()) if (!kept.includes(id)) this.#held.delete(id);
  }
}

/** Throws `missing-key` or `wrong-key`. `what` begins the sentence. */
export function requireKey(keys: Keyring | undefined, id: string, what: string): GroupKey {
  const key = keys?.find(id);
  if (key) return key;
  const need = `${what} is encrypted with the group key ${id}`;
  if (!keys) {
    const remedy = 'Name its file in groupKeyFile, or with --group-key-file.';
    throw new LockstepError('missing-key', `${need}, and no key was given. ${remedy}`);
  }
  throw new LockstepError('wrong-key', `${need}, and ${keys.source} holds only ${keys.listed().join(', ')}. Add it.`);
}

export function isKeyError(error: unknown): error is LockstepError & { code: 'missing-key' | 'wrong-key' } {
  return error instanceof LockstepError && (error.code === 'missing-key' || error.code === 'wrong-key');
}
