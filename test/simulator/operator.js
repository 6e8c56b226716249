import { LockstepError } from '../../dist/common/errors.js';
import { needOf } from '../../dist/common/levels.js';
import { needsOperator } from '../../dist/coordinator/calls.js';
import { changeSchema } from '../../dist/coordinator/entries.js';
import { decode, manifestOf, replyOf } from './toys.js';

const ROUND_MS = 700;

/** Does what the runbook says: settles calls by the partner's books, and changes the running group. */
export class Operator {
  /** What needed an operator, as `{ request, why }`. */
  interventions = [];
  #world;
  #seen = new Set();

  constructor(world) {
    this.#world = world;
  }

  /** Resolves with whether it is known to have been applied. */
  change(change, id) {
    const isNew = needOf(changeSchema, change) !== undefined;
    return this.#ask(change.kind, (replica) => replica.change(change, 'operator', id), isNew);
  }

  deploy(version, { isLarge = false, format = 1 } = {}) {
    const transformed = { 'process.bpel': Buffer.alloc(isLarge ? 300_000 : 10, version) };
    const bundle = { manifest: { ...manifestOf(version), format }, transformed, contracts: {} };
    return this.#ask('deploy', (replica) => replica.deploy(bundle, 'operator'), format > 1);
  }

  async deployFirst() {
    while (!(await this.deploy('v1', { format: this.#world.format }))) await this.#world.sleep(100);
  }

  async editSettings(edit) {
    if (!this.#world.state) return;
    const { settings, settingsRevision: revision } = this.#world.state.group;
    await this.change({ kind: 'setSettings', revision, settings: { ...settings, ...edit(settings) } });
  }

  setUnsafePartner(unsafe) {
    return this.editSettings(({ partners }) => ({ partners: { ...partners, unsafe } }));
  }

  cancel({ id, number }) {
    this.#world.witness({ kind: 'excused', request: id });
    return this.change({ kind: 'cancelInstance', instance: number });
  }

  async keepWatch() {
    for (;;) {
      await this.#world.sleep(ROUND_MS);
      // The only replica that may call could be draining or gone, so that constraint is lifted after a while.
      const isPinned = this.#world.state?.group.settings.partners.unsafe?.callFrom;
      if (isPinned && this.#world.random.chance(0.2)) this.#world.spawn(this.setUnsafePartner({}));
      if (this.#world.state?.group.paused && this.#world.random.chance(0.4)) {
        const partner = this.#world.random.pick([undefined, 'unsafe', 'verifiable']);
        this.#world.spawn(this.change({ kind: 'resumePartners', partner }));
      }
      for (const instance of this.#world.state?.instances.values() ?? []) {
        if (instance.setAside) this.#world.spawn(this.#review(instance));
        else if (instance.suspended && this.#world.random.chance(0.4))
          this.#world.spawn(this.change({ kind: 'resumeInstance', instance: instance.number }));
        // The state of the first release keeps its calls in a map.
        for (const call of [...(instance.calls.open?.() ?? instance.calls.values())])
          if (needsOperator(call)) this.#world.spawn(this.#settle(instance, call));
      }
    }
  }

  #review({ id, number, inputs, setAside }) {
    this.interventions.push({ request: id, why: setAside.reason });
    const { body } = inputs.at(0).request.message;
    if (!Buffer.isBuffer(body) || !decode(body).isPoison)
      return this.change({ kind: 'resumeInstance', instance: number });
    this.#world.witness({ kind: 'excused', request: id });
    return this.change({ kind: 'discardInstance', instance: number });
  }

  #settle(instance, { call, revision, state, partner }) {
    const world = this.#world;
    const name = `${instance.id}/${call}`;
    const answer = world.partnerBooks.get(name);
    const resolve = (resolution) =>
      this.change({ kind: 'resolveCall', instance: instance.number, call, revision, resolution });
    this.interventions.push({ request: instance.id, why: `${partner} ${state}` });
    if (answer) return resolve({ kind: 'reply', reply: replyOf(answer) });
    if (world.random.chance(0.2)) {
      world.witness({ kind: 'excused', request: instance.id });
      return resolve({ kind: 'fault', fault: 'aborted' });
    }
    // However often it is asked for, a retry of one revision allows one attempt.
    const retry = `${name} ${revision} ${world.ensemble.incarnation?.id}`;
    if (!this.#seen.has(retry)) world.witness({ kind: 'retried', call: name });
    this.#seen.add(retry);
    return resolve('retry');
  }

  /** The admin API of the first release turns away what `isNew`, before its replica hears of it. */
  async #ask(what, action, isNew) {
    const world = this.#world;
    const machine = world.random.pick(world.machines.filter((each) => each.isRunning));
    if (isNew && machine?.runs === 'first') return false;
    try {
      return (await machine?.ask((replica) => action(replica).then(() => true))) ?? false;
    } catch (error) {
      if (!(error instanceof LockstepError)) throw error;
      world.note('operator', `${what} failed: ${error.message}`);
      return false;
    }
  }
}
