/** Which partners an operator has paused, and which calls wait for that reason. */
import type { PlacedCall } from './calls.js';
import { REPLY_PARTNER, routeOf } from './delivery.js';
import type { Paused } from './model.js';
import type { StateView } from './state.js';

export function isPartnerPaused({ group: { paused } }: StateView, partner: string): boolean {
  if (!paused) return false;
  return 'allBut' in paused ? !paused.allBut.includes(partner) : paused.only.includes(partner);
}

/** Whether a call's next attempt or query must wait. One under way goes on, as does one that stays in the group. */
export function isPaused(state: StateView, { instance, call }: PlacedCall): boolean {
  if (call.state !== 'ready' && call.state !== 'verifying') return false;
  return isPartnerPaused(state, call.partner) && routeOf(state, instance, call) === undefined;
}

export function namesIn(paused: Paused | undefined): string[] {
  if (!paused) return [];
  return 'allBut' in paused ? paused.allBut : paused.only;
}

/** Sorted. A partner stays known while a pause names it, so that it can be resumed after its unit has gone. */
export function knownPartners({ versions, group }: StateView): string[] {
  const deployed = [...versions.values()]
    .filter(({ state }) => state !== 'rejected')
    .flatMap(({ manifest }) => manifest.partners.map(({ name }) => name));
  return [
    ...new Set([...deployed, ...Object.keys(group.settings.partners), ...namesIn(group.paused), REPLY_PARTNER]),
  ].sort();
}

/** Why a name cannot be paused or resumed, if it cannot. */
export function unknownPartner(state: StateView, partner: string | undefined): string | undefined {
  const known = knownPartners(state);
  if (partner === undefined || known.includes(partner)) return undefined;
  return `no unit or setting names a partner ${partner}. The group knows ${known.join(', ')}`;
}

/** What is paused once one partner, or with no name every partner, has been paused or resumed. */
export function pausedAfter(
  paused: Paused | undefined,
  partner: string | undefined,
  pause: boolean,
): Paused | undefined {
  if (partner === undefined) return pause ? { allBut: [] } : undefined;
  const others = namesIn(paused).filter((name) => name !== partner);
  const withIt = [...others, partner].sort();
  if (paused && 'allBut' in paused) return { allBut: pause ? others : withIt };
  const only = pause ? withIt : others;
  return only.length > 0 ? { only } : undefined;
}

export function changesPause(state: StateView, partner: string | undefined, pause: boolean): boolean {
  if (partner !== undefined) return isPartnerPaused(state, partner) !== pause;
  const { paused } = state.group;
  return pause ? !paused || 'only' in paused || paused.allBut.length > 0 : paused !== undefined;
}

export function describeUnchanged(partner: string | undefined, pause: boolean): string {
  if (partner === undefined) return pause ? 'All partners are paused already' : 'No partner is paused';
  return `The partner ${partner} is ${pause ? 'paused already' : 'not paused'}`;
}
