import type { XmlElement } from '../../../common/xml/index.js';
import { linkOf, targetsOf } from '../../bpel/links.js';
import { createsInstance } from '../../bpel/messaging.js';
import { bodyOf, catchesOf, childActivities, elementsIn, isBpel, ownElements } from '../../bpel/tree.js';
import { BPEL } from '../../namespaces.js';
import type { Process } from '../../unit/model.js';
import { NO_USES, UseReader, variableAt, type Uses, type Variable } from './uses.js';

/**
 * - `copy`: one copy of an assign.
 * - `send`: a message leaves, by an invoke, a reply or a throw.
 * - `commit`: plain ODE ends a transaction here, because the thread waits. `at` is the activity that waits, a flow in
 *   which another branch does, or an event handler that ends.
 * - `arrival`: a message is put into its variable.
 */
export type StepKind = 'copy' | 'send' | 'commit' | 'arrival' | 'other';

/** One point in the flow of control. */
export interface Step extends Uses {
  kind: StepKind;
  at: XmlElement;
  next: Step[];
  previous: Step[];
}

/** Every way in which control can pass through a process, by faults and links too. The first step is the start. */
export function stepsOf(process: Process): Step[] {
  return new StepBuilder(process).steps;
}

/** The steps that control can get to from some others, or come from, without going through one that `stops`. */
export function reachable(origins: Step[], way: 'next' | 'previous', stops: (step: Step) => boolean): Set<Step> {
  const reached = new Set(origins.flatMap((step) => step[way]));
  for (const step of reached) if (!stops(step)) for (const further of step[way]) reached.add(further);
  return reached;
}

export function writes(step: Step, variable: Variable): boolean {
  return step.changes === variable || step.replaces.includes(variable);
}

/** Whether the step depends on the value that the variable has. */
export function needs(step: Step, variable: Variable): boolean {
  return step.changes === variable || step.reads.includes(variable);
}

/** Whether ODE waits at an activity, and so commits before it goes on. */
export function waits(activity: XmlElement): boolean {
  if (isBpel(activity, 'invoke')) return activity.attribute('outputVariable') !== undefined;
  return isBpel(activity, 'wait') || (isBpel(activity, 'receive', 'pick') && !createsInstance(activity));
}

class StepBuilder {
  readonly steps: Step[] = [];
  readonly #uses: UseReader;
  readonly #links = new Map<XmlElement, Step>();
  /** Where a fault goes from the steps that are being added. */
  #guard: Step | undefined;

  constructor(process: Process) {
    this.#uses = new UseReader(process);
    this.#scope(process.root, []);
  }

  #add(kind: StepKind, at: XmlElement, after: Step[], uses: Partial<Uses> = {}): Step[] {
    const step: Step = { ...NO_USES, ...uses, kind, at, next: [], previous: [] };
    this.steps.push(step);
    connect(after, [step]);
    connect([step], this.#guard ? [this.#guard] : []);
    return [step];
  }

  #activity(activity: XmlElement | undefined, after: Step[]): Step[] {
    if (!activity) return after;
    const incoming = targetsOf(activity).map((end) => this.#link(end));
    const entry = incoming.length > 0 ? this.#add('other', activity, [...after, ...incoming]) : after;
    const done = [...this.#inside(activity, entry), ...(incoming.length > 0 ? entry : [])];
    const sources = activity.element(BPEL, 'sources');
    if (!sources) return done;
    const exit = this.#add('other', activity, done, this.#uses.ofExpressions(elementsIn(sources)));
    connect(
      exit,
      sources.elements(BPEL, 'source').map((end) => this.#link(end)),
    );
    return exit;
  }

  #inside(activity: XmlElement, after: Step[]): Step[] {
    switch (activity.local) {
      case 'assign':
        return activity
          .elements(BPEL, 'copy')
          .reduce((last, copy) => this.#add('copy', copy, last, this.#uses.ofCopy(copy)), after);
      case 'sequence':
        return childActivities(activity).reduce((last, child) => this.#activity(child, last), after);
      case 'scope':
        return this.#scope(activity, after);
      case 'flow':
        return this.#flow(activity, after);
      case 'if':
        return this.#choice(activity, after);
      case 'while':
      case 'repeatUntil':
      case 'forEach':
        return this.#loop(activity, after);
      case 'invoke':
        return this.#arrival(
          activity,
          'outputVariable',
          this.#wait(activity, this.#send(activity, 'inputVariable', after)),
        );
      case 'reply':
        return this.#send(activity, 'variable', after);
      case 'receive':
        return this.#arrival(activity, 'variable', this.#wait(activity, after));
      case 'wait':
        return this.#wait(activity, this.#evaluate(activity, after));
      case 'pick': {
        const woken = this.#wait(activity, this.#evaluate(activity, after));
        return activity.elements().flatMap((branch) => (isHandler(branch) ? this.#handler(branch, woken) : []));
      }
      case 'throw':
        this.#send(activity, 'faultVariable', after);
        return [];
      case 'rethrow':
      case 'exit':
        this.#add('other', activity, after);
        return [];
      default:
        return after;
    }
  }

  #evaluate(activity: XmlElement, after: Step[]): Step[] {
    const own = ownElements(activity).filter((each) => !isBpel(each, 'transitionCondition'));
    return this.#add('other', activity, after, this.#uses.ofExpressions(own));
  }

  #send(activity: XmlElement, attribute: string, after: Step[]): Step[] {
    const reads = variableAt(activity.attribute(attribute), activity);
    return this.#add('send', activity, after, { reads, inspects: reads });
  }

  #wait(activity: XmlElement, after: Step[]): Step[] {
    return waits(activity) ? this.#add('commit', activity, after) : after;
  }

  #arrival(at: XmlElement, attribute: string, after: Step[]): Step[] {
    const replaces = variableAt(at.attribute(attribute), at);
    return replaces.length > 0 ? this.#add('arrival', at, after, { replaces, isRaw: true }) : after;
  }

