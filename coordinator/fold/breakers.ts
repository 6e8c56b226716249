/**
 * Follows how attempts at each destination end, so that all replicas know alike which partners are down, and which
 * replicas cannot reach one. A breaker only advises those who send: no guarantee rests on it.
 */
import { isDeepStrictEqual } from 'node:util';
import { breakerOf, breakerSettingsOf, nameOf, type Destination } from '../breakers.js';
import { needsOperator } from '../calls.js';
import { partnerSettings } from '../delivery.js';
import type { Failure } from '../entries.js';
import type { Attempt, Breaker, Call } from '../model.js';
import type { Settings } from '../settings.js';
import type { State } from '../state.js';

const MAX_BREAKERS = 200;
/** Failures that lie further apart than this are not "in a row". */
const FORGET_MS = 600_000;
/** After so many failures in a row, the next attempt is another replica's. */
const FAILURES_BEFORE_HANDOVER = 2;
const FIRST_DELAY_MS = 250;
/** A probe that leaves its call to an operator is dear, so the wait after it may grow this many times as long. */
const DEAR_PROBE_FACTOR = 12;

/** Nothing for a failure that concerns its own call alone. */
export function troubleOf({ credentials, trouble }: Failure): Breaker['trouble'] | undefined {
  return credentials === 'rejected' ? 'unauthorized' : trouble;
}

/** An attempt has failed, and the call has taken the state that follows from that. */
export function noteFailure(state: State, where: Destination, call: Call, attempt: Attempt, failure: Failure): void {
  const trouble = troubleOf(failure);
  if (!trouble) return failure.kind === 'badAnswer' ? noteAnswer(state, where, attempt) : undefined;
  const endpoints = where.host === '' ? partnerSettings(state.group.settings, where.partner)?.endpoints : undefined;
  const hasUntriedEndpoint = call.state === 'ready' && call.failures < (endpoints?.length ?? 1);
  if (hasUntriedEndpoint && !breakerOf(state, where)?.outage) return;

  const now = state.group.clock;
  const breaker = breakerToCountIn(state, where);
  const isOnTheWay = trouble === 'unreachable' || trouble === 'silent';
  Object.assign(breaker, { trouble, reason: failure.reason, failedAt: now });
  if (isOnTheWay && continuesDetour(state, breaker, attempt)) return;
  if (breaker.failures++ === 0) breaker.since = now;
  if (isOnTheWay && breaker.failures >= FAILURES_BEFORE_HANDOVER) {
    breaker.failedFrom = [...breaker.failedFrom.filter((id) => id !== attempt.by && state.member(id)), attempt.by];
    delete breaker.detour;
  }

  const { failures, maxDelayMs } = breakerSettingsOf(state, where.partner);
  if (breaker.outage) {
    if (call.state === 'done') breaker.outage.faults += 1;
    if (attempt.startedAt < breaker.probeAt) return;
    breaker.outage.probes += 1;
    breaker.probeAt = now + delayMs(breaker.outage.probes, maxDelayMs * (needsOperator(call) ? DEAR_PROBE_FACTOR : 1));
  } else if (breaker.failures >= failures) open(state, breaker, now + delayMs(0, maxDelayMs));
}

/** The partner has answered an attempt, even if the process cannot take the answer. */
export function noteAnswer(state: State, where: Destination, { by }: Attempt): void {
  const breaker = breakerOf(state, where);
  if (!breaker) return;
  const { clock: now, epoch } = state.group;
  const { outage, detour, failedFrom } = breaker;
  if (outage) reportEnd(state, breaker, outage.faults);
  if (by !== epoch.leader && failedFrom.length > 0 && !failedFrom.includes(by)) {
    if (!detour || outage) breaker.probeAt = now;
    breaker.detour = { since: now, trials: 0, ...detour, via: by };
    breaker.failures = 0;
    return void delete breaker.outage;
  }
  if (detour?.trials) {
    const message = `${by} calls the partner ${nameOf(where)}, and its detour has ended.`;
    state.report({ severity: 'info', type: 'partnerDetourEnded', replica: by, message });
  }
  keepOnly(state, (other) => other !== breaker);
}

/** An operator may have mended something, so the partner is probed at once. */
export function probeNow(state: State, partner: string | undefined): void {
  const isMeant = (breaker: Breaker) => partner === undefined || breaker.partner === partner;
  for (const breaker of state.group.breakers ?? []) if (isMeant(breaker)) breaker.probeAt = state.group.clock;
}

