/**
 * With a database, ODE writes each message out as text and reads it back as it enters and as it leaves, and each variable
 * at a commit. That repairs the trees that its copies make: it declares prefixes, settles clashes between declarations,
 * and drops or joins empty and adjacent text. In memory the tree stays raw. So the process makes the same round trip itself,
 * wherever a raw value could be seen.
 */
import { sameQName } from '../../../common/xml/index.js';
import { guardsOf } from '../../analysis/faults.js';
import { declaredName } from '../../bpel/declarations.js';
import { catchesOf, elementsIn, isBpel } from '../../bpel/tree.js';
import { copyStored, copyWhole, type Edits } from './edits.js';
import { needs, reachable, waits, writes, type Step } from './steps.js';
import type { Threads } from './threads.js';
import type { Variable } from './uses.js';

export interface Surroundings {
  steps: Step[];
  threads: Threads;
  edits: Edits;
}

/** `unsaved` are the steps that alter the variable without saving it. */
export function addRoundTrips(variable: Variable, unsaved: Step[], { steps, threads, edits }: Surroundings): void {
  const name = declaredName(variable);
  const users = threads.usersOf(variable);
  const isShared = threads.isShared(variable);
  const isReplaced = (step: Step): boolean => step.replaces.includes(variable);
  const isCommit = (step: Step): boolean => step.kind === 'commit' && threads.mayWrite(step, variable);
  /** Steps of other threads can come anywhere, so what holds of a shared variable at one step holds at all. */
  const spread = (origins: Step[], way: 'next' | 'previous', stops: (step: Step) => boolean): Set<Step> =>
    isShared ? new Set(origins.length > 0 ? steps : []) : reachable(origins, way, stops);

  const inspected = spread(
    users.filter((step) => step.inspects.includes(variable)),
    'previous',
    isReplaced,
  );
  const needed = spread(
    users.filter((step) => needs(step, variable)),
    'previous',
    isReplaced,
  );
  const rawWrites = users.filter((step) => writes(step, variable) && step.isRaw && !comesFromOutside(step));
  const raw = spread([...rawWrites, ...unsaved], 'next', (step) => isCommit(step) || isReplaced(step));
  const altered = reachable(unsaved, 'next', (step) => isCommit(step) || writes(step, variable));
  const commits = steps.filter((step) => step.kind === 'commit' && raw.has(step) && threads.mayWrite(step, variable));
  const restores = commits.filter((step) => altered.has(step) && needed.has(step));

  for (const step of users.filter(isReplaced)) {
    if (comesFromOutside(step) && inspected.has(step)) edits.after(step, copyStored(name, name));
  }
  const storedInPlace = new Set<Step['at']>();
  for (const step of users.filter((each) => each.kind === 'send' && each.reads.includes(variable))) {
    if (!raw.has(step) || isCaughtHere(step)) continue;
    const isUnseen = waits(step.at) ? !restores.some(({ at }) => at === step.at) : !needed.has(step);
    const inPlace = isUnseen && threads.mayWrite(step, variable);
    if (inPlace) storedInPlace.add(step.at);
    edits.before(step, copyStored(name, inPlace ? name : edits.sendOther(step, variable)));
  }
  // The branches of a flow share one place, after it.
  for (const step of new Map([...commits, ...restores].map((each) => [each.at, each])).values()) {
    if (restores.includes(step)) edits.atCommit(step, copyStored(edits.twinOf(variable), name));
    else if (inspected.has(step) && !storedInPlace.has(step.at)) edits.atCommit(step, copyStored(name, name));
  }
  if (restores.length === 0) return;
  for (const step of users.filter((each) => writes(each, variable)))
    edits.after(step, copyWhole(name, edits.twinOf(variable)));
}

/** A fault that the process threw itself has not been through the database. */
function comesFromOutside({ kind, at }: Step): boolean {
  if (kind !== 'arrival') return false;
  const scope = isBpel(at, 'catch') ? at.parent?.parent : undefined;
  return !scope || elementsIn(scope, 'invoke').some(waits);
}

/** Whether a thrown variable goes to a handler and no further, so that it is no message. */
function isCaughtHere({ at }: Step): boolean {
  if (!isBpel(at, 'throw')) return false;
  const fault = at.qualifiedAttribute('faultName');
  const handler = guardsOf(at)
    .flatMap(catchesOf)
    .find((each) => !each.attribute('faultName') || sameQName(each.qualifiedAttribute('faultName'), fault));
  return handler?.attribute('faultName') !== undefined && elementsIn(handler, 'rethrow').length === 0;
}
