import { LockstepError } from '../../common/errors.js';
import { makeRequest } from './made-requests.js';
import { nameOf, type Step } from './model.js';
import type { ComparedUnit, Target } from './unit.js';
import type { Partners, Variation } from './partners.js';
import type { Player } from './player.js';

const MAX_CONVERSATIONS = 100;

interface Plan extends Variation {
  /** The operations to send, from the one that starts the instance. Whatever it listens for after them follows. */
  path: string[];
}

/**
 * Exercises a unit with requests made from its WSDL. A conversation starts an instance and sends what the group says
 * that it listens for, each operation once. Every operation that was listened for and not sent, and every declared
 * fault of a call that was made, gets a conversation of its own. So does another spelling of the same XML.
 */
export class Conversations {
  readonly #unit: ComparedUnit;
  readonly #targets: Map<string, Target>;
  readonly #player: Player;
  readonly #partners: Partners;
  /** By the operation or the fault that each is for. */
  readonly #plans = new Map<string, Plan>();
  readonly #sent = new Set<string>();
  #count = 0;
  /** Each value is new, so that a field that is mixed up shows, and no two instances share a correlation key. */
  #lastValue = 1;

  constructor(unit: ComparedUnit, all: ComparedUnit[], player: Player, partners: Partners) {
    this.#unit = unit;
    this.#targets = new Map(all.flatMap(({ targets }) => targets).map((target) => [nameOf(target), target]));
    this.#player = player;
    this.#partners = partners;
  }

  async playAll(): Promise<void> {
    const starts = this.#unit.targets.filter(({ operation }) => operation.starts).map(nameOf);
    for (const name of starts) this.#plans.set(name, { path: [name] });
    for (const name of starts) this.#plans.set(`${name} respelled`, { path: [name], isRespelled: true });
    for (const [goal, plan] of this.#plans) {
      if (this.#sent.has(goal) && !starts.includes(goal)) continue;
      if (++this.#count > MAX_CONVERSATIONS) {
        this.#unit.notExercised.add(`Any conversation after the first ${MAX_CONVERSATIONS}.`);
        break;
      }
      this.#partners.variation = plan;
      await this.#play(plan);
    }
  }

  async #play({ path, ...variation }: Plan): Promise<void> {
    const since = Date.now();
    const given = new Map<string, string>();
    const values = { get: (local: string) => given.get(local) ?? given.set(local, `${++this.#lastValue}`).get(local) };
    const wanted = { given: {}, echoed: values, isRespelled: variation.isRespelled };
    const steps: Step[] = [];
    const taken: string[] = [];
    const open = new Map(path.slice(0, 1).map((name) => [name, {}]));
    for (;;) {
      const names = [...open.keys()].filter((name) => !taken.includes(name));
      for (const name of names) this.#plan(name, { path: [...taken, name], ...variation });
      const name = path.find((each) => names.includes(each)) ?? names.find((each) => !this.#sent.has(each)) ?? names[0];
      const target = name === undefined ? undefined : this.#targets.get(name);
      if (name === undefined || !target) break;
      taken.push(name);
      const label = `${name} in conversation ${this.#count}${describe(variation)}`;
      const request = await makeRequest(target, { label, wanted, keys: open.get(name) ?? {}, steps }).catch(
        (error: unknown) => this.#cannotMake(name, error),
      );
      if (!request) continue;
      this.#sent.add(name);
      const instances = await this.#player.play({ ...request, unit: this.#unit }, since);
      steps.push(this.#player.steps.at(-1)!);
      open.clear();
      for (const { service, operation, keys } of instances.flatMap(({ listens = [] }) => listens)) {
        open.set(`${service}/${operation}`, keys);
      }
    }
    if (steps.length > 0) await this.#player.finish(since);
    for (const { partner, operation, faults } of steps.flatMap(({ calls }) =>
      calls.ode.flatMap(({ to }) => to ?? []),
    )) {
      for (const failing of faults.map((name) => ({ partner, operation, fault: name }))) {
        this.#plan(JSON.stringify(failing), { path: taken, failing });
      }
    }
  }

  #plan(goal: string, plan: Plan): void {
    if (!this.#plans.has(goal)) this.#plans.set(goal, plan);
  }

  #cannotMake(name: string, error: unknown): undefined {
    if (!(error instanceof LockstepError) || error.code !== 'no-sample') throw error;
    this.#unit.notExercised.add(`A request to ${name} could not be made: ${error.message}.`);
  }
}

function describe({ failing, isRespelled }: Variation): string {
  if (failing) return `, where ${failing.partner}/${failing.operation} answers ${failing.fault}`;
  return isRespelled ? ', with default namespaces and xsi:type' : '';
}