/** As `probeNow`, and a partner that is on a detour goes back to the leader. */
export function retryAfresh(state: State, partner: string | undefined): void {
  probeNow(state, partner);
  keepOnly(state, (breaker) => breaker.outage !== undefined || (partner ?? breaker.partner) !== breaker.partner);
}

/** What was learnt under other settings, such as other endpoints or credentials, no longer holds. */
export function forgetChangedPartners(state: State, before: Settings, after: Settings): void {
  const termsOf = (settings: Settings, partner: string) => [settings.delivery, partnerSettings(settings, partner)];
  // Through JSON, since a key that is present but undefined does not survive the store.
  const plain = (value: unknown): unknown => JSON.parse(JSON.stringify(value));
  keepOnly(state, ({ partner }) => isDeepStrictEqual(plain(termsOf(before, partner)), plain(termsOf(after, partner))));
}

function breakerToCountIn(state: State, where: Destination): Breaker {
  const now = state.group.clock;
  const known = breakerOf(state, where);
  if (known && (known.outage ?? known.detour ?? now - known.failedAt < FORGET_MS)) return known;
  const breaker: Breaker = {
    ...{ partner: where.partner, host: where.host, trouble: 'unreachable', reason: '' },
    ...{ failures: 0, since: now, failedAt: now, failedFrom: [], probeAt: now },
  };
  const others = (state.group.breakers ?? []).filter((other) => other !== known);
  state.group.breakers = [...others.sort((a, b) => a.failedAt - b.failedAt).slice(1 - MAX_BREAKERS), breaker];
  return breaker;
}

/** While another replica gets through, the failure of one that could not before says nothing about the partner. */
function continuesDetour(state: State, breaker: Breaker, { by, startedAt }: Attempt): boolean {
  const { detour, failedFrom, partner } = breaker;
  if (!detour || breaker.outage || !failedFrom.includes(by)) return false;
  if (startedAt < breaker.probeAt) return startedAt < detour.since;
  if (detour.trials++ === 0) {
    const message = `${by} cannot reach the partner ${nameOf(breaker)}, so ${detour.via} calls it: ${breaker.reason}.`;
    state.report({ severity: 'warning', type: 'partnerDetour', replica: by, message });
  }
  const { maxDelayMs } = breakerSettingsOf(state, partner);
  breaker.probeAt = state.group.clock + delayMs(detour.trials, maxDelayMs * DEAR_PROBE_FACTOR);
  return true;
}

function open(state: State, breaker: Breaker, probeAt: number): void {
  Object.assign(breaker, { outage: { probes: 0, faults: 0 }, probeAt });
  const [type, what] =
    breaker.trouble === 'unauthorized'
      ? ['partnerUnauthorized', 'refuses the credentials']
      : ['partnerDown', 'is down'];
  const message =
    `The partner ${nameOf(breaker)} ${what}: ${breaker.failures} attempts in a row failed, the last because ` +
    `${breaker.reason}. Its calls wait until a probe succeeds: ${waitingFor(state, breaker)} so far.`;
  state.report({ severity: 'error', type, message });
}

function reportEnd(state: State, breaker: Breaker, faults: number): void {
  const seconds = Math.round((state.group.clock - breaker.since) / 1000);
  const message =
    `The partner ${nameOf(breaker)} answers again, after ${seconds} s and ${breaker.failures} failed attempts. ` +
    `Calls that waited: ${waitingFor(state, breaker)}.${faults > 0 ? ` Calls that raised a fault: ${faults}.` : ''}`;
  state.report({ severity: 'info', type: 'partnerBack', message });
}

function waitingFor(state: State, { partner }: Destination): number {
  return state.openCalls.count({ partner, state: 'ready' }) + state.openCalls.count({ partner, state: 'sending' });
}

function delayMs(failedProbes: number, maxMs: number): number {
  return Math.min(maxMs, FIRST_DELAY_MS * 2 ** Math.min(failedProbes, 30));
}

function keepOnly({ group }: State, isKept: (breaker: Breaker) => boolean): void {
  const kept = group.breakers?.filter(isKept) ?? [];
  if (kept.length > 0) group.breakers = kept;
  else delete group.breakers;
}
