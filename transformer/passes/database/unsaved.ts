/**
 * With a database, ODE keeps each variable's tree for the length of a transaction, and saves it whenever the variable is
 * written. Three things alter that tree without saving it, so they show until the next commit and are then gone, unless a
 * write has saved them. In memory, every read is a fresh copy, and none of them shows.
 */
import type { XmlElement } from '../../../common/xml/index.js';
import { declaredName, holdsText, typeOf } from '../../bpel/declarations.js';
import { expressionsIn, isExpression, languageOf } from '../../bpel/expressions.js';
import { copy } from '../../bpel/statements.js';
import { contains, describe, elementsIn, isBpel } from '../../bpel/tree.js';
import { isSymbol, tokenize } from '../../bpel/xpath.js';
import type { Findings } from '../../findings.js';
import { BPEL, XQUERY } from '../../namespaces.js';
import type { Process } from '../../unit/model.js';
import { dropHeaders, REPLACING, type Edits } from './edits.js';
import type { Surroundings } from './round-trips.js';
import { Sharing } from './sharing.js';
import { needs, reachable, waits, type Step } from './steps.js';
import type { Threads } from './threads.js';
import { givesText, isWholeMessage, variablesOf, type Variable } from './uses.js';

/** For each variable, the steps after which it holds more than was saved. */
export type Unsaved = Map<Variable, Step[]>;

export function imitateUnsavedChanges(
  process: Process,
  { steps, threads, edits }: Surroundings,
  findings: Findings,
): Unsaved {
  const sharing = new Sharing(steps, edits);
  const changes = new UnsavedChanges(threads, edits, findings, sharing, process.root);
  for (const step of steps) {
    if (step.kind === 'send' && !isBpel(step.at, 'throw') && step.reads.every((each) => hasParts(process, each)))
      changes.afterSending(step);
    if (step.kind === 'copy') changes.atCopy(step);
    if (step.kind === 'arrival' && isBpel(step.at, 'catch')) changes.atCatch(step, steps);
  }
  sharing.maintainFlags(threads);
  return changes.unsaved;
}

class UnsavedChanges {
  readonly unsaved: Unsaved = new Map();
  readonly #threads: Threads;
  readonly #edits: Edits;
  readonly #findings: Findings;
  readonly #sharing: Sharing;
  readonly #writesOut: boolean;

  constructor(threads: Threads, edits: Edits, findings: Findings, sharing: Sharing, process: XmlElement) {
    this.#writesOut = writesOut(process);
    this.#threads = threads;
    this.#edits = edits;
    this.#findings = findings;
    this.#sharing = sharing;
  }

  /** Sending a message takes the headers out of its tree. */
  afterSending(step: Step): void {
    for (const sent of step.reads) {
      if (
        this.#threads.usersOf(sent).some((other) => other.kind === 'send' && this.#threads.overlap(step, other, sent))
      ) {
        if (this.#mayHaveHeaders(sent)) this.#reportParallelSends(step, sent);
      }
      if (waits(step.at) || !this.#mayHaveHeaders(sent)) continue;
      const partners = this.#sharing.partnersAt(step, sent).filter((each) => this.#showsIn(step, each, seesHeaders));
      if ((partners.length === 0 && !this.#showsIn(step, sent, seesHeaders)) || !this.#alters(step, sent)) continue;
      this.#edits.after(step, dropHeaders(declaredName(sent)));
      this.#passOn(step, sent, partners);
    }
  }

  /** A write into a tree shows in every variable that shares it. */
  atCopy(step: Step): void {
    this.#declareOnSource(step);
    this.#reportAbsentHeader(step);
    const { changes } = step;
    if (!changes) return;
    this.#passOn(
      step,
      changes,
      this.#sharing.partnersAt(step, changes).filter((each) => this.#showsIn(step, each, needs)),
    );
  }

  /** A catch gets the very tree that was thrown. */
  atCatch(arrival: Step, steps: Step[]): void {
    const scope = arrival.at.parent?.parent ?? arrival.at;
    const thrown = steps.flatMap(({ at, reads }) => (isBpel(at, 'throw') && contains(scope, at) ? reads : []));
    const [caught] = arrival.replaces;
    for (const step of steps.filter(({ at, changes }) => changes && contains(arrival.at, at))) {
      const others =
        step.changes === caught ? thrown : thrown.some((each) => each === step.changes) ? arrival.replaces : [];
      for (const other of others) if (this.#showsIn(step, other, needs)) this.#reportSharing(step, other);
    }
  }

  #passOn(step: Step, changed: Variable, partners: Variable[]): void {
    for (const partner of partners.filter((each) => this.#alters(step, each))) {
      this.#edits.after(step, ...this.#sharing.passOn(changed, partner));
    }
  }

  /**
   * A copy from an expression first declares all namespaces in scope on its source. A later copy by a query shows that, in
   * the prefixes that the text of its source can still use, and so does writing the source out as text.
   */
  #declareOnSource(step: Step): void {
    const from = step.at.element(BPEL, 'from');
    const [source] = from && isPath(from) ? variablesOf(from) : [];
    if (!from || !source || holdsText(source)) return;
    if (!this.#writesOut && !this.#threads.usersOf(source).some((each) => copiesByQuery(each, source))) return;
    if (step.changes !== source && !this.#showsIn(step, source, needs)) return;
    if (!this.#threads.mayWrite(step, source) || this.#threads.isShared(source)) return;
    const [same, target] = [from.clone(), from.clone()];
    same.text = `(${from.ownText.trim()})[self::*]`;
    target.local = 'to';
    this.#edits.before(step, copy(same, target, REPLACING));
    if (step.changes !== source) this.#alters(step, source);
  }

  #showsIn(step: Step, variable: Variable, sees: (step: Step, variable: Variable) => boolean): boolean {
    const sameTransaction = reachable(
      [step],
      'next',
      (each) => each.kind === 'commit' || each.replaces.includes(variable),
    );
    return [...sameTransaction].some((each) => sees(each, variable));
  }

  /** Notes that a step alters a variable. False when that cannot be imitated, because of other threads. */
  #alters(step: Step, variable: Variable): boolean {
    if (this.#threads.isShared(variable) || !this.#threads.mayWrite(step, variable)) {
      this.#reportSharing(step, variable);
      return false;
    }
    this.unsaved.set(variable, [...(this.unsaved.get(variable) ?? []), step]);
    return true;
  }

  #mayHaveHeaders(variable: Variable): boolean {
    return this.#threads.usersOf(variable).some((step) => {
      const to = step.at.element(BPEL, 'to');
      const isGiven =
        step.replaces.includes(variable) || (step.changes === variable && to?.attribute('header') !== undefined);
      return isGiven || this.#sharing.partnersAt(step, variable).length > 0;
    });
  }

  /** Reading a header that is not there leaves an empty one in the tree, on which ODE breaks when it sends the message. */
  #reportAbsentHeader(step: Step): void {
    const header = step.at.element(BPEL, 'from')?.attribute('header');
    const [source] = step.reads;
    const sends = (each: Step, variable: Variable): boolean => each.kind === 'send' && each.reads.includes(variable);
    if (!header || !source || !this.#threads.usersOf(source).some((each) => sends(each, source))) return;
    if (step.changes === source || !this.#showsIn(step, source, seesHeaders)) return;
    this.#findings.note({
      code: 'absent-header',
      at: step.at,
      message: `if "${declaredName(source)}" has no header "${header}", plain ODE fails when it sends that variable; here it is sent`,
      remedy: 'Nothing.',
    });
  }

