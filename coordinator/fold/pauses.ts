import type { ChangeOf } from '../entries.js';
import type { Paused } from '../model.js';
import { changesPause, describeUnchanged, pausedAfter, unknownPartner } from '../pauses.js';
import type { State } from '../state.js';
import { retryAfresh } from './breakers.js';
import type { Plan } from './plan.js';

export function planPause(state: State, { kind, partner }: ChangeOf<'pausePartners' | 'resumePartners'>): Plan {
  const pause = kind === 'pausePartners';
  const refusal = unknownPartner(state, partner);
  if (refusal) return { refusal };
  const retry = () => (pause ? undefined : retryAfresh(state, partner));
  if (!changesPause(state, partner, pause)) return { summary: describeUnchanged(partner, pause), apply: retry };
  const subject = partner === undefined ? 'all partners' : `the partner ${partner}`;
  return {
    summary: `Calls to ${subject} ${pause ? 'are paused: they wait until resumed' : 'are resumed'}`,
    apply() {
      retry();
      setPaused(state, pausedAfter(state.group.paused, partner, pause));
    },
  };
}

/** Also covers the partners of units that are deployed later. The group must be at level 2 or above. */
export function pauseAllPartners(state: State): void {
  setPaused(state, { allBut: [] });
}

function setPaused(state: State, paused: Paused | undefined): void {
  // A key that is present but undefined would be stored differently from one that never was.
  if (paused) state.group.paused = paused;
  else delete state.group.paused;
  state.notify({ kind: 'group' });
}
