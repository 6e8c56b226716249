import type { Findings } from '../../findings.js';
import type { Process } from '../../unit/model.js';
import { Edits } from './edits.js';
import { uncoverVariables } from './hiding.js';
import { readVariablesOnce } from './identity.js';
import { addRoundTrips } from './round-trips.js';
import { stepsOf } from './steps.js';
import { Threads } from './threads.js';
import { imitateUnsavedChanges } from './unsaved.js';

/** Has a process in ODE's in-memory mode handle its data as it does with ODE's database. It adds no wait and no race. */
export function imitateDatabase(process: Process, findings: Findings): void {
  uncoverVariables(process.root);
  const steps = stepsOf(process);
  const threads = new Threads(process.root, steps);
  const edits = new Edits(process.root);
  const surroundings = { steps, threads, edits };
  const unsaved = imitateUnsavedChanges(process, surroundings, findings);
  for (const variable of threads.variables) {
    addRoundTrips(variable, unsaved.get(variable) ?? [], surroundings);
  }
  edits.apply();
  readVariablesOnce(process.root, findings);
}
