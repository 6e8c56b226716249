/**
 * The sums of a large store's digest, kept in that store. They spare a sidecar that restarts from reading every row
 * before it can compare its state. They are no part of the state, and members need not have the same.
 */
import { z } from 'zod';
import { LockstepError } from '../common/errors.js';
import { codec } from './codec.js';
import type { Store } from './ports.js';
import type { Writes } from './tables.js';

/** By the start of a period. Rows that never expire are under `Infinity`. */
export type Sums = Map<number, bigint>;

const TABLE = 'digest';
/** The row that says which position the others are for. Their keys are periods. */
const POSITION_KEY = 'position';
const numberCodec = codec('stored digest row', z.string().regex(/^[0-9a-f]{1,16}$/));

export class StoredSums {
  /** What the rows hold, whichever position they are for. */
  #stored: Sums = new Map();
  /** The sums for the position that the store was at when it was opened, if it had them. */
  readonly atStart?: Sums;

  constructor(store: Store) {
    try {
      let position: number | undefined;
      for (const { key, value } of store.scan(TABLE, { limit: Infinity })) {
        const number = BigInt(`0x${numberCodec.decode(value)}`);
        if (key === POSITION_KEY) position = Number(number);
        else this.#stored.set(Number(key), number);
      }
      if (position === store.position()) this.atStart = new Map(this.#stored);
    } catch (error) {
      if (!isDamage(error)) throw error;
    }
  }

  /** The writes that bring the rows up to date. */
  writesFor(sums: Sums, position: number): Pick<Writes, 'put' | 'remove'> {
    const rowOf = (key: string, number: bigint | number) => ({
      ...{ table: TABLE, key },
      value: numberCodec.encode(number.toString(16), 2),
    });
    const changed = [...sums].filter(([period, sum]) => this.#stored.get(period) !== sum);
    const gone = [...this.#stored.keys()].filter((period) => !sums.has(period));
    return {
      put: [...changed.map(([period, sum]) => rowOf(String(period), sum)), rowOf(POSITION_KEY, position)],
      remove: gone.map((period) => ({ table: TABLE, key: String(period) })),
    };
  }

  committed(sums: Sums): void {
    this.#stored = sums;
  }
}

export function isDamage(error: unknown): boolean {
  return error instanceof LockstepError && (error.code === 'damaged' || error.code === 'store-damaged');
}
