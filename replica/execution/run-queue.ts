import type { Instance } from '../../coordinator/model.js';
import type { Workload } from './workload.js';

/** Why an instance needs the engine. `background` is for a timer, and for a replay that nobody waits for. */
export type Urgency = 'continuing' | 'new' | 'background';

/** While all kinds wait, free slots go to them in this order. Work that was begun comes first, and no kind starves. */
const ROTA: Urgency[] = ['continuing', 'continuing', 'new', 'continuing', 'continuing', 'background'];

/** For an instance that has an input to work on. */
export function urgencyOf({ inputs }: Instance): Urgency {
  if (inputs.length === 1) return 'new';
  return inputs.at(inputs.length - 1)?.kind === 'timer' ? 'background' : 'continuing';
}

/** The instances that wait for a slot of the engine. Those of one urgency and process keep their order. */
export class RunQueue {
  readonly #workload: Pick<Workload, 'countOf'>;
  readonly #urgencies = new Map<Instance, Urgency>();
  /** By process, the one that was served longest ago first. */
  readonly #lines: Record<Urgency, Map<string, Set<Instance>>> = {
    continuing: new Map(),
    new: new Map(),
    background: new Map(),
  };
  #turn = 0;

  constructor(workload: Pick<Workload, 'countOf'>) {
    this.#workload = workload;
  }

  get isEmpty(): boolean {
    return this.#urgencies.size === 0;
  }

  add(instance: Instance, urgency: Urgency): void {
    if (this.#urgencies.get(instance) === urgency) return;
    this.delete(instance);
    this.#urgencies.set(instance, urgency);
    const lines = this.#lines[urgency];
    lines.set(instance.process, (lines.get(instance.process) ?? new Set<Instance>()).add(instance));
  }

  delete(instance: Instance): void {
    const urgency = this.#urgencies.get(instance);
    if (!urgency) return;
    this.#urgencies.delete(instance);
    const line = this.#lines[urgency].get(instance.process);
    if (line?.delete(instance) && line.size === 0) this.#lines[urgency].delete(instance.process);
  }

  clear(): void {
    this.#urgencies.clear();
    for (const lines of Object.values(this.#lines)) lines.clear();
  }

  take(): Instance | undefined {
    while (!this.isEmpty) {
      const lines = this.#lines[ROTA[this.#turn] ?? 'new'];
      this.#turn = (this.#turn + 1) % ROTA.length;
      const [instance] = this.#neediest(lines) ?? [];
      if (!instance) continue;
      this.delete(instance);
      const rest = lines.get(instance.process);
      if (rest && lines.delete(instance.process)) lines.set(instance.process, rest);
      return instance;
    }
    return undefined;
  }

  /** Of the process that has the fewest slots. Equal slots are equal time, however long each one's turns take. */
  #neediest(lines: Map<string, Set<Instance>>): Set<Instance> | undefined {
    let [neediest, fewest]: [Set<Instance> | undefined, number] = [undefined, Infinity];
    for (const [process, line] of lines) {
      const slots = lines.size === 1 ? 0 : this.#workload.countOf(process);
      if (slots === 0) return line;
      if (slots < fewest) [neediest, fewest] = [line, slots];
    }
    return neediest;
  }
}
