import type { XmlElement } from '../common/xml/index.js';
import { classify, type Analysis } from './analysis/classify.js';
import { findDifferences, findInnerCalls } from './analysis/differences.js';
import type { Reason } from './analysis/reason.js';
import { findUnsafe } from './analysis/unsafe.js';
import { findUnsavableWaits } from './analysis/unsavable.js';
import { findWarnings } from './analysis/warnings.js';
import { recordOrigins } from './bpel/origins.js';
import { elementsIn, isBpel } from './bpel/tree.js';
import { refuse, type Findings } from './findings.js';
import { servicesOf } from './manifest/services.js';
import { chainForks } from './passes/chain.js';
import { takeOverCompensation } from './passes/compensation/index.js';
import { imitateDatabase } from './passes/database/index.js';
import { expandInlineHandlers } from './passes/inline-handlers.js';
import { keepLinkStatusInVariables } from './passes/link-status.js';
import { nameScopes } from './passes/name-scopes.js';
import { replaceFailingActivities } from './passes/stand-ins.js';
import { restoreFaultNames } from './passes/upgrade/fault-names.js';
import { reportOn, type ProcessReport } from './report.js';
import type { Process, Unit } from './unit/model.js';

export interface PreparedProcess {
  process: Process;
  report: ProcessReport;
  /** Absent when the process is refused. */
  analysis?: Analysis;
}

/** Sorts a process into its class, and rewrites it as BPEL that any plain engine runs the same way every time. */
export function prepareProcess(unit: Unit, process: Process, findings: Findings): PreparedProcess {
  for (const problem of findWarnings(process.root)) findings.add('warning', problem);
  const outcome = findings.attempt(() => {
    const [first, ...more] = findUnsafe(unit, process);
    for (const problem of more) findings.add('unsafe', problem);
    if (first) refuse(first, 'unsafe');
    // Refuses the aliases by which no gateway could route.
    servicesOf(process);
    for (const problem of [...findDifferences(process), ...findInnerCalls(unit, process)]) findings.note(problem);
    return rewrite(unit, process, findings);
  });
  return { process, report: reportOn(process, outcome), analysis: outcome?.analysis };
}

function rewrite(unit: Unit, process: Process, findings: Findings): { analysis: Analysis; chained: Reason[] } {
  const { root } = process;
  recordOrigins(root);
  expandInlineHandlers(root);
  replaceFailingActivities(unit, process, findings);
  takeOverCompensation(root);
  const chained = chainForks(process);
  const analysis = classify(process);
  for (const problem of findUnsavableWaits(process, analysis)) findings.note(problem);
  imitateDatabase(process, findings);

  // These change no behaviour, but add throws and catches that the analysis would take for races.
  const isOutermost = (flow: XmlElement): boolean => !flow.ancestors().some((each) => isBpel(each, 'flow'));
  elementsIn(root, 'flow').filter(isOutermost).forEach(keepLinkStatusInVariables);
  restoreFaultNames(root, process.dialect);
  nameScopes(root);
  return { analysis, chained };
}
