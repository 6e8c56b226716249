/**
 * A digest of a store's rows that is equal on all replicas at the same position. It is the XOR of one hash for each
 * row, so a write updates it without a scan. It is never stored: it begins with a reading of the rows themselves.
 */
import { hash } from 'node:crypto';
import { LockstepError } from '../common/errors.js';
import { pack } from './codec.js';
import type { Store } from './ports.js';
import type { StoredValue, Writes } from './tables.js';

/** In place of a digest, when some row cannot be read. It agrees with nothing. */
export const DAMAGED = 'damaged';

/**
 * Each disk deletes expired rows when it gets to them. So rows are summed by the period in which they expire, and a
 * period counts only until it begins.
 */
const PERIOD_MS = 600_000;

/** By the start of a period. Rows that never expire are under `Infinity`. */
type Sums = Map<number, bigint>;

interface TableReader {
  readonly name: string;
  decode(bytes: Buffer): StoredValue<unknown>;
}

/** A row that a write adds or takes away. To an XOR the two are the same. */
interface Term {
  table: string;
  key: string;
  period: number;
  hash: bigint;
}

/** The rows of the tables before `table` are summed, and those of that one up to `after`. */
interface Reading {
  sums: Sums;
  table: number;
  after?: string;
}

export class StoreDigest {
  readonly #store: Store;
  readonly #tables: TableReader[];
  /** Absent until the first reading is complete. */
  #sums?: Sums;
  #reading?: Reading;
  #isDamaged = false;

  constructor(store: Store, tables: TableReader[]) {
    this.#store = store;
    this.#tables = tables;
  }

  get isReading(): boolean {
    return this.#reading !== undefined;
  }

  get isKnown(): boolean {
    return this.#sums !== undefined || this.#isDamaged;
  }

  /** Sums the rows anew, while writes go on. The old sums count until that is done. */
  beginReading(): void {
    this.#reading = { sums: new Map(), table: 0 };
  }

  readMore(maxRows: number): void {
    const reading = this.#reading;
    if (reading) this.#noteDamage(() => this.#read(reading, maxRows));
  }

  /** What these writes would change. It reads the rows that they replace, so it must come before their commit. */
  termsOf({ put, remove }: Writes): Term[] {
    const terms: Term[] = [];
    if (!this.#sums && !this.#reading) return terms;
    this.#noteDamage(() => {
      for (const { table, key } of [...remove, ...put]) {
        const old = this.#store.get(table, key);
        if (old) terms.push(this.#termOf(table, key, old));
      }
      for (const { table, key, value } of put) terms.push(this.#termOf(table, key, value));
    });
    return terms;
  }

  /** The writes have been committed, with the log's time at `clock`. */
  apply(terms: Term[], clock: number): void {
    const [sums, reading] = [this.#sums, this.#reading];
    for (const term of terms) {
      if (sums) add(sums, term);
      if (reading && this.#hasRead(reading, term)) add(reading.sums, term);
    }
    for (const period of sums?.keys() ?? []) if (period <= clock) sums?.delete(period);
  }

  /** At the log's time `clock`, and as if `terms` had been applied. */
  value(clock: number, terms: Term[] = []): string | undefined {
    if (this.#isDamaged) return DAMAGED;
    if (!this.#sums) return undefined;
    let total = 0n;
    for (const [period, sum] of this.#sums) if (period > clock) total ^= sum;
    for (const term of terms) if (term.period > clock) total ^= term.hash;
    return total.toString(16).padStart(16, '0');
  }

  #read(reading: Reading, maxRows: number): void {
    for (let left = maxRows, table; (table = this.#tables[reading.table]);) {
      const rows = this.#store.scan(table.name, { after: reading.after, limit: left });
      for (const { key, value } of rows) add(reading.sums, this.#termOf(table.name, key, value));
      left -= rows.length;
      if (left === 0) {
        reading.after = rows.at(-1)?.key;
        return;
      }
      reading.table += 1;
      reading.after = undefined;
    }
    this.#sums = reading.sums;
    this.#reading = undefined;
  }

  #hasRead({ table, after }: Reading, term: Term): boolean {
    const index = this.#tables.findIndex(({ name }) => name === term.table);
    if (index !== table) return index < table;
    // The store orders keys by their bytes, and JavaScript's order differs from that for some characters.
    const placeOf = (key: string) => Buffer.from(this.#store.placeOf?.(term.table, key) ?? key);
    return after !== undefined && Buffer.compare(placeOf(term.key), placeOf(after)) <= 0;
  }

  #termOf(table: string, key: string, bytes: Buffer): Term {
    const row = this.#tables.find(({ name }) => name === table)?.decode(bytes);
    const period = row?.expiresAt === undefined ? Infinity : Math.floor(row.expiresAt / PERIOD_MS) * PERIOD_MS;
    const digest = hash('sha256', pack([table, key, canonical(row)]), 'buffer');
    return { table, key, period, hash: digest.readBigUInt64BE() };
  }

  #noteDamage(work: () => void): void {
    try {
      work();
    } catch (error) {
      if (!(error instanceof LockstepError) || (error.code !== 'damaged' && error.code !== 'store-damaged'))
        throw error;
      this.#isDamaged = true;
      this.#sums = this.#reading = undefined;
    }
  }
}

function add(sums: Sums, { period, hash }: Term): void {
  sums.set(period, (sums.get(period) ?? 0n) ^ hash);
}

/** Equal rows differ in their bytes: in their format, in the order of fields, and in fields that are undefined. */
function canonical(value: unknown): unknown {
  if (typeof value !== 'object' || value === null || value instanceof Uint8Array) return value;
  if (Array.isArray(value)) return value.map(canonical);
  const fields = value as Record<string, unknown>;
  const flat: unknown[] = [];
  for (const key of Object.keys(fields).sort()) if (fields[key] !== undefined) flat.push(key, canonical(fields[key]));
  return flat;
}
