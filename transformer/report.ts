import type { ProcessClass } from '../common/manifest.js';
import type { Analysis } from './analysis/classify.js';
import { because, type Reason } from './analysis/reason.js';
import type { Finding, Note } from './findings.js';
import { distinct } from './manifest/values.js';
import type { Process } from './unit/model.js';

export interface Report {
  unit: string;
  /** Whether the unit can be replicated: it has no findings, or only warnings. */
  ok: boolean;
  /** Empty when the unit could not be read. */
  processes: ProcessReport[];
  findings: Finding[];
  /** Where the unit can behave otherwise than on plain ODE. */
  differences: Note[];
}

export interface ProcessReport {
  name: string;
  file: string;
  /** Of the process as it was written. */
  class: ProcessClass | 'unsafe';
  /** Of what the engines run. It is lighter than `class` when chaining has decided every race. */
  runsAs?: ProcessClass;
  /** Why it has its class. For an unsafe process the findings say. */
  reasons: Reason[];
}

export function reportOn(
  process: Process,
  outcome: { analysis: Analysis; chained: Reason[] } | undefined,
): ProcessReport {
  const identity = { name: process.name.local, file: process.file };
  if (!outcome) return { ...identity, class: 'unsafe', reasons: [] };
  const { analysis, chained } = outcome;
  const decided = chained.map(({ line, text }) => ({ line, text: `${text}; the branches are chained, as none waits` }));
  const reasons = distinct([...decided, ...analysis.reasons], JSON.stringify);
  if (reasons.length === 0)
    reasons.push(because(process.root, 'it takes one message, sets no timer, and nothing races'));
  return { ...identity, class: chained.length > 0 ? 'racing' : analysis.class, runsAs: analysis.class, reasons };
}
