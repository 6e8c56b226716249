import type { Transport as UnitTransport } from '../common/manifest.js';
import { partnerOf, routeOf, settingsLayersOf } from './delivery.js';
import type { Call, Instance } from './model.js';
import type { ProxySettings } from './settings.js';
import type { StateView } from './state.js';

/** A unit holds its proxy's password, and settings name a file for it. */
export type HttpProxy = ProxySettings & { password?: string };

/** How a call travels to its partner. */
export type Transport = Omit<UnitTransport, 'proxy'> & { proxy?: HttpProxy };

/** The operation's settings come first, then the partner's, then what the unit says, then the group's. */
export function transportOf(state: StateView, instance: Instance, call: Call): Transport {
  if (routeOf(state, instance, call) !== undefined) return {};
  const { settings } = state.group;
  const ofUnit = partnerOf(state, instance, call)?.transport;
  const { ofOperation, ofPartner } = settingsLayersOf(settings, call);
  const proxy = ofOperation?.proxy ?? ofPartner?.proxy ?? ofUnit?.proxy ?? settings.delivery.proxy;
  // An operator who gives a slow partner more time must not be overruled by the unit.
  const hasOwnTimeout = (ofOperation?.timeoutMs ?? ofPartner?.timeoutMs) !== undefined;
  return { ...ofUnit, proxy: proxy || undefined, ...(hasOwnTimeout && { silenceTimeoutMs: undefined }) };
}
