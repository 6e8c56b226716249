import { existsSync, readFileSync, statSync } from 'node:fs';

const STACK_FRAME = /^\s+(at |\.\.\. \d+ more)/;

/** The offset at which a log's next line will stand. */
export function endOf(logFile: string): number {
  return statSync(logFile, { throwIfNoEntry: false })?.size ?? 0;
}

/** The lines that a person wants of a log, from an offset on: no blank ones and no stack frames. */
export function linesFrom(logFile: string, offset: number): string[] {
  if (!existsSync(logFile)) return [];
  const lines = readFileSync(logFile).subarray(offset).toString().split('\n');
  return lines.filter((line) => line.trim() !== '' && !STACK_FRAME.test(line));
}
