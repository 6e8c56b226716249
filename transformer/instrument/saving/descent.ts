import { SAVE_FAULT } from '../../../common/sites.js';
import type { XmlElement } from '../../../common/xml/index.js';
import { targetsOf } from '../../bpel/links.js';
import { sequence } from '../../bpel/statements.js';
import { bodyOf, bpel, catchesOf, childActivities, isBpel, isParallelForEach, sectionOf } from '../../bpel/tree.js';
import { BPEL } from '../../namespaces.js';
import type { Rewrite } from '../rewrite.js';
import { assign, choose, lockstepName, throwFault, when } from '../syntax.js';
import { isPool } from './bounds.js';
import { Faults, orExit } from './faults.js';
import type { Route } from './route.js';
import type { Slots } from './slots.js';

const SAVE = lockstepName(SAVE_FAULT);

/**
 * Rewrites the activities that hold a site at which a thread can be saved, for the way down to it and the way out.
 * Whatever is skipped on the way down lies in an `if`, so ODE fires the links that leave it, as it did the first time.
 */
export class Descent {
  readonly #rewrite: Rewrite;
  readonly #route: Route;
  readonly #slots: Slots;
  readonly #faults: Faults;
  /** Those sites, and every element around one. */
  readonly #ways: ReadonlySet<XmlElement>;

  constructor(rewrite: Rewrite, route: Route, slots: Slots, ways: ReadonlySet<XmlElement>) {
    this.#rewrite = rewrite;
    this.#route = route;
    this.#slots = slots;
    this.#faults = new Faults(rewrite, slots);
    this.#ways = ways;
  }

