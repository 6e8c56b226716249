import { isAbsolute, join } from 'node:path';
import { messageOf } from '../common/errors.js';
import type { XmlDocument, XmlElement } from '../common/xml/index.js';

/** An `error` is a unit that cannot be read or run, `unsafe` one that replicas could not agree on. Both refuse it. */
export type Severity = 'error' | 'unsafe' | 'warning';

export interface Place {
  /** Relative to the unit, or absolute for a file that was given beside it. */
  file: string;
  /** Absent when the finding is about a file as a whole. */
  line?: number;
}

export interface Finding extends Place {
  severity: Severity;
  /** Stable, for scripts. */
  code: string;
  message: string;
  remedy: string;
}

/** A place where a group behaves otherwise than plain ODE by design. It refuses nothing, even under `--strict`. */
export interface Note extends Omit<Finding, 'severity'> {
  severity: 'note';
}

export interface Problem {
  code: string;
  at: XmlElement | Place;
  message: string;
  remedy: string;
}

export class Refusal extends Error {
  constructor(
    readonly problem: Problem,
    readonly severity: Severity,
  ) {
    super(problem.message);
  }
}

/** Gives up on the work in hand. The nearest `Findings.attempt` turns the problem into a finding. */
export function refuse(problem: Problem, severity: 'error' | 'unsafe' = 'error'): never {
  throw new Refusal(problem, severity);
}

/** The line that the user wrote: an element that a pass built has that of the nearest one that was read. */
export function lineOf(element: XmlElement): number | undefined {
  return element.line || [...element.descendants(), ...element.ancestors()].find((each) => each.line > 0)?.line;
}

export class Findings {
  readonly #documents: ReadonlyMap<string, XmlDocument>;
  readonly #found = new Map<string, Finding>();
  readonly #notes = new Map<string, Note>();

  constructor(documents: ReadonlyMap<string, XmlDocument>) {
    this.#documents = documents;
  }

  add(severity: Severity, { code, at, message, remedy }: Problem): void {
    const finding = { severity, code, ...('file' in at ? at : this.#placeOf(at)), message, remedy };
    this.#found.set(JSON.stringify(finding), finding);
  }

  note({ code, at, message, remedy }: Problem): void {
    const note = { severity: 'note', code, ...('file' in at ? at : this.#placeOf(at)), message, remedy } as const;
    this.#notes.set(JSON.stringify(note), note);
  }

  /** Undefined when the work was refused. */
  attempt<T>(work: () => T): T | undefined {
    try {
      return work();
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      this.add(error.severity, error.problem);
      return undefined;
    }
  }

  /** Like `attempt`, but a fault in the transformer itself is a finding too, so that one unit cannot stop a batch. */
  survive<T>(work: () => T): T | undefined {
    try {
      return this.attempt(work);
    } catch (error) {
      const message = `the transformer failed on this unit: ${messageOf(error)}`;
      const remedy = 'This is a bug in Lockstep. Please report it, with the unit if you can.';
      this.add('error', { code: 'internal-error', at: { file: '.' }, message, remedy });
      return undefined;
    }
  }

  has(...severities: Severity[]): boolean {
    return [...this.#found.values()].some(({ severity }) => severities.includes(severity));
  }

  /** By file and line. */
  list(): Finding[] {
    return [...this.#found.values()].sort(byPlace);
  }

  notes(): Note[] {
    return [...this.#notes.values()].sort(byPlace);
  }

  #placeOf(element: XmlElement): Place {
    const root = element.ancestors().at(-1) ?? element;
    const file = [...this.#documents].find(([, document]) => document.root === root)?.[0];
    return { file: file ?? '.', line: lineOf(element) };
  }
}

function byPlace(one: Place, other: Place): number {
  return one.file === other.file ? (one.line ?? 0) - (other.line ?? 0) : one.file < other.file ? -1 : 1;
}

/** The finding with its file named as the unit's folder is, so that an editor or a terminal can open it. */
export function locatedIn<F extends Place>(directory: string, finding: F): F {
  return isAbsolute(finding.file) ? finding : { ...finding, file: join(directory, finding.file) };
}

/** `file:line: severity: message`, then the remedy on a line of its own. */
export function formatFinding({ file, line, severity, message, remedy }: Finding | Note): string {
  return `${file}${line === undefined ? '' : `:${line}`}: ${severity}: ${message}\n  ${remedy}`;
}
