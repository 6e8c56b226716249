import { instrument } from './instrument/index.js';
import type { UnitOptions } from './options.js';
import { runPipeline, type Transformation } from './pipeline.js';
import type { Report } from './report.js';

export type { Bundle, Files, Manifest, ProcessClass } from '../common/manifest.js';
export type { Reason } from './analysis/reason.js';
export { writeBundle } from './bundle.js';
export { formatFinding, type Finding, type Note, type Severity } from './findings.js';
export type { EndpointFile } from './options.js';
export type { OutsideDocument } from './options.js';
export type { ProcessReport } from './report.js';
export type { Report, Transformation, UnitOptions };

/**
 * Rewrites the unit in a folder for replication, in memory. It never writes a file or opens a connection, the same files
 * give the same bytes, and whatever is wrong with them is a finding rather than an exception.
 */
export function transformUnit(directory: string, options: UnitOptions = {}): Transformation {
  return runPipeline(directory, instrument, options);
}

/** What `transformUnit` would say, without the bundle. */
export function checkUnit(directory: string, options: UnitOptions = {}): Report {
  const { unit, ok, processes, findings, differences } = transformUnit(directory, options);
  return { unit, ok, processes, findings, differences };
}
