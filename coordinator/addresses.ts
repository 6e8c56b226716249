import { serviceUrl } from '../common/service-paths.js';
import type { PlacedCall } from './calls.js';
import { partnerOf, partnerSettings, routeOf } from './delivery.js';
import type { Failure } from './entries.js';
import { innerAddress, isOfFirstFormat } from './inner-calls.js';
import type { Labels } from './settings.js';
import type { StateView } from './state.js';

const UNBINDABLE: Failure = {
  kind: 'refused',
  reason:
    'its binding cannot carry the message: a part that it puts in a header is not set as one, or a header is text',
};

export function hasLabels(labels: Labels | undefined, wanted: Labels | undefined): boolean {
  return Object.entries(wanted ?? {}).every(([name, value]) => labels?.[name] === value);
}

export function showLabels(labels: Labels | undefined): string {
  return Object.entries(labels ?? {})
    .map(([name, value]) => `${name}=${value}`)
    .join(', ');
}

/** Where the next attempt of a call goes, or why it can go nowhere. `turn` picks among several endpoints. */
export function addressOf(
  state: StateView,
  { instance, call }: PlacedCall,
  ownGateway: string,
  turn = call.failures,
): string | Failure {
  const route = routeOf(state, instance, call);
  if (call.asPeer?.isUnbindable && route?.way !== 'process') return UNBINDABLE;
  if (route) return isOfFirstFormat(state, instance) ? serviceUrl(ownGateway, route.target) : innerAddress(route);
  const bound = partnerOf(state, instance, call)?.address;
  if (call.address !== undefined && call.address !== bound) {
    return isAllowed(state, call.address) ? call.address : notAllowed(call.address);
  }
  const settings = partnerSettings(state.group.settings, call.partner);
  const endpoints = settings?.endpoints ?? (bound === undefined ? [] : [{ address: bound, labels: {} }]);
  const fitting = endpoints.filter(({ labels }) => hasLabels(labels, settings?.callTo));
  const reason = settings?.callTo
    ? `no endpoint has ${showLabels(settings.callTo)}, which partners.${call.partner}.callTo asks for`
    : `the partner ${call.partner} has no address`;
  const address = fitting[turn % fitting.length]?.address;
  if (address === undefined) return { kind: 'refused', reason };
  return settings?.gateways ? atGateway(address, bound) : address;
}

/** A gateway given with no path changes only the host and port of the unit's address. */
function atGateway(gateway: string, bound = ''): string {
  const [base, original] = [URL.parse(gateway), URL.parse(bound)];
  return base?.pathname === '/' && original ? base.origin + original.pathname + original.search : gateway;
}

export function notAllowed(address: string): Failure {
  const origin = URL.parse(address)?.origin ?? 'an address that is no URL';
  return { kind: 'refused', reason: `${origin.slice(0, 200)} is not in allowedAddresses` };
}

/** Whether a process or a client may direct a call here. The sidecars' admin and peer ports are never allowed. */
export function isAllowed(state: StateView, address: string): boolean {
  const url = URL.parse(address);
  if (!url || !['http:', 'https:'].includes(url.protocol)) return false;
  const { members, settings } = state.group;
  const own = members.flatMap(({ addresses }) => addresses ?? []);
  if (own.flatMap(({ admin, peer }) => [admin, `http://${peer}`]).some((closed) => isSameSocket(url, closed)))
    return false;
  const known = [
    ...own.map(({ gateway }) => gateway),
    ...(settings.publicUrl === undefined ? [] : [settings.publicUrl]),
    ...Object.values(settings.partners).flatMap(({ endpoints = [] }) => endpoints.map((endpoint) => endpoint.address)),
    ...Object.values(settings.partners).flatMap(({ gateways = [] }) => gateways),
    ...[...state.versions.values()].flatMap(({ manifest }) => manifest.partners.map((partner) => partner.address)),
  ];
  return (
    settings.allowedAddresses.some((pattern) => fitsPattern(url, pattern)) ||
    known.some((each) => URL.parse(each)?.origin === url.origin)
  );
}

function isSameSocket(url: URL, address: string): boolean {
  const other = URL.parse(address);
  const host = ({ hostname }: URL) => (hostname === 'localhost' ? '127.0.0.1' : hostname);
  return other !== null && other.port === url.port && host(other) === host(url);
}

/** A pattern is `*`, or a URL whose host may begin with `*.` and whose port may be `*`. Its path is a prefix. */
export function fitsPattern(url: URL, pattern: string): boolean {
  if (pattern === '*') return true;
  const [anySubdomain, anyPort] = [pattern.includes('://*.'), /:\*(\/|$)/.test(pattern)];
  const base = URL.parse(pattern.replace('://*.', '://').replace(/:\*(\/|$)/, '$1'));
  if (base?.protocol !== url.protocol || (!anyPort && base.port !== url.port)) return false;
  const hostFits = anySubdomain ? url.hostname.endsWith(`.${base.hostname}`) : url.hostname === base.hostname;
  const folder = base.pathname.endsWith('/') ? base.pathname : `${base.pathname}/`;
  return hostFits && (url.pathname === base.pathname || url.pathname.startsWith(folder));
}
