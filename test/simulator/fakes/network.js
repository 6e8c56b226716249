import assert from 'node:assert/strict';
import { MAX_MESSAGE_BYTES } from '../../../dist/proxy/peers/link.js';

const DIAL_MS = 200;
const SILENCE_MS = 5000;
const pairOf = (a, b) => (a < b ? `${a} ${b}` : `${b} ${a}`);

/** The wires between sidecars. As with TCP, a killed peer shows at once, and a cut or paused one only by its silence. */
export class Wires {
  endpoints = new Map();
  #world;
  #links = new Map();
  #cuts = new Set();
  #isChecking = false;

  constructor(world) {
    this.#world = world;
  }

  /** Stops what `from` sends to `to`. The other direction goes on until the link is given up. */
  cut(from, to) {
    this.#cuts.add(`${from}>${to}`);
    this.checkSoon();
  }

  mend(from, to) {
    this.#cuts.delete(`${from}>${to}`);
    this.checkSoon();
  }

  /** Those of one replica, or of all. */
  mendAll(id) {
    for (const cut of this.#cuts) if (!id || cut.split('>').includes(id)) this.#cuts.delete(cut);
    this.checkSoon();
  }

  carry(from, to, message) {
    const { random, scheduler, hazards } = this.#world;
    const link = this.#links.get(pairOf(from.id, to));
    if (!link?.ends.includes(from) || this.#cuts.has(`${from.id}>${to}`) || random.chance(hazards.lostMessage)) return;
    const target = link.ends.find((end) => end !== from);
    this.#tell(from, target, scheduler.now + this.#world.latencyMs(), (listener) => listener.message(from.id, message));
  }

  remove(endpoint) {
    if (this.endpoints.get(endpoint.id) === endpoint) this.endpoints.delete(endpoint.id);
    for (const link of this.#links.values()) {
      const other = link.ends.find((end) => end !== endpoint);
      if (link.ends.includes(endpoint) && !this.#cuts.has(`${endpoint.id}>${other.id}`)) this.#unlink(link);
    }
    this.checkSoon();
  }

  checkSoon() {
    if (this.#isChecking) return;
    this.#isChecking = true;
    this.#world.scheduler.after(this.#world.random.spread(2, DIAL_MS), () => this.#check());
  }

  #check() {
    const { now } = this.#world.scheduler;
    this.#isChecking = false;
    for (const link of this.#links.values()) {
      link.silentSince = this.#canTalk(...link.ends) ? undefined : (link.silentSince ?? now);
      const isReplaced = link.ends.some((end) => (this.endpoints.get(end.id) ?? end) !== end);
      if (isReplaced || now - link.silentSince > SILENCE_MS) this.#unlink(link);
      else if (link.silentSince !== undefined) this.checkSoon();
    }
    for (const a of this.endpoints.values()) {
      for (const b of a.wanted.flatMap((id) => this.endpoints.get(id) ?? [])) {
        if (a === b || this.#links.has(pairOf(a.id, b.id)) || !this.#canTalk(a, b)) continue;
        this.#links.set(pairOf(a.id, b.id), { ends: [a, b] });
        this.#tellBoth([a, b], 'linked');
      }
    }
  }

  #canTalk(a, b) {
    const hears = (from, to) =>
      this.endpoints.get(from.id) === from && !from.process.isPaused && !this.#cuts.has(`${from.id}>${to.id}`);
    return hears(a, b) && hears(b, a);
  }

  #unlink({ ends }) {
    this.#links.delete(pairOf(ends[0].id, ends[1].id));
    this.#tellBoth(ends, 'unlinked');
  }

  #tellBoth([a, b], news) {
    const at = this.#world.scheduler.now + 1;
    this.#tell(a, b, at, (listener) => listener[news](a.id));
    this.#tell(b, a, at, (listener) => listener[news](b.id));
  }

  /** Never before anything that was sent earlier. */
  #tell(from, to, earliest, action) {
    const at = Math.max(earliest, to.lastArrivals.get(from.id) ?? 0);
    to.lastArrivals.set(from.id, at);
    to.process.post(at - this.#world.scheduler.now, () => to.listener && action(to.listener), from.id);
  }
}

export class FakeNetwork {
  wanted = [];
  lastArrivals = new Map();

  constructor(process) {
    this.process = process;
    this.id = process.id;
    this.wires = process.world.wires;
    process.onExit(() => this.close());
  }

  async listen(listener) {
    if (!this.process.isAlive) return;
    this.listener = listener;
    this.wires.endpoints.set(this.id, this);
    this.wires.checkSoon();
  }

  setPeers(addresses) {
    this.wanted = [...addresses.keys()];
    this.wires.checkSoon();
  }

  send(to, message) {
    assert.ok(message.length <= MAX_MESSAGE_BYTES, 'a peer message fits in one frame');
    if (this.process.mayAct()) this.wires.carry(this, to, message);
  }

  async close() {
    this.listener = undefined;
    this.wires.remove(this);
  }
}
