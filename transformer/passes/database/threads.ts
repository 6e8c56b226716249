import type { XmlElement } from '../../../common/xml/index.js';
import { Order } from '../../analysis/order.js';
import { declaredName, findDeclaration, ownerOf } from '../../bpel/declarations.js';
import { isActivity, isBpel, isParallelForEach } from '../../bpel/tree.js';
import { writes, type Step } from './steps.js';
import type { Variable } from './uses.js';

/** Which steps of a process use a variable, and whether they can run side by side. */
export class Threads {
  readonly #order: Order;
  readonly #shared = new Map<Variable, boolean>();
  readonly #users = new Map<Variable, Step[]>();

  constructor(process: XmlElement, steps: Step[]) {
    this.#order = new Order(process);
    for (const step of steps.filter(({ at }) => !isBpel(at, 'scope', 'process'))) {
      for (const variable of new Set([...step.reads, ...step.replaces, ...(step.changes ? [step.changes] : [])])) {
        this.#users.set(variable, [...this.usersOf(variable), step]);
      }
    }
  }

  get variables(): Variable[] {
    return [...this.#users.keys()];
  }

  usersOf(variable: Variable): Step[] {
    return this.#users.get(variable) ?? [];
  }

  /** Whether one thread writes it while another uses it. Such threads take turns, in any order of their steps. */
  isShared(variable: Variable): boolean {
    const users = this.usersOf(variable);
    const shared =
      this.#shared.get(variable) ??
      users.some((one) => writes(one, variable) && users.some((other) => this.overlap(one, other, variable)));
    this.#shared.set(variable, shared);
    return shared;
  }

  /** Whether a copy added at a step may write the variable. Beside a thread that runs freely it would be a new race. */
  mayWrite(step: Step, variable: Variable): boolean {
    if (findDeclaration('variable', declaredName(variable), step.at) !== variable) return false;
    if (this.isShared(variable)) return true;
    return !this.usersOf(variable).some((other) => this.overlap(step, other, variable));
  }

  /** Whether two steps can be under way at once with the same copy of a variable. */
  overlap(one: Step, other: Step, variable: Variable): boolean {
    const [first, second] = [pathTo(one.at), pathTo(other.at)];
    const depth = first.findIndex((element, index) => element !== second[index]);
    const common = depth < 0 ? first : first.slice(0, depth);
    const withinOwner = common.slice(common.indexOf(ownerOf(variable)) + 1);
    if (withinOwner.some((each) => (isParallelForEach(each) && each !== one.at) || isBpel(each, 'eventHandlers'))) {
      return true;
    }
    const [left, right] = [first[common.length], second[common.length]];
    if (!left || !right) return false;
    if (isBpel(left, 'eventHandlers') || isBpel(right, 'eventHandlers')) return true;
    return isBpel(common.at(-1), 'flow') && !this.#order.isOrdered(activityOf(one), activityOf(other));
  }
}

function pathTo(element: XmlElement): XmlElement[] {
  return [element, ...element.ancestors()].reverse();
}

function activityOf({ at }: Step): XmlElement {
  return pathTo(at).findLast(isActivity) ?? at;
}
