import type { Transport as UnitTransport } from '../common/manifest.js';
import type { PartnerAuth, PartnerHeaders, PartnerTls } from './credential-settings.js';
import { partnerOf, partnerSettings, routeOf, settingsLayersOf } from './delivery.js';
import type { Call, Instance } from './model.js';
import type { ProxySettings } from './settings.js';
import type { StateView } from './state.js';

/** A unit holds its proxy's password, and settings name a file for it. */
export type HttpProxy = ProxySettings & { password?: string };

/** Where the sender finds a partner's credentials. */
export interface CredentialSources {
  auth?: PartnerAuth;
  headers?: PartnerHeaders;
  tls?: PartnerTls;
  /** Patterns of the addresses that they are meant for. */
  validAt: string[];
}

/** How a call travels to its partner. */
export type Transport = Omit<UnitTransport, 'proxy'> & { proxy?: HttpProxy; credentials?: CredentialSources };

/** The operation's settings come first, then the partner's, then what the unit says, then the group's. */
export function transportOf(state: StateView, instance: Instance, call: Call): Transport {
  if (routeOf(state, instance, call) !== undefined) return {};
  const { settings } = state.group;
  const ofUnit = partnerOf(state, instance, call)?.transport;
  const { ofOperation, ofPartner } = settingsLayersOf(settings, call);
  const proxy = ofOperation?.proxy ?? ofPartner?.proxy ?? ofUnit?.proxy ?? settings.delivery.proxy;
  // An operator who gives a slow partner more time must not be overruled by the unit.
  const hasOwnTimeout = (ofOperation?.timeoutMs ?? ofPartner?.timeoutMs) !== undefined;
  const credentials = credentialSourcesOf(state, instance, call);
  return { ...ofUnit, proxy: proxy || undefined, credentials, ...(hasOwnTimeout && { silenceTimeoutMs: undefined }) };
}

/** They are meant for the hosts that an administrator named: the partner's endpoints, or else the unit's address. */
function credentialSourcesOf(state: StateView, instance: Instance, call: Call): CredentialSources | undefined {
  const { auth, headers, tls, endpoints } = partnerSettings(state.group.settings, call.partner) ?? {};
  if (!auth && !headers && !tls) return undefined;
  const addresses = endpoints?.map(({ address }) => address) ?? [partnerOf(state, instance, call)?.address ?? ''];
  const origins = addresses.flatMap((address) => URL.parse(address)?.origin ?? []);
  return { auth, headers, tls, validAt: [...origins, ...(auth?.alsoSendTo ?? [])] };
}
