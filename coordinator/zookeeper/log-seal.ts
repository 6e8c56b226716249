/** How a log's records are sealed. The group's node says it, so that a sidecar with an empty disk knows it too. */
import { LockstepError } from '../../common/errors.js';
import { keyIdOf, type GroupKey } from '../sealing/group-key.js';
import { NO_KEY, requireKey, type Keyring } from '../sealing/keyring.js';
import type { LogKeys } from '../sealing/log-keys.js';
import { LAYOUT_FORMAT, type Head } from './layout.js';

const NOTHING = Buffer.alloc(0);

export interface SealedPlace {
  path: string;
  group: string;
  keys?: Keyring;
}

/** Groups may share a key, and a record of one group or incarnation must not pass in another. */
function contextOf(group: string, { incarnation }: Head): string {
  return `record ${group}/${incarnation?.id ?? ''}`;
}

function proofContextOf(group: string, head: Head, { key, previous, previousBefore }: LogKeys): string {
  return JSON.stringify(['head', contextOf(group, head), key, previous ?? null, previousBefore ?? null]);
}

/** A head that names its keys, with a proof that a holder of the key wrote that. */
export function sealedHead(head: Head, group: string, key: GroupKey, earlier: Omit<LogKeys, 'key'> = {}): Head {
  const keys = { ...earlier, key: key.id };
  const proof = key.seal(NOTHING, proofContextOf(group, head, keys)).toString('base64');
  return { ...head, format: LAYOUT_FORMAT, keys: { ...keys, proof } };
}

export function forged(path: string, what: string): LockstepError {
  const remedy = 'See "The log was forged" in the security guide.';
  return new LockstepError('log-forged', `The log at ${path} is not used: ${what}. ${remedy}`);
}

/** Seals and opens records as one version of the group's node says. For a log in clear, it passes them on. */
export class LogSeal {
  /** Absent while the log is in clear. It names a previous key only until the last record with that is cut. */
  readonly keys?: LogKeys;
  readonly head: Head;
  readonly #place: SealedPlace;
  readonly #context: string;
  readonly #key?: GroupKey;

  /** Throws `missing-key`, `wrong-key` or `log-forged`. */
  constructor(head: Head, place: SealedPlace) {
    this.head = head;
    this.#place = place;
    this.#context = contextOf(place.group, head);
    if (!head.keys) return;
    const { proof, key, previous, previousBefore } = head.keys;
    this.#key = requireKey(place.keys, key, `The log at ${place.path}`);
    if (!this.#key.open(Buffer.from(proof, 'base64'), proofContextOf(place.group, head, head.keys)))
      throw forged(place.path, 'its node was not written for this group with the group key');
    const isPreviousGone = previous === undefined || head.first >= (previousBefore ?? Infinity);
    this.keys = isPreviousGone ? { key } : { key, previous, previousBefore };
    if (!isPreviousGone && previous !== NO_KEY) requireKey(place.keys, previous, `Part of the log at ${place.path}`);
  }

  seal(record: Buffer): Buffer {
    return this.#key?.seal(record, this.#context) ?? record;
  }

  /** Any key that this sidecar holds is valid. Throws as the constructor does. */
  open(position: number, stored: Buffer): Buffer {
    const { path, keys } = this.#place;
    const id = keyIdOf(stored);
    const record =
      id === undefined
        ? this.#mayBeClear(position) && stored
        : requireKey(keys, id, `The record at position ${position} of ${path}`).open(stored, this.#context);
    if (record) return record;
    throw forged(path, `the record at position ${position} was not written with the group key`);
  }

  #mayBeClear(position: number): boolean {
    const { keys } = this.head;
    return !keys || (keys.previous === NO_KEY && position < (keys.previousBefore ?? Infinity));
  }
}
