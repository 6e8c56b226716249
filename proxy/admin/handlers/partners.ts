import { FIRST_LEVEL } from '../../../common/levels.js';
import {
  changesPause,
  describeUnchanged,
  isPartnerPaused,
  isPaused,
  knownPartners,
  unknownPartner,
} from '../../../coordinator/pauses.js';
import type { StateView } from '../../../coordinator/state.js';
import type { Changed, Partners, Status } from '../views.js';
import { earlierResult, perform, refused, type Context, type Handlers } from './context.js';

function pausesNewPartners({ group: { paused } }: StateView): boolean {
  return paused !== undefined && 'allBut' in paused;
}

function listPartners(state: StateView): Partners {
  const { openCalls } = state;
  const partners = knownPartners(state).map((partner) => {
    const paused = isPartnerPaused(state, partner);
    const callsPaused = paused ? openCalls.countWhere({ partner }, (placed) => isPaused(state, placed)) : 0;
    const callsStuck = openCalls.count({ partner, state: 'doubt' }) + openCalls.count({ partner, state: 'held' });
    const callsUnderWay = openCalls.count({ partner }) - callsPaused - callsStuck;
    return { name: partner, paused, units: unitsCalling(state, partner), callsPaused, callsUnderWay, callsStuck };
  });
  return { partners, newPartnersPaused: pausesNewPartners(state) };
}

function unitsCalling(state: StateView, partner: string): string[] {
  const callers = [...state.versions.values()].filter(
    (version) => version.state !== 'rejected' && version.manifest.partners.some(({ name }) => name === partner),
  );
  return [...new Set(callers.map(({ manifest }) => manifest.unit))].sort();
}

export function pauseStatusOf(state: StateView): Pick<Status, 'pausedPartners' | 'callsPaused'> {
  const paused = state.group.paused ? listPartners(state).partners.filter((partner) => partner.paused) : [];
  return {
    pausedPartners: paused.map(({ name }) => name),
    callsPaused: paused.reduce((sum, { callsPaused }) => sum + callsPaused, 0),
  };
}

function setting(pause: boolean) {
  return async (context: Context, { partner, dryRun }: { partner?: string; dryRun: boolean }): Promise<Changed> => {
    const { state } = context.replica;
    if (!pause && state.level === FIRST_LEVEL) {
      const refusal = unknownPartner(state, partner);
      if (refusal) throw refused(refusal);
      return { applied: false, summary: describeUnchanged(partner, pause) };
    }
    // What seems to change nothing is logged all the same, since this replica may not have read the latest change.
    const isNews = earlierResult(context) !== undefined || changesPause(state, partner, pause);
    const changed = await perform(context, { kind: pause ? 'pausePartners' : 'resumePartners', partner }, dryRun);
    return { ...changed, applied: changed.applied && isNews };
  };
}

export const partnerHandlers = {
  partners: ({ replica }) => listPartners(replica.state),
  pausePartner: setting(true),
  resumePartner: setting(false),
  pauseAllPartners: setting(true),
  resumeAllPartners: setting(false),
} satisfies Partial<Handlers>;
