import type { XmlElement } from '../../../common/xml/index.js';
import { declaredName, findDeclaration, ownerOf } from '../../bpel/declarations.js';
import { copy, fromVariable, IF_SET, toVariable } from '../../bpel/statements.js';
import { contains, isBpel } from '../../bpel/tree.js';
import { BPEL } from '../../namespaces.js';
import { copyIf, type Edits } from './edits.js';
import type { Step } from './steps.js';
import type { Threads } from './threads.js';
import { isWholeMessage, type Variable } from './uses.js';

/** For each variable, the others that may hold the very same tree. */
type Partners = Map<Variable, Set<Variable>>;

/** A variable that holds `yes` while two others share a tree. */
interface Flag {
  pair: [Variable, Variable];
  name: string;
  scratch: string;
}

/**
 * With a database, a copy of a whole message gives its target the source's own tree, until the next commit. Whether two
 * variables share one can depend on the path taken, so the process keeps a flag for each pair where that can show.
 */
export class Sharing {
  readonly #steps: Step[];
  readonly #edits: Edits;
  readonly #before = new Map<Step, Partners>();
  readonly #flags: Flag[] = [];

  constructor(steps: Step[], edits: Edits) {
    this.#steps = steps;
    this.#edits = edits;
    const pending = new Set(steps.filter((step) => sourceOf(step)));
    for (const step of pending) {
      pending.delete(step);
      const after = pass(step, this.#before.get(step) ?? new Map<Variable, Set<Variable>>());
      for (const next of step.next) if (this.#merge(after, next)) pending.add(next);
    }
  }

  /** The variables that may share a tree with this one when the step begins. */
  partnersAt(step: Step, variable: Variable): Variable[] {
    return [...(this.#before.get(step)?.get(variable) ?? [])].filter((partner) => isVisible(partner, step));
  }

  /** The copies that give `partner` what `changed` holds, if the two share a tree. */
  passOn(changed: Variable, partner: Variable): XmlElement[] {
    const { name, scratch } = this.#flagOf(changed, partner);
    return copyIf(name, scratch, declaredName(changed), declaredName(partner));
  }

  /** Keeps up the flags that were asked for, and those that they are derived from. */
  maintainFlags(threads: Threads): void {
    for (const { pair, name } of this.#flags) {
      const set = (value: string | XmlElement): XmlElement => copy(value, toVariable(name), IF_SET);
      for (const step of this.#steps) {
        const [target] = pair.filter((each) => step.replaces.includes(each));
        if ((!target && step.kind !== 'commit') || isBpel(step.at, 'scope', 'process')) continue;
        if (!pair.every((each) => isVisible(each, step))) continue;
        if (!target) {
          if (pair.every((each) => threads.mayWrite(step, each))) this.#edits.atCommit(step, set("''"));
          continue;
        }
        const [source, other = target] = [sourceOf(step), pair.find((each) => each !== target)];
        if (source === target) continue;
        this.#edits.after(step, set(source === other ? "'yes'" : "''"));
        if (source && source !== other && this.partnersAt(step, source).includes(other)) {
          this.#edits.after(step, set(fromVariable(this.#flagOf(source, other).name)));
        }
      }
    }
  }

  #flagOf(one: Variable, other: Variable): Flag {
    const known = this.#flags.find(({ pair }) => pair.includes(one) && pair.includes(other));
    if (known) return known;
    const owner = contains(ownerOf(one), ownerOf(other)) ? ownerOf(other) : ownerOf(one);
    const flag: Flag = { pair: [one, other], name: this.#edits.stringIn(owner), scratch: this.#edits.stringIn(owner) };
    this.#flags.push(flag);
    return flag;
  }

  /** Whether that told the step anything new. */
  #merge(partners: Partners, step: Step): boolean {
    const known = this.#before.get(step) ?? new Map<Variable, Set<Variable>>();
    this.#before.set(step, known);
    let isNew = false;
    for (const [variable, others] of partners) {
      const merged = new Set([...(known.get(variable) ?? []), ...others]);
      isNew ||= merged.size > (known.get(variable)?.size ?? 0);
      known.set(variable, merged);
    }
    return isNew;
  }
}

/** The variable whose tree a step gives to its target. */
function sourceOf({ kind, at, reads, replaces }: Step): Variable | undefined {
  return kind === 'copy' && replaces.length > 0 && isWholeMessage(at.element(BPEL, 'from')) ? reads[0] : undefined;
}

function pass(step: Step, before: Partners): Partners {
  if (step.kind === 'commit') return new Map();
  const [source, [target]] = [sourceOf(step), step.replaces];
  if (!target || source === target) return before;
  const stays = (variable: Variable): boolean => !step.replaces.includes(variable);
  const after = new Map(
    [...before].filter(([one]) => stays(one)).map(([one, others]) => [one, new Set([...others].filter(stays))]),
  );
  const joined = source ? [source, ...(after.get(source) ?? [])] : [];
  for (const other of joined) after.set(other, new Set([...(after.get(other) ?? []), target]));
  return after.set(target, new Set(joined));
}

function isVisible(variable: Variable, { at }: Step): boolean {
  return findDeclaration('variable', declaredName(variable), at) === variable;
}