  #reportSharing({ at }: Step, variable: Variable): void {
    this.#findings.note({
      code: 'unsaved-change',
      at,
      message: `in plain ODE, ${describe(at)} may also alter "${declaredName(variable)}" until the process next waits; here it does not`,
      remedy:
        'Nothing, unless the process relies on that. It follows from a thrown variable, or from one that threads share.',
    });
  }

  #reportParallelSends({ at }: Step, variable: Variable): void {
    this.#findings.note({
      code: 'headers-in-parallel',
      at,
      message: `of the calls that send "${declaredName(variable)}" side by side, plain ODE gives its headers to one; here all get them`,
      remedy: 'Nothing, unless a partner must not get them. Then copy the parts into a variable of its own.',
    });
  }
}

function hasParts({ definitions }: Process, variable: Variable): boolean {
  const { messageType } = typeOf(variable);
  return messageType !== undefined && definitions.message(messageType, variable).parts.length > 0;
}

function seesHeaders(step: Step, variable: Variable): boolean {
  if (step.changes === variable) return true;
  const from = step.kind === 'copy' ? step.at.element(BPEL, 'from') : undefined;
  const takesHeaders = step.kind === 'send' || isWholeMessage(from) || from?.attribute('header') !== undefined;
  return takesHeaders && step.reads.includes(variable);
}

function copiesByQuery({ kind, at, reads }: Step, variable: Variable): boolean {
  const from = kind === 'copy' && reads.includes(variable) ? at.element(BPEL, 'from') : undefined;
  return from !== undefined && (elementsIn(from, 'query').length > 0 || from.attribute('property') !== undefined);
}

/** A node can reach such a function through any variable. */
function writesOut(process: XmlElement): boolean {
  const isWriter = ({ value }: { value: string }): boolean => /:(dom-to-string|domToString)$/.test(value);
  return expressionsIn(process).some(({ ownText }) => tokenize(ownText).some(isWriter));
}

/** A path below one variable, which can be the target of a copy too. */
function isPath(from: XmlElement): boolean {
  if (!isExpression(from) || languageOf(from) === XQUERY || givesText(from)) return false;
  const [first, ...rest] = tokenize(from.ownText);
  let depth = 0;
  const isStep = rest.every((token, index) => {
    if (isSymbol(token, '[')) depth++;
    if (isSymbol(token, ']')) return --depth >= 0;
    if (depth > 0) return token.kind !== 'variable' || token.value !== first?.value;
    return isSymbol(token, '/', '//', '*', ':') || (token.kind === 'name' && isSymbol(rest[index - 1], '/', '//', ':'));
  });
  return first?.kind === 'variable' && rest.length > 0 && isStep;
}
