/**
 * A digest of a store's rows that is equal on all replicas at the same position. It is the XOR of one hash for each
 * row, so a write updates it without a scan. It begins with a reading of the rows themselves, or from stored sums
 * that such a reading then checks.
 */
import { hash } from 'node:crypto';
import { pack } from './codec.js';
import type { Row, Store } from './ports.js';
import { isDamage, type Sums } from './stored-sums.js';
import type { StoredValue, Writes } from './tables.js';

/** In place of a digest, when some row cannot be read. It agrees with nothing. */
export const DAMAGED = 'damaged';

/**
 * Each disk deletes expired rows when it gets to them. So rows are summed by the period in which they expire, and a
 * period counts only until it begins.
 */
const PERIOD_MS = 600_000;

/** In the cost of a reading, a row counts once more for each such part of it. */
const BYTES_A_ROW = 4096;
const PAGE_ROWS = 25;
/** A store of at most this many rows is read within seconds. */
const SMALL_STORE_ROWS = 20_000;

interface TableReader {
  readonly name: string;
  decode(bytes: Buffer): StoredValue<unknown>;
}

/** A row that a write adds or takes away. To an XOR the two are the same. */
interface Term {
  table: string;
  key: string;
  rows: number;
  period: number;
  hash: bigint;
}

/** The rows of the tables before `table` are summed, and those of that one up to `after`. */
interface Reading {
  sums: Sums;
  rows: number;
  table: number;
  after?: string;
}

export class StoreDigest {
  readonly #store: Store;
  readonly #tables: TableReader[];
  /** Absent until the first reading is complete, unless they were stored. */
  #sums?: Sums;
  #reading?: Reading;
  #isDamaged = false;
  #hasBeenRead = false;
  /** At least as many as the store has. */
  #rows: number;

  constructor(store: Store, tables: TableReader[], sums?: Sums) {
    this.#sums = sums;
    this.#rows = sums ? Infinity : 0;
    this.#store = store;
    this.#tables = tables;
  }

  get isReading(): boolean {
    return this.#reading !== undefined;
  }

  get isKnown(): boolean {
    return this.#sums !== undefined || this.#isDamaged;
  }

  get hasBeenRead(): boolean {
    return this.#hasBeenRead || this.#isDamaged;
  }

  get mayReadSlowly(): boolean {
    return this.isKnown && (this.#reading?.rows ?? 0) > SMALL_STORE_ROWS;
  }

  /** Sums the rows anew, while writes go on. The old sums count until that is done. */
  beginReading(): void {
    this.#reading = { sums: new Map(), rows: 0, table: 0 };
  }

  readMore(maxRows: number): void {
    const reading = this.#reading;
    if (reading) this.#noteDamage(() => this.#read(reading, maxRows));
  }

  /** What these writes would change. It reads the rows that they replace, so it must come before their commit. */
  termsOf({ put, remove, created }: Writes): Term[] {
    const terms: Term[] = [];
    if (!this.#sums && !this.#reading) return terms;
    this.#noteDamage(() => {
      // A created row can only replace one that has expired, and that counts no longer.
      for (const { table, key } of [...remove, ...put.filter((row) => !created.has(row))]) {
        const value = this.#store.get(table, key);
        if (value) terms.push(this.#termOf({ table, key, value }));
      }
      for (const row of put) terms.push(this.#termOf(row, created.get(row)));
    });
    return terms;
  }

  /** The writes have been committed, with the log's time at `clock`. */
  apply(terms: Term[], clock: number): void {
    const reading = this.#reading;
    if (this.#sums) advance(this.#sums, terms, clock);
    for (const term of terms) {
      this.#rows += term.rows;
      if (reading && this.#hasRead(reading, term)) add(reading.sums, term);
    }
  }

  /** What the sums will be after `apply`, if the store is too large to be read at each start. */
  sumsWorthKeeping(terms: Term[], clock: number): Sums | undefined {
    return this.#sums && this.#rows > SMALL_STORE_ROWS ? advance(new Map(this.#sums), terms, clock) : undefined;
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
    const goal = reading.rows + maxRows;
    for (let table; (table = this.#tables[reading.table]);) {
      if (reading.rows >= goal) return;
      const limit = Math.min(PAGE_ROWS, goal - reading.rows);
      const page = this.#store.scan(table.name, { after: reading.after, limit });
      for (const term of page.map((row) => this.#termOf(row))) {
        add(reading.sums, term);
        reading.rows += term.rows;
      }
      if (page.length < limit) reading.table += 1;
      reading.after = page.length < limit ? undefined : page.at(-1)?.key;
    }
    this.#sums = reading.sums;
    this.#rows = reading.rows;
    this.#hasBeenRead = true;
    this.#reading = undefined;
  }

  #hasRead({ table, after }: Reading, term: Term): boolean {
    const index = this.#tables.findIndex(({ name }) => name === term.table);
    if (index !== table) return index < table;
    // The store orders keys by their bytes, and JavaScript's order differs from that for some characters.
    const placeOf = (key: string) => Buffer.from(this.#store.placeOf?.(term.table, key) ?? key);
    return after !== undefined && Buffer.compare(placeOf(term.key), placeOf(after)) <= 0;
  }

  #termOf({ table, key, value }: Row, content?: StoredValue<unknown>): Term {
    const row = content ?? this.#tables.find(({ name }) => name === table)?.decode(value);
    const period = row?.expiresAt === undefined ? Infinity : Math.floor(row.expiresAt / PERIOD_MS) * PERIOD_MS;
    const digest = hash('sha256', pack([table, key, canonical(row)]), 'buffer');
    return { table, key, rows: Math.ceil(value.length / BYTES_A_ROW), period, hash: digest.readBigUInt64BE() };
  }

  #noteDamage(work: () => void): void {
    try {
      work();
    } catch (error) {
      if (!isDamage(error)) throw error;
      this.#isDamaged = true;
      this.#sums = this.#reading = undefined;
    }
  }
}

function add(sums: Sums, { period, hash }: Term): void {
  sums.set(period, (sums.get(period) ?? 0n) ^ hash);
}

function advance(sums: Sums, terms: Term[], clock: number): Sums {
  for (const term of terms) add(sums, term);
  for (const period of sums.keys()) if (period <= clock) sums.delete(period);
  return sums;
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
