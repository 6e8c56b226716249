/** Where a call goes as far as limits and breakers are concerned, and what a breaker says to those who send. */
import type { PlacedCall } from './calls.js';
import { deliveryOf, partnerOf, partnerSettings, routeOf } from './delivery.js';
import type { Breaker } from './model.js';
import type { StateView } from './state.js';

const DEFAULT_MAX_CALLS_IN_FLIGHT = 32;
/** At the first level no setting could raise a limit, so it is that of the first release. */
const FIRST_LEVEL_CALLS_IN_FLIGHT = 2000;
const DEFAULT_BREAKER = { failures: 5, maxDelayMs: 5000 };
const MAX_ATTEMPTS_OF_IMPATIENT_CALL = 10;
const MAX_HOST_CHARACTERS = 300;

/** Processes and clients can direct one partner's calls to many hosts, which fail apart from each other. */
export interface Destination {
  partner: string;
  /** A URL's origin. Empty when the settings name the partner's endpoints, which stand in for each other. */
  host: string;
}

export interface Pace {
  maxCallsInFlight: number;
  maxCallsPerSecond?: number;
}

/** Nothing for a call that stays in the group. */
export function destinationOf(state: StateView, { instance, call }: PlacedCall): Destination | undefined {
  if (routeOf(state, instance, call) !== undefined) return undefined;
  const { partner } = call;
  const bound = partnerOf(state, instance, call)?.address;
  const address = call.replyTo?.to.address ?? call.address ?? bound;
  if (address === bound && partnerSettings(state.group.settings, partner)?.endpoints) return { partner, host: '' };
  return { partner, host: URL.parse(address ?? '')?.origin.slice(0, MAX_HOST_CHARACTERS) ?? '' };
}

export function breakerOf({ group }: StateView, { partner, host }: Destination): Breaker | undefined {
  return group.breakers?.find((breaker) => breaker.partner === partner && breaker.host === host);
}

export function paceOf(state: StateView, partner: string): Pace {
  const { settings } = state.group;
  const [own, shared] = [partnerSettings(settings, partner), settings.delivery];
  const byDefault = state.level >= 2 ? DEFAULT_MAX_CALLS_IN_FLIGHT : FIRST_LEVEL_CALLS_IN_FLIGHT;
  return {
    maxCallsInFlight: own?.maxCallsInFlight ?? shared.maxCallsInFlight ?? byDefault,
    maxCallsPerSecond: own?.maxCallsPerSecond ?? shared.maxCallsPerSecond,
  };
}

/** A breaker that is turned off never opens. It still notes which replicas cannot reach the partner. */
export function breakerSettingsOf({ group: { settings } }: StateView, partner: string): typeof DEFAULT_BREAKER {
  const [own, shared] = [partnerSettings(settings, partner)?.breaker, settings.delivery.breaker];
  if ((own ?? shared) === false) return { ...DEFAULT_BREAKER, failures: Infinity };
  const { failures, maxDelayMs } = { ...shared, ...own };
  return { failures: failures ?? DEFAULT_BREAKER.failures, maxDelayMs: maxDelayMs ?? DEFAULT_BREAKER.maxDelayMs };
}

/** Its process wants to hear of a failure after a few tries, as it would from its engine. No breaker holds it back. */
export function isImpatient(state: StateView, { instance, call }: PlacedCall): boolean {
  const { onFailure, attempts } = deliveryOf(state, instance, call);
  return onFailure !== 'hold' && attempts.inAll <= MAX_ATTEMPTS_OF_IMPATIENT_CALL;
}

/** Whether the breaker of the call's destination is open. */
export function isInOutage(state: StateView, placed: PlacedCall): boolean {
  const destination = state.group.breakers && destinationOf(state, placed);
  const breaker = destination && breakerOf(state, destination);
  return breaker?.outage !== undefined;
}

export function nameOf({ partner, host }: Destination): string {
  return host === '' ? partner : `${partner} at ${host}`;
}