  #handler(handler: XmlElement, after: Step[]): Step[] {
    const attribute = isBpel(handler, 'catch') ? 'faultVariable' : 'variable';
    return this.#activity(bodyOf(handler), this.#arrival(handler, attribute, after));
  }

  #choice(choice: XmlElement, after: Step[]): Step[] {
    const decided = this.#evaluate(choice, after);
    const branches = [choice, ...choice.elements().filter((each) => isBpel(each, 'elseif', 'else'))];
    const exits = branches.flatMap((branch) => this.#activity(bodyOf(branch), decided));
    return choice.element(BPEL, 'else') ? exits : [...exits, ...decided];
  }

  #loop(loop: XmlElement, after: Step[]): Step[] {
    if (isBpel(loop, 'repeatUntil')) {
      const top = this.#add('other', loop, after);
      const condition = this.#evaluate(loop, this.#activity(bodyOf(loop), top));
      connect(condition, top);
      return condition;
    }
    const condition = this.#evaluate(loop, after);
    connect(this.#activity(bodyOf(loop), condition), condition);
    return condition;
  }

  #flow(flow: XmlElement, after: Step[]): Step[] {
    const branches = childActivities(flow);
    const waiting = branches.filter((branch) => [branch, ...elementsIn(branch)].some(waits));
    const exits = branches.flatMap((branch) => {
      const exit = this.#activity(branch, after);
      return waiting.some((other) => other !== branch) ? this.#add('commit', flow, exit) : exit;
    });
    return branches.length > 0 ? exits : after;
  }

  #scope(scope: XmlElement, after: Step[]): Step[] {
    const declared = scope.element(BPEL, 'variables')?.elements(BPEL, 'variable') ?? [];
    const entry = this.#add('other', scope, after, { replaces: declared });
    const outer = this.#guard;
    const fault = this.#add('other', scope, entry);
    [this.#guard] = fault;
    const exits = this.#activity(bodyOf(scope), entry);
    const events = scope.element(BPEL, 'eventHandlers');
    for (const handler of events?.elements().filter(isHandler) ?? []) {
      const enabled = this.#add('other', handler, entry, this.#uses.ofExpressions(ownElements(handler)));
      connect(this.#add('commit', handler, this.#handler(handler, enabled)), enabled);
    }
    this.#guard = outer;
    const termination = scope.element(BPEL, 'terminationHandler');
    if (termination) this.#activity(bodyOf(termination), fault);
    return [...exits, ...catchesOf(scope).flatMap((handler) => this.#handler(handler, fault))];
  }

  #link(end: XmlElement): Step {
    const link = linkOf(end);
    const known = this.#links.get(link);
    if (known) return known;
    const step: Step = { ...NO_USES, kind: 'other', at: link, next: [], previous: [] };
    this.steps.push(step);
    this.#links.set(link, step);
    return step;
  }
}

function isHandler(element: XmlElement): boolean {
  return isBpel(element, 'onMessage', 'onAlarm', 'onEvent');
}

function connect(earlier: Step[], later: Step[]): void {
  for (const one of new Set(earlier)) {
    one.next.push(...later);
    for (const other of later) other.previous.push(one);
  }
}
