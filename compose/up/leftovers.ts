import { readFileSync } from 'node:fs';
import { sep } from 'node:path';
import { z } from 'zod';
import type { StateFolder } from './state-folder.js';

const CHILDREN_FILE = 'children.json';

export function recordChildren(state: StateFolder, pids: number[]): void {
  state.writeJson(CHILDREN_FILE, pids);
}

/**
 * A child notices by itself that its launcher was killed, unless it is paused. Such a one would keep its ports.
 * A pid may have been given to another program since, so only one whose command names this folder is killed.
 */
export function killLeftovers(state: StateFolder): void {
  for (const pid of recordedChildren(state)) {
    try {
      const command = readFileSync(`/proc/${pid}/cmdline`, 'utf8');
      if (pid !== process.pid && command.includes(state.root + sep)) process.kill(pid, 'SIGKILL');
    } catch {
      // It is gone, or this system has no /proc. If it still holds a port, the port check says so.
    }
  }
}

function recordedChildren(state: StateFolder): number[] {
  try {
    return z.array(z.int().positive()).parse(JSON.parse(readFileSync(state.path(CHILDREN_FILE), 'utf8')));
  } catch {
    return [];
  }
}
