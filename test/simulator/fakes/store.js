import { LockstepError } from '../../../dist/common/errors.js';

const rowId = ({ table, key }) => `${table}\0${key}`;
const ALWAYS_RUNNING = { isAlive: true, mayAct: () => true, sleep: async () => {}, clock: { now: () => 0 } };

/** What outlives a process. */
export class Disk {
  position = 0;
  rows = new Map();
  blobs = new Map();
  /** The records since the last commit, by position. */
  journal = new Map();
  isJournalWhole = false;
  /** `low`: new work is refused. `full`: every write fails. */
  space = 'ample';
}

/** A property test holds it to the behaviour of the real store. */
export class FakeStore {
  #disk;
  #process;
  #journalEnd = 0;

  constructor(disk = new Disk(), process = ALWAYS_RUNNING) {
    this.#disk = disk;
    this.#process = process;
  }

  journal = {
    add: (position, record) => {
      if (!this.#process.isAlive) return;
      if (this.#disk.space === 'full') this.#disk.isJournalWhole = false;
      else this.#disk.journal.set(position, record);
      this.#journalEnd = position + 1;
    },
    vouch: () => {
      const stored = this.position() + this.journal.read(this.position()).records.length;
      if (this.#process.isAlive && stored >= this.#journalEnd) this.#disk.isJournalWhole = true;
    },
    read: (from) => {
      const records = [];
      for (let record; (record = this.#disk.journal.get(from + records.length));) records.push(record);
      const hasGap = [...this.#disk.journal.keys()].some((position) => position > from + records.length);
      return { records, isWhole: this.#disk.isJournalWhole && !hasGap };
    },
  };

  position() {
    return this.#disk.position;
  }

  get(table, key) {
    return this.#disk.rows.get(rowId({ table, key }))?.value;
  }

  scan(table, { prefix = '', after, reverse = false, limit }) {
    const follows = (key, other) => (reverse ? key < other : key > other);
    return [...this.#disk.rows.values()]
      .filter((row) => row.table === table && row.key.startsWith(prefix))
      .filter((row) => after === undefined || follows(row.key, after))
      .sort((a, b) => (follows(a.key, b.key) ? 1 : -1))
      .slice(0, limit);
  }

  commit(position, put, remove) {
    if (!this.#mayWrite()) return;
    for (const row of remove) this.#disk.rows.delete(rowId(row));
    for (const row of put) this.#disk.rows.set(rowId(row), row);
    this.#disk.position = position;
    for (const each of this.#disk.journal.keys()) if (each < position) this.#disk.journal.delete(each);
  }

  expire(time, limit) {
    const due = [...this.#disk.rows.values()].filter((row) => row.expiresAt < time).slice(0, limit);
    if (due.length > 0) this.commit(this.position(), [], due);
    return due.length;
  }

  nextExpiry(from) {
    const times = [...this.#disk.rows.values()].flatMap(({ expiresAt }) => (expiresAt >= from ? expiresAt : []));
    return times.length > 0 ? Math.min(...times) : undefined;
  }

  reclaim() {}

  /** Its pages are short, so that even a small state takes several. */
  snapshot() {
    const rows = [...this.#disk.rows.values()];
    const pageRows = Math.ceil(rows.length / 3);
    const nextPage = (maxBytes) => {
      let sizeBytes = 0;
      const overflow = rows.findIndex((row, index) => index >= pageRows || (sizeBytes += row.value.length) > maxBytes);
      return rows.splice(0, overflow === -1 ? rows.length : Math.max(1, overflow));
    };
    return { position: this.position(), nextPage, close() {} };
  }

  restore() {
    const rows = new Map();
    return {
      add: (page) => this.#mayWrite() && page.forEach((row) => rows.set(rowId(row), row)),
      finish: (position) => this.#mayWrite() && Object.assign(this.#disk, { rows, position }),
      abort() {},
    };
  }

  hasBlob(digest) {
    return this.#disk.blobs.has(digest);
  }

  async putBlob(digest, data) {
    await this.#process.sleep(2, 'disk');
    if (this.#mayWrite()) this.#disk.blobs.set(digest, { data, writtenAt: this.#process.clock.now() });
  }

  async getBlob(digest) {
    await this.#process.sleep(1, 'disk');
    return this.#disk.blobs.get(digest)?.data;
  }

  async sweepBlobs(writtenBefore, isNeeded) {
    await this.#process.sleep(1, 'disk');
    for (const [digest, { writtenAt }] of this.#disk.blobs) {
      if (writtenAt < writtenBefore && !isNeeded(digest)) this.#disk.blobs.delete(digest);
    }
  }

  hasRoom() {
    return this.#disk.space === 'ample';
  }

  close() {}

  #mayWrite() {
    if (this.#disk.space === 'full') throw new LockstepError('disk-full', 'The simulated disk is full.');
    return this.#process.mayAct();
  }
}
