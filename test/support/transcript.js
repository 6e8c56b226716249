import assert from 'node:assert/strict';
import { LATEST_LEVEL } from '../../dist/common/levels.js';
import { recordCodec } from '../../dist/coordinator/entries.js';
import { attemptsMade } from '../../dist/coordinator/calls.js';
import { fold } from '../../dist/coordinator/fold/fold.js';
import { traceAt } from '../../dist/coordinator/fold/traces.js';
import { settingsSchema } from '../../dist/coordinator/settings.js';
import { State } from '../../dist/coordinator/state.js';
import { FakeStore } from '../simulator/fakes/store.js';
import * as toys from '../simulator/toys.js';
import { contentsOf } from './state-contents.js';

/**
 * Writes a log by hand, a step at a time, and folds it. It starts as a group of r1, r2 and r3, led by r1, that runs
 * the simulator's toy processes. An instance is named by the request that started it.
 */
export class Transcript {
  records = [];
  now = 1_000_000;
  #store = new FakeStore();
  #numbers = new Map();
  state = new State(this.#store);

  static of(records) {
    const transcript = new Transcript(null);
    for (const record of records) transcript.fold(record);
    return transcript;
  }

  constructor(settings = {}, { level = LATEST_LEVEL } = {}) {
    if (!settings) return;
    const parsed = settingsSchema.parse({ partners: toys.DELIVERY_SETTINGS, ...settings });
    this.write({
      kind: 'found',
      nonce: 'nonce',
      founders: ['r1', 'r2', 'r3'],
      settings: parsed,
      level: level > 1 ? level : undefined,
    });
    this.write({ kind: 'epoch', number: 1 }).deploy('v1');
  }

  fold(record) {
    this.records.push(record);
    fold(this.state, recordCodec.decode(recordCodec.encode(record)), 0);
    for (const { id, number } of this.state.instances.values()) this.#numbers.set(id, number);
    return this;
  }

  write(entry, by = 'r1') {
    return this.fold({ by, at: this.now, entries: [entry] });
  }

  /** Writes the last record again, as an append does whose answer was lost. */
  again() {
    return this.fold(this.records.at(-1));
  }

  wait(delayMs) {
    this.now += delayMs;
    return this;
  }

  restart() {
    this.state.checkpoint();
    this.state = new State(this.#store);
    return this;
  }

  /** `refusal` then says why the fold did not take it. */
  change(change) {
    const id = `change ${this.records.length}`;
    this.write({ kind: 'change', id, actor: 'operator', change });
    this.refusal = this.state.tables.applied.get(id).refusal;
    return this;
  }

  stage(version) {
    return this.change({ kind: 'deploy', manifest: toys.manifestOf(version), bundle: Buffer.from(version) });
  }

  activate(version) {
    return this.write({ kind: 'activate', version, staging: this.state.versions.get(version).staging });
  }

  deploy(version) {
    return this.stage(version).activate(version);
  }

  order(id, branches = []) {
    return this.#request({ service: 'order', operation: 'place' }, { id, branches });
  }

  book(id, timeoutMs) {
    return this.#request({ ...toys.closeOf(id), operation: 'open' }, { id, timeoutMs, partner: 'unsafe' });
  }

  close(id, booking) {
    return this.#request(toys.closeOf(booking), { id, booking });
  }

  /** Logs every output that the instance's inputs lead to and that is not logged yet. */
  agree(id) {
    const instance = this.instance(id);
    const outputs = this.inputs(id)
      .flatMap(toys.startToy(instance))
      .filter(({ key }) => !instance.outputs.has(key));
    for (const output of outputs)
      this.write({ kind: 'output', instance: instance.number, output, voters: ['r1', 'r2'] });
    return this;
  }

  attempt(id, call, { by = 'r1', ...fields } = {}) {
    const made = this.call(id, call);
    const defaults = { number: attemptsMade(made) + 1, epoch: this.state.group.epoch.number, incarnation: by };
    const sending = { address: 'http://partner.test/', keyed: made.partner !== 'unsafe' };
    return this.write({ kind: 'attempt', ...this.addressOf(id, call), ...defaults, ...sending, ...fields }, by);
  }

  result(id, call, kind, number = attemptsMade(this.call(id, call))) {
    const result = kind === 'answered' ? { kind, reply: toys.replyOf('answer') } : { kind, reason: 'as told' };
    return this.write({ kind: 'result', ...this.addressOf(id, call), number, result });
  }

  resolve(id, call, resolution, revision = this.call(id, call).revision) {
    return this.change({ kind: 'resolveCall', ...this.addressOf(id, call), revision, resolution });
  }

  addressOf(id, call) {
    return { instance: this.#numbers.get(id), call };
  }

  instance(id) {
    return this.state.instances.get(this.#numbers.get(id));
  }

  inputs(id) {
    const { inputs } = this.instance(id);
    return Array.from({ length: inputs.length }, (_, index) => inputs.at(index));
  }

  /** Done ones too, without their requests. */
  calls(id) {
    return traceAt(this.state, this.#numbers.get(id)).calls;
  }

  call(id, call) {
    return this.instance(id).calls.get(call);
  }

  /** The reply's value, or why there is none. */
  answer(id) {
    const answer = this.state.tables.receipts.get(id)?.answer;
    return answer?.reply ? toys.decode(answer.reply.body) : answer?.refusal;
  }

  contents() {
    return contentsOf(this.state);
  }

  #request(match, payload) {
    return this.write({ kind: 'request', request: toys.requestOf(match, payload), madeAt: this.now });
  }
}

/** Folds the same log with every record twice, and with a restart after each. Neither may change the outcome. */
export function assertRepeatable(log) {
  const again = new Transcript(null);
  for (const record of log.records) again.fold(record).again().restart();
  assert.deepEqual(again.contents(), log.contents());
}
