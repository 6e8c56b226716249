import { needOf } from '../../common/levels.js';
import { changeSchema, type Change, type ChangeOf } from '../entries.js';
import type { State } from '../state.js';
import type { Plan } from './plan.js';

/**
 * The writer checks that every member can run the level, since the state does not record members' releases.
 * Once the entry is in the log, its format has stopped every older sidecar, so the fold never refuses it.
 */
export function planUpgrade(state: State, { level }: ChangeOf<'upgrade'>): Plan {
  if (level <= state.level) return { summary: `The group is at level ${state.level} already`, apply: () => undefined };
  return {
    summary: `The group moves from level ${state.level} to level ${level}, and no sidecar can go back to an older release`,
    apply: () => raiseLevel(state, level),
  };
}

export function raiseLevel(state: State, level: number): void {
  if (level <= state.level) return;
  if (state.level < 2 && state.group.nextInstance > 1) state.group.unindexedBefore = state.group.nextInstance;
  state.group.level = level;
  state.notify({ kind: 'group' });
}

/** Refuses a change that holds anything of a level which the group has not reached. */
export function refusalByLevel(state: State, change: Change): Plan | undefined {
  const need = change.kind === 'upgrade' ? undefined : needOf(changeSchema, change);
  if (!need || need.level <= state.level) return undefined;
  const refusal = `${nameOf(change, need.path)} needs level ${need.level}, and the group is at level ${state.level}`;
  return { refusal, needsLevel: need.level };
}

function nameOf(change: Change, path: string[]): string {
  if (change.kind === 'deploy') return `the unit ${change.manifest.unit}, as this release transforms it,`;
  if (change.kind === 'purge') return 'a purge';
  if (change.kind === 'suspendInstance') return 'suspending an instance';
  if (change.kind === 'fireTimer') return 'firing a timer';
  if (change.kind === 'dropRequest') return 'dropping a message';
  if (change.kind === 'pausePartners') return 'pausing a partner';
  if (path[0] === 'settings') return `the setting ${path.slice(1).join('.')}`;
  return path[0] === 'kind' ? `the change ${change.kind}` : `${path.join('.')} in the change ${change.kind}`;
}