  /** `afterSaving` ends the scope's handler for the fault `save`. */
  scope(scope: XmlElement, declarations: XmlElement[], afterSaving = bpel('rethrow')): void {
    const body = bodyOf(scope);
    if (!body) return;
    const handlers = catchesOf(scope);
    const reentries = handlers
      .filter((handler) => this.#ways.has(handler))
      .map((handler) => this.#handler(handler, scope, declarations));
    const onRoute = [...this.#restoring(declarations, scope), ...(reentries.length > 0 ? [choose(reentries)] : [])];
    if (!this.#ways.has(body)) {
      body.wrap(() => choose([[this.#route.hasArrived, body]], sequence(onRoute)));
      return;
    }
    const saving = declarations.length > 0 || !isBpel(afterSaving, 'rethrow') ? this.#saving(declarations, body) : [];
    if (saving.length + handlers.length > 0) catchSave(scope, [...saving, afterSaving]);
    this.#activity(body, onRoute);
  }

  /** `onRoute` runs first, and only on the way down. */
  #activity(activity: XmlElement, onRoute: XmlElement[] = []): void {
    if (onRoute.length > 0 && (!isBpel(activity, 'sequence') || targetsOf(activity).length > 0)) {
      activity.wrap(() => sequence(when(this.#route.isFollowed, sequence(onRoute)), activity));
      return this.#activity(activity);
    }
    if (isBpel(activity, 'sequence')) return this.#sequence(activity, onRoute);
    if (isBpel(activity, 'scope')) return this.scope(activity, this.#slots.declaredBy(activity));
    if (isBpel(activity, 'if')) return this.#choice(activity);
    if (isBpel(activity, 'flow') && childActivities(activity).length > 1) return this.#flow(activity);
    if (isParallelForEach(activity)) return this.#lanes(activity);
    const [body, condition] = [bodyOf(activity), activity.element(BPEL, 'condition')];
    if (condition && isBpel(activity, 'while')) this.#route.overrule(condition, 'true()');
    if (body && isBpel(activity, 'forEach')) this.scope(body, [activity]);
    else if (body) this.#activity(body);
  }

  /** Steps are skipped in runs, each from one that holds a site up to the next, so that a run needs one test. */
  #sequence(parent: XmlElement, onRoute: XmlElement[]): void {
    const steps = childActivities(parent);
    const starts = steps.flatMap((step, index) => (this.#ways.has(step) ? [index] : []));
    const before = steps.slice(0, starts[0]);
    const otherwise = onRoute.length > 0 ? sequence(onRoute) : undefined;
    if (before.length > 0) guard(before, this.#route.hasArrived, otherwise);
    else if (otherwise) steps[0]?.before(when(this.#route.isFollowed, otherwise));
    for (const [position, start] of starts.slice(0, -1).entries()) {
      const run = steps.slice(start, starts[position + 1]);
      guard(run, this.#route.admits(run[0] ?? parent));
    }
    for (const step of steps) if (this.#ways.has(step)) this.#activity(step);
  }

  #choice(choice: XmlElement): void {
    const branches = [choice, ...choice.elements().filter((each) => isBpel(each, 'elseif', 'else'))];
    const bodies = branches.map((branch) => childActivities(branch).find((body) => this.#ways.has(body)));
    const last = bodies.findLastIndex(Boolean);
    for (const [index, body] of bodies.slice(0, last + 1).entries()) {
      const condition = branches[index]?.element(BPEL, 'condition');
      const isTaken = (): string => (!body ? 'false()' : index === last ? 'true()' : this.#route.leadsInto(body));
      if (condition) this.#route.overrule(condition, isTaken());
      if (body) this.#activity(body);
    }
  }

  /** A fault would terminate the other branches before they are saved, so each ends quietly and the fork throws again. */
  #flow(flow: XmlElement): void {
    for (const branch of childActivities(flow)) {
      if (!this.#ways.has(branch)) {
        guard([branch], this.#route.hasArrived);
        continue;
      }
      const signature = assign(this.#route.signature(branch));
      const guarded = guard([branch], this.#route.admits(branch));
      catchSave(
        guarded.wrap(() => bpel('scope', {}, guarded)),
        [signature],
      );
      this.#activity(branch);
    }
    this.#throwAgainAfter(flow);
  }

  /** Every lane starts again, and those that had ended end at once. So a completion condition counts them as before. */
  #lanes(loop: XmlElement): void {
    const isOwn = isPool(this.#rewrite, loop);
    const given = bodyOf(loop);
    const lane = isOwn ? given?.wrap(() => bpel('scope', {}, sequence(given))) : given;
    const steps = childActivities((lane && bodyOf(lane)) ?? loop);
    // The first step of an author's lane notes which lane it is, and that must be known before anything else.
    const [iteration, declarations] = [steps.at(-1), isOwn ? [] : [loop]];
    if (!lane || !iteration) return;
    const waitForOthers =
      loop.element(BPEL, 'completionCondition') && this.#rewrite.exchange({ site: { kind: 'saved' } });
    catchSave(lane, [...this.#saving(declarations, iteration), ...(waitForOthers ? [waitForOthers] : [])]);
    const [turns, restoring] = [steps.slice(1, -1), this.#restoring(declarations, iteration)];
    const admits = this.#route.admits(iteration);
    const start = turns.length > 0 ? [guard(turns, this.#route.hasArrived, sequence(restoring))] : [];
    guard([...start, iteration], admits);
    this.#activity(iteration);
    this.#throwAgainAfter(loop);
  }

  /** Gives the condition under which the scope must throw to get back into the handler, and what it throws. */
  #handler(handler: XmlElement, scope: XmlElement, declarations: XmlElement[]): [string, XmlElement] {
    const body = bodyOf(handler) ?? handler;
    const { save, raise } = this.#faults.reentryOf(handler, scope);
    const own = handler.attribute('faultVariable') ? [handler] : [];
    const saving = this.#saving([...declarations, ...own], body);
    const restoring = this.#restoring(own, body);
    const inner = body.wrap(() => bpel('scope', {}, body));
    catchSave(inner, save ? saving : [...saving, bpel('rethrow')]);
    if (save) inner.wrap(() => sequence(inner, when(this.#route.isSaving, sequence(save, throwFault(SAVE)))));
    const condition = this.#route.leadsInto(body);
    this.#activity(body, restoring);
    return [condition, raise];
  }

  #throwAgainAfter(fork: XmlElement): void {
    fork.wrap(() => sequence(fork, when(this.#route.isSaving, throwFault(SAVE))));
  }

  #saving(declarations: XmlElement[], at: XmlElement): XmlElement[] {
    return [...this.#slots.save(declarations, at), assign(this.#route.signature(at))];
  }

  #restoring(declarations: XmlElement[], at: XmlElement): XmlElement[] {
    return declarations.length > 0 ? [orExit(assign(this.#slots.restore(declarations, at)))] : [];
  }
}

/** Puts neighbouring steps into an `if`, and gives that. */
function guard(steps: XmlElement[], condition: string, otherwise?: XmlElement): XmlElement {
  const [first = bpel('empty'), ...more] = steps;
  return first.wrap(() => choose([[condition, more.length > 0 ? sequence(steps) : first]], otherwise));
}

/** A catch that names the fault wins over any `catchAll` of the author's. */
function catchSave(scope: XmlElement, steps: XmlElement[]): void {
  sectionOf(scope, 'faultHandlers').prepend(bpel('catch', { faultName: SAVE }, sequence(steps)));
}
