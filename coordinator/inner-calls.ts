/** Which calls stay inside the group, and how deeply they nest. The group drops repeats by id, so none is in doubt. */
import type { Partner, ProvidedService } from '../common/manifest.js';
import { serviceNamesIn, serviceUrl } from '../common/service-paths.js';
import type { Call, Instance, UnitVersion } from './model.js';
import type { StateView } from './state.js';

const DEFAULT_MAX_CALL_DEPTH = 100;

export interface InnerRoute {
  /**
   * `process`: the message goes as it is, as in ODE's peer-to-peer call. `gateway`: it goes as its binding says, where ODE
   * would send it over HTTP to its own address.
   */
  way: 'process' | 'gateway';
  /** The service's name. For the way `gateway`, all that follows the path of services in the address. */
  target: string;
}

/** What the settings and the unit say of a call's partner. */
export interface Callee {
  partner?: Partner;
  /** Whether an operator has given it addresses, which take the place of the unit's choice. */
  isRebound: boolean;
}

/** The address of an inner attempt. It is no URL, so no process, client or setting can name it. */
export function innerAddress({ way, target }: InnerRoute): string {
  return `${way}:${target}`;
}

export function routeAt(address: string): InnerRoute | undefined {
  const way = (['process', 'gateway'] as const).find((each) => address.startsWith(`${each}:`));
  return way && { way, target: address.slice(way.length + 1) };
}

export function isOfFirstFormat(state: StateView, { version }: Instance): boolean {
  return (state.versions.get(version)?.manifest.format ?? 1) === 1;
}

export function innerRouteOf(state: StateView, instance: Instance, call: Call, callee: Callee): InnerRoute | undefined {
  if (isOfFirstFormat(state, instance)) return firstFormatRoute(state, call, callee);
  if (call.replyTo || call.reliable) return undefined;
  // A call that may have arrived stays on its side, since the other would not know it for a repeat.
  const tried = call.attempts.findLast(({ address }) => address !== '');
  if (tried && (call.reached > 0 || call.state === 'sending')) return routeAt(tried.address);

  const { partner, isRebound } = callee;
  const peer = partner && call.asPeer && !isRebound ? peerOf(state, partner, call.operation) : undefined;
  if (peer) return { way: 'process', target: peer.name };
  const address = call.address ?? partner?.address;
  if (address === undefined || (isRebound && address === partner?.address)) return undefined;
  const target = pathAtGateway(state, address) ?? pathAtFormerEngine(state, address);
  return target === undefined ? undefined : { way: 'gateway', target };
}

/** The first release went by the service's name, unless the process had chosen another address. */
function firstFormatRoute(state: StateView, { address }: Call, { partner, isRebound }: Callee): InnerRoute | undefined {
  const isBound = partner && !isRebound && (address === undefined || address === partner.address);
  const target =
    (address === undefined ? undefined : pathAtGateway(state, address)) ??
    (isBound ? state.serviceNamed(partner.qualifiedName) : undefined);
  return target === undefined ? undefined : { way: 'gateway', target };
}

/**
 * ODE goes by the service's qualified name alone, whatever the port and the address. An undeployed version starts no
 * instance, but its open instances still take their callbacks.
 */
function peerOf(state: StateView, partner: Partner, operationName: string): ProvidedService | undefined {
  const operationOf = ({ operations }: ProvidedService) => operations.find(({ name }) => name === operationName);
  const candidates = versionsInUse(state).flatMap(({ state: stage, manifest }) =>
    manifest.services.filter(
      (service) =>
        service.qualifiedName === partner.qualifiedName &&
        (stage === 'active' || operationOf(service)?.starts === false),
    ),
  );
  const takers = candidates.filter(operationOf);
  return (
    takers.find(({ address }) => address === (partner.wsdlAddress ?? partner.address)) ?? takers[0] ?? candidates[0]
  );
}

/** Active versions first, and then the newest. */
function versionsInUse(state: StateView): UnitVersion[] {
  return [...state.versions.values()]
    .filter((version) => version.state === 'active' || state.openInstancesOf.has(version.manifest.version))
    .sort((a, b) => Number(b.state === 'active') - Number(a.state === 'active') || b.staging - a.staging);
}

/** A restored instance that calls its group's old gateway means its own group, and not whatever runs there now. */
function pathAtGateway(state: StateView, address: string): string | undefined {
  const { settings, members, formerGateways = [] } = state.group;
  const current = pathAt([settings.publicUrl, ...members.map((member) => member.addresses?.gateway)], address);
  if (current !== undefined) return current;
  const former = pathAt(formerGateways, address);
  return former !== undefined && namesOwnService(state, former) ? former : undefined;
}

function namesOwnService(state: StateView, path: string): boolean {
  const names = serviceNamesIn(path.replace(/\?.*/s, '')).map(({ name }) => name);
  return versionsInUse(state).some(({ manifest }) => manifest.services.some(({ name }) => names.includes(name)));
}

function pathAt(gateways: (string | undefined)[], address: string): string | undefined {
  const prefix = gateways
    .flatMap((gateway) => (gateway === undefined ? [] : serviceUrl(gateway, '')))
    .find((candidate) => address.startsWith(candidate));
  return prefix && address.slice(prefix.length);
}

/** The addresses of provided services tell where the engine stood that the group has replaced. */
function pathAtFormerEngine(state: StateView, address: string): string | undefined {
  const services = versionsInUse(state).flatMap(({ manifest }) => manifest.services);
  const called = withOneLoopback(address);
  const prefix = services
    .flatMap(({ address: own = '', name }) => (own.includes(name) ? own.slice(0, own.lastIndexOf(name)) : []))
    .map(withOneLoopback)
    .find((candidate) => called.startsWith(candidate));
  if (prefix === undefined) return undefined;
  const path = called.slice(prefix.length);
  return namesOwnService(state, path) ? path : undefined;
}

function withOneLoopback(address: string): string {
  return address.replace(/^(https?:\/\/)localhost(?=[:/])/i, (_, scheme: string) => `${scheme}127.0.0.1`);
}

/**
 * How many inner calls lead to this one, itself included. A process that waits and then starts its own successor does
 * not nest, so a one-way call after a timer or a further request counts from the start.
 */
export function depthOf({ inputs }: Instance, call: Call): number {
  return inputs.callerDepth > 0 && call.oneWay && inputs.hasWaited ? 1 : inputs.callerDepth + 1;
}

export function maxCallDepthOf(state: StateView): number {
  return state.group.settings.maxCallDepth ?? DEFAULT_MAX_CALL_DEPTH;
}
