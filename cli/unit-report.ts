import { statSync } from 'node:fs';
import { join } from 'node:path';
import { formatFinding, locatedIn } from '../transformer/findings.js';
import type { ProcessReport, Report } from '../transformer/report.js';
import { wrongCall } from './exit.js';

export function requireFolder(path: string): void {
  if (!isFolder(path)) throw wrongCall(`${path} is not a folder. A unit is the folder that holds deploy.xml.`);
}

/** Files are named from the working directory, so that an editor or a terminal can open them. */
export function describeReport(directory: string, { processes, findings, differences }: Report): string {
  return [
    ...processes.flatMap((process) => describeProcess(directory, process)),
    ...[...findings, ...differences].map((finding) => formatFinding(locatedIn(directory, finding))),
  ].join('\n');
}

function describeProcess(directory: string, process: ProcessReport): string[] {
  const lighter = process.runsAs && process.runsAs !== process.class ? ` (runs as ${process.runsAs})` : '';
  const file = join(directory, process.file);
  const reasons = process.reasons.map(({ line, text }) => `  ${file}${line ? `:${line}` : ''}: ${text}`);
  return [`${process.name}: ${process.class}${lighter}`, ...reasons];
}

function isFolder(path: string): boolean {
  try {
    return statSync(path).isDirectory();
  } catch {
    return false;
  }
}
