import type { XmlElement } from '../../common/xml/index.js';
import { deepAccessOf } from '../analysis/access.js';
import { Order } from '../analysis/order.js';
import { isFork, raceIn } from '../analysis/races.js';
import type { Reason } from '../analysis/reason.js';
import { ownerOf } from '../bpel/declarations.js';
import { activityAt, linkEndsIn, linkOf, removeLinkEnd } from '../bpel/links.js';
import { activitiesIn, childActivities, contains, elementsIn, isBpel, isParallelForEach } from '../bpel/tree.js';
import { BPEL } from '../namespaces.js';
import type { Process } from '../unit/model.js';
import { keepLinkStatusInVariables } from './link-status.js';

const WAITING = ['invoke', 'receive', 'pick', 'wait', 'onEvent', 'onAlarm'];

/**
 * Runs the branches of a fork one after another where none of them ever waits. The engine has one thread for an instance
 * anyway, so this costs nothing and only picks one of the legal orders. Returns the races that it has decided so.
 */
export function chainForks(process: Process): Reason[] {
  const order = new Order(process.root);
  const plans: Map<XmlElement, XmlElement[]>[] = [];
  for (const fork of activitiesIn(process.root).filter(isFork)) {
    const plan = plans.some((earlier) => earlier.has(fork)) ? undefined : planChain(fork);
    if (plan) plans.push(plan);
  }
  const forks = plans.flatMap((plan) => [...plan.keys()].filter(isFork));
  const races = forks.flatMap((fork) => raceIn(process, fork, order) ?? []);
  plans.forEach(chain);
  return races;
}

/** The order of the branches of a fork and of each one inside it, outermost first. Undefined if it must stay a fork. */
function planChain(fork: XmlElement): Map<XmlElement, XmlElement[]> | undefined {
  // A termination handler would notice that its scope never started.
  if (elementsIn(fork, ...WAITING, 'terminationHandler').length > 0) return undefined;
  const targets = elementsIn(fork, 'target').filter((target) => activityAt(target) !== fork);
  if (targets.some((target) => !contains(fork, ownerOf(linkOf(target))))) return undefined;
  const sources = linkEndsIn(fork, 'source');
  const edges = targets.map((target) => ({ from: sources.get(linkOf(target)) ?? target, to: target }));

  const plan = new Map<XmlElement, XmlElement[]>();
  for (const each of [fork, ...activitiesIn(fork)]) {
    if (!isBpel(each, 'flow') && !isParallelForEach(each)) continue;
    const branches = maySpin(each) || countsSuccesses(each) ? undefined : sortBranches(childActivities(each), edges);
    if (!branches) return undefined;
    plan.set(each, branches);
  }
  return plan;
}

/** Whether a loop may be waiting for a sibling to change a variable. */
function maySpin(fork: XmlElement): boolean {
  const branches = childActivities(fork);
  return elementsIn(fork, 'while', 'repeatUntil').some((loop) => {
    const siblings = isParallelForEach(fork) ? branches : branches.filter((branch) => !contains(branch, loop));
    const { reads } = deepAccessOf(loop);
    const written = siblings.flatMap((sibling) => [...deepAccessOf(sibling).writes]);
    return written.some((declaration) => reads.has(declaration) && !contains(fork, ownerOf(declaration)));
  });
}

/** ODE counts the faulted branches instead, so that such a forEach would never end if it were sequential. */
function countsSuccesses(fork: XmlElement): boolean {
  const branches = fork.element(BPEL, 'completionCondition')?.element(BPEL, 'branches');
  return branches?.attribute('successfulBranchesOnly') === 'yes';
}

/** Document order, as far as links allow. Undefined when links lead back and forth between branches. */
function sortBranches(branches: XmlElement[], edges: { from: XmlElement; to: XmlElement }[]): XmlElement[] | undefined {
  const branchOf = (end: XmlElement): XmlElement | undefined => branches.find((branch) => contains(branch, end));
  const between = edges.map(({ from, to }) => ({ from: branchOf(from), to: branchOf(to) }));
  const sorted = new Set<XmlElement>();
  const isReady = (branch: XmlElement): boolean =>
    !sorted.has(branch) && between.every(({ from, to }) => to !== branch || !from || from === to || sorted.has(from));
  for (let next = branches.find(isReady); next; next = branches.find(isReady)) sorted.add(next);
  return sorted.size === branches.length ? [...sorted] : undefined;
}

function chain(plan: Map<XmlElement, XmlElement[]>): void {
  for (const [fork, branches] of plan) if (isBpel(fork, 'flow')) fork.append(...branches);
  const flows = [...plan.keys()].filter((fork) => isBpel(fork, 'flow'));
  for (const flow of flows.filter((each) => !flows.some((outer) => outer !== each && contains(outer, each)))) {
    keepLinkStatusInVariables(flow);
    removeLinks(flow);
  }
  for (const fork of plan.keys()) {
    if (isBpel(fork, 'forEach')) fork.setAttribute('parallel', 'no');
    else if (childActivities(fork).length > 0) fork.local = 'sequence';
  }
}

function removeLinks(flow: XmlElement): void {
  const ends = elementsIn(flow, 'source', 'target');
  ends.filter((end) => contains(flow, ownerOf(linkOf(end)))).forEach(removeLinkEnd);
  for (const links of elementsIn(flow, 'links')) links.remove();
}
