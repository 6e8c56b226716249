import { spawn } from 'node:child_process';
import { createInterface } from 'node:readline';
import { LockstepError } from '../common/errors.js';

const KEPT_LINES = 20;

export interface Tool {
  program: string;
  /** What to say when the program is not installed. */
  missing: string;
}

export interface ToolOptions {
  cwd?: string;
  signal?: AbortSignal | undefined;
  onLine?: (line: string) => void;
}

/** Runs a program to its end. A failure carries its last words. */
export function runTool(tool: Tool, args: string[], { cwd, signal, onLine }: ToolOptions = {}): Promise<void> {
  return new Promise((resolve, reject) => {
    const child = spawn(tool.program, args, { cwd, signal, stdio: ['ignore', 'pipe', 'pipe'] });
    let lastLines: string[] = [];
    for (const input of [child.stdout, child.stderr]) {
      createInterface({ input }).on('line', (line) => {
        lastLines = [...lastLines.slice(1 - KEPT_LINES), line];
        onLine?.(line);
      });
    }
    child.on('error', (error: NodeJS.ErrnoException) => {
      reject(error.code === 'ENOENT' ? new LockstepError('missing-tool', tool.missing) : error);
    });
    child.on('close', (code) => {
      if (code === 0) resolve();
      else reject(new LockstepError('tool-failed', `${tool.program} failed:\n${lastLines.join('\n')}`));
    });
  });
}
