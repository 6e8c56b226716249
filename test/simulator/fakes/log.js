import assert from 'node:assert/strict';
import { misfitOf } from '../../../dist/coordinator/bookmark.js';
import { MAX_RECORD_BYTES } from '../../../dist/coordinator/zookeeper/log.js';

const PUSH_GRACE_MS = 15;
const RECHECK_MS = 500;
const GIVE_UP_MS = 1500;

/** The ensemble: one list of records. Removed ones stay here for the checks, out of the replicas' sight. */
export class Ensemble {
  records = [];
  first = 0;
  /** Absent in the first. */
  incarnation;
  /** Its data is gone, and it holds no log. */
  isWiped = false;
  isUp = true;
  /** With it, every append is refused for this reason. */
  refusal;
  refusedAppends = 0;
  /** The ids of the replicas that cannot reach it. */
  cutOff = new Set();
  sessions = new Set();
  onCommit = () => {};

  #awaited = [];

  nextCommit() {
    return new Promise((resolve) => this.#awaited.push(resolve));
  }

  commit(record) {
    for (const resolve of this.#awaited.splice(0)) resolve();
    this.onCommit(this.records.length, record);
    this.records.push(record);
    for (const session of this.sessions) session.lookSoon(PUSH_GRACE_MS);
    return this.records.length - 1;
  }
}

export class FakeLog {
  joined;
  problem;
  #process;
  #world;
  #ensemble;
  #reader;
  #lookAt = Infinity;
  #lastCommitAt = 0;

  constructor(process) {
    this.#process = process;
    this.#world = process.world;
    this.#ensemble = process.world.ensemble;
    process.onExit(() => this.close());
  }

  get connected() {
    if (!this.#ensemble.isUp || this.#ensemble.cutOff.has(this.#process.id)) return false;
    if (this.#reader && (!this.joined || this.#ensemble.isWiped)) this.#compare();
    return !this.problem;
  }

  #compare() {
    const { first, incarnation, records, isWiped } = this.#ensemble;
    // The first release has no bookmarks.
    const bookmark = this.#reader.bookmark?.() ?? { position: this.#reader.next() };
    const recordBefore = bookmark.position > first ? records[bookmark.position - 1] : undefined;
    this.problem = isWiped ? { code: 'log-lost' } : misfitOf(bookmark, { first, incarnation, recordBefore });
    this.joined = this.problem ? undefined : { incarnation: incarnation?.id };
  }

  append(record) {
    assert.ok(record.length <= MAX_RECORD_BYTES, 'a record fits in a ZooKeeper node');
    if (!this.connected) return Promise.reject(new Error('not connected'));
    return new Promise((resolve, reject) => {
      if (!this.#process.mayAct()) return;
      const { random, scheduler, hazards } = this.#world;
      const answer = (delayMs, task) => this.#process.post(delayMs, task, 'log');
      const fail = () => answer(random.spread(1, GIVE_UP_MS), () => reject(new Error('connection lost')));
      const { refusal } = this.#ensemble;
      if (refusal) {
        this.#ensemble.refusedAppends += 1;
        return answer(this.#world.latencyMs(), () => reject(new Error(refusal)));
      }
      if (random.chance(hazards.lostAppend)) {
        // It may be committed all the same, even after its writer has given up and written it again.
        if (random.chance(0.7)) scheduler.after(random.spread(1, 3000), () => this.#ensemble.commit(record));
        return fail();
      }
      this.#lastCommitAt = Math.max(this.#lastCommitAt, scheduler.now + this.#world.latencyMs());
      scheduler.after(this.#lastCommitAt - scheduler.now, () => {
        if (!this.#ensemble.isUp) return fail();
        const position = this.#ensemble.commit(record);
        if (this.connected) answer(this.#world.latencyMs(), () => resolve(position));
        else fail();
      });
    });
  }

  follow(reader) {
    this.#reader = reader;
    this.#ensemble.sessions.add(this);
    this.lookSoon(1);
  }

  hurry() {
    this.lookSoon(1);
  }

  async truncate(position) {
    if (!this.connected) throw new Error('not connected');
    assert.ok(position <= this.#ensemble.records.length, 'the log is not truncated past its end');
    if (this.#process.mayAct()) this.#ensemble.first = Math.max(this.#ensemble.first, position);
    await this.#process.sleep(2, 'log');
  }

  async close() {
    this.#ensemble.sessions.delete(this);
  }

  lookSoon(delayMs) {
    const { scheduler } = this.#world;
    const at = scheduler.now + delayMs;
    if (at >= this.#lookAt) return;
    this.#lookAt = at;
    scheduler.after(delayMs, () => this.#lookAt === at && this.#look());
  }

  /** What it finds takes time to arrive, so "at the end" can be old news. */
  #look() {
    this.#lookAt = Infinity;
    if (!this.#ensemble.sessions.has(this)) return;
    this.lookSoon(RECHECK_MS);
    if (!this.connected || this.#process.isPaused) return;
    const { records, first } = this.#ensemble;
    const [reader, from, end] = [this.#reader, this.#reader.next(), records.length];
    const tell = () => {
      if (!this.#ensemble.sessions.has(this)) return;
      if (from < first) return reader.next() === from && reader.truncated(first);
      for (let position = from; position < end; position += 1) reader.record(position, records[position]);
      if (reader.next() >= end) reader.atEnd();
    };
    this.#process.post(this.#world.latencyMs(), tell, 'log');
  }
}
