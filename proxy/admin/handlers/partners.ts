import { FIRST_LEVEL } from '../../../common/levels.js';
import { maskAddresses } from '../../../common/masking.js';
import { paceOf } from '../../../coordinator/breakers.js';
import type { Breaker, Call } from '../../../coordinator/model.js';
import {
  changesPause,
  describeUnchanged,
  isPartnerPaused,
  isPaused,
  knownPartners,
  unknownPartner,
} from '../../../coordinator/pauses.js';
import type { StateView } from '../../../coordinator/state.js';
import type { Changed, Partners, PartnerView, Status } from '../views.js';
import { earlierResult, perform, refused, type Context, type Handlers } from './context.js';

function pausesNewPartners({ group: { paused } }: StateView): boolean {
  return paused !== undefined && 'allBut' in paused;
}

function viewOf(state: StateView, partner: string): PartnerView {
  const { openCalls, group } = state;
  const count = (...states: Call['state'][]) =>
    states.reduce((sum, each) => sum + openCalls.count({ partner, state: each }), 0);
  const paused = isPartnerPaused(state, partner);
  const callsPaused = paused ? openCalls.countWhere({ partner }, (placed) => isPaused(state, placed)) : 0;
  const troubles = (group.breakers ?? []).filter((breaker) => breaker.partner === partner).flatMap(troubleOf);
  const worst = troubles.find(({ kind }) => kind !== 'detour') ?? troubles[0];
  const oldestAt = openCalls.oldestMadeAt(partner);
  return {
    ...{ name: partner, state: paused ? 'paused' : (worst?.kind ?? 'active'), paused },
    units: unitsCalling(state, partner),
    ...paceOf(state, partner),
    callsWaiting: count('ready'),
    callsInFlight: count('sending', 'verifying'),
    // The log's time stands still while nothing is logged.
    oldestCallAgeMs: oldestAt === undefined ? undefined : Math.max(Date.now(), group.clock) - oldestAt,
    callsPaused,
    callsUnderWay: count('ready', 'sending', 'verifying') - callsPaused,
    callsStuck: count('doubt', 'held'),
    troubles,
  };
}

function troubleOf(breaker: Breaker): PartnerView['troubles'] {
  const { outage, detour, trouble, host, since, failures, reason, probeAt, failedFrom } = breaker;
  const facts = { host: host || undefined, failures, reason: maskAddresses(reason), nextProbeAt: probeAt, failedFrom };
  if (outage) return [{ kind: trouble === 'unauthorized' ? trouble : 'down', since, ...facts }];
  return detour ? [{ kind: 'detour', since: detour.since, calledBy: detour.via, ...facts }] : [];
}

function listPartners(state: StateView): Partners {
  const partners = knownPartners(state).map((partner) => viewOf(state, partner));
  return { partners, newPartnersPaused: pausesNewPartners(state) };
}

function unitsCalling(state: StateView, partner: string): string[] {
  const callers = [...state.versions.values()].filter(
    (version) => version.state !== 'rejected' && version.manifest.partners.some(({ name }) => name === partner),
  );
  return [...new Set(callers.map(({ manifest }) => manifest.unit))].sort();
}

export function partnerStatusOf(state: StateView): Pick<Status, 'partners' | 'pausedPartners' | 'callsPaused'> {
  const { partners } = listPartners(state);
  const paused = partners.filter((partner) => partner.paused);
  return {
    partners,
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
