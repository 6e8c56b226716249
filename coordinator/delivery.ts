import { digestOf, uuidOf } from '../common/digest.js';
import type { Partner } from '../common/manifest.js';
import { writesAuthorization } from './credential-settings.js';
import { innerRouteOf, type InnerRoute } from './inner-calls.js';
import type { Call, Instance } from './model.js';
import type { Delivery, Settings, Verification } from './settings.js';
import type { StateView } from './state.js';

/** The partner name under which replies go to the addresses that clients name. */
export const REPLY_PARTNER = 'ReplyTo';

const DEFAULT_TIMEOUT_MS = 60_000;
/** ODE's `mex.timeout`, which alone limits a call that skips HTTP. */
const DEFAULT_PEER_TIMEOUT_MS = 120_000;
const DEFAULT_RETRY = { firstDelayMs: 100, maxDelayMs: 10_000 };
/** A call that never left can do no harm, so it outlasts an outage of hours. One that did is given up sooner. */
const DEFAULT_ATTEMPTS = { inAll: 1000, reached: 10 };

/** How one call is sent, with every default filled in. */
export interface CallDelivery {
  policy: NonNullable<Delivery['policy']>;
  verify?: Verification;
  timeoutMs: number;
  attempts: { inAll: number; reached: number };
  firstDelayMs: number;
  maxDelayMs: number;
  /** `processFault`: the process asked for the engine's own failure fault. */
  onFailure: 'hold' | 'fault' | 'processFault';
}

export function partnerOf(state: StateView, instance: Instance, call: Pick<Call, 'partner'>): Partner | undefined {
  return state.versions.get(instance.version)?.manifest.partners.find(({ name }) => name === call.partner);
}

function own<T>(record: Record<string, T> | undefined, key: string): T | undefined {
  return record && Object.hasOwn(record, key) ? record[key] : undefined;
}

export function partnerSettings(settings: Settings, partner: string): Settings['partners'][string] | undefined {
  const found = own(settings.partners, partner);
  if (!found?.gateways) return found;
  return { ...found, policy: found.policy ?? 'idempotent', endpoints: found.gateways.map((address) => ({ address })) };
}

export function settingsLayersOf(settings: Settings, call: Call): { ofOperation?: Delivery; ofPartner?: Delivery } {
  const ofPartner = partnerSettings(settings, call.partner);
  return { ofOperation: own(ofPartner?.operations, call.operation), ofPartner };
}

/** The operation's settings come first, then the partner's, then what the unit says, then the group's. */
export function deliveryOf(state: StateView, instance: Instance, call: Call): CallDelivery {
  const { settings } = state.group;
  const { ofOperation, ofPartner } = settingsLayersOf(settings, call);
  const handling = call.onFailure?.fault ? call.onFailure : undefined;
  const partner = partnerOf(state, instance, call);
  const route = routeOf(state, instance, call);
  const isPeer = route?.way === 'process';
  const ofUnit: Delivery = {
    timeoutMs: (isPeer ? partner?.peerToPeer : partner)?.timeoutMs,
    retry: handling && { attempts: handling.retries + 1, firstDelayMs: handling.delayMs, maxDelayMs: handling.delayMs },
  };
  const layers = [ofOperation, ofPartner, ofUnit, settings.delivery];
  const first = <T>(pick: (layer: Delivery) => T | undefined): T | undefined =>
    layers.map((layer) => layer && pick(layer)).find((value) => value !== undefined);

  const attempts = first((layer) => layer.retry?.attempts) ?? (call.reliable && DEFAULT_ATTEMPTS.inAll);
  return {
    policy: route?.target ? 'idempotent' : (first((layer) => layer.policy) ?? 'unsafe'),
    verify: first((layer) => layer.verify),
    timeoutMs: first((layer) => layer.timeoutMs) ?? (isPeer ? DEFAULT_PEER_TIMEOUT_MS : DEFAULT_TIMEOUT_MS),
    attempts: attempts === undefined ? DEFAULT_ATTEMPTS : { inAll: attempts, reached: attempts },
    firstDelayMs: first((layer) => layer.retry?.firstDelayMs) ?? DEFAULT_RETRY.firstDelayMs,
    maxDelayMs: first((layer) => layer.retry?.maxDelayMs) ?? DEFAULT_RETRY.maxDelayMs,
    onFailure: handling ? 'processFault' : (first((layer) => layer.onFailure) ?? 'hold'),
  };
}

/** The group's own service that a call goes to, if it does. */
export function routeOf(state: StateView, instance: Instance, call: Call): InnerRoute | undefined {
  const isRebound = partnerSettings(state.group.settings, call.partner)?.endpoints !== undefined;
  return innerRouteOf(state, instance, call, { partner: partnerOf(state, instance, call), isRebound });
}

/** A UUID that is the same for every attempt of a call, and differs from that of any other call of any group. */
export function messageIdOf(state: StateView, instance: Instance, call: Call): string {
  return uuidOf(`${instance.nonce ?? state.group.nonce}/${instance.number}/${call.call}`);
}

/** Doubles with each failure. The jitter comes from the call's id, so that every replica finds the same time. */
export function backoffMs(delivery: CallDelivery, failures: number, seed: string): number {
  const fullMs = Math.min(delivery.maxDelayMs, delivery.firstDelayMs * 2 ** Math.min(failures - 1, 30));
  const jitter = Number.parseInt(digestOf(`${seed}/${failures}`).slice(0, 4), 16) / 0xffff;
  return Math.round(fullMs * (0.75 + jitter / 2));
}

/** Why these settings cannot work, if they cannot. */
export function deliveryProblem(settings: Settings): string | undefined {
  const lacksQuery = (...layers: Delivery[]) =>
    layers.find((layer) => layer.policy)?.policy === 'verifiable' && !layers.some((layer) => layer.verify);
  const problem = (key: string) => `${key} is verifiable, and needs "verify" to say how`;
  if (lacksQuery(settings.delivery)) return problem('delivery');
  for (const [name, partner] of Object.entries(settings.partners)) {
    if (partner.gateways && partner.endpoints) return `partners.${name} has both gateways and endpoints: keep one`;
    if (
      writesAuthorization(partner.auth) &&
      Object.keys(partner.headers ?? {}).some((key) => /^authorization$/i.test(key))
    )
      return `partners.${name} has Authorization from both auth and headers: keep one`;
    if (lacksQuery(partner, settings.delivery)) return problem(`partners.${name}`);
    for (const [operation, delivery] of Object.entries(partner.operations ?? {})) {
      if (lacksQuery(delivery, partner, settings.delivery)) return problem(`partners.${name}.operations.${operation}`);
    }
  }
  return undefined;
}
