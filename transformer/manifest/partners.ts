import type { Partner } from '../../common/manifest.js';
import { formatQName } from '../../common/xml/index.js';
import type { Endpoint, Unit } from '../unit/model.js';
import { bodyElementOf } from '../wsdl/ports.js';
import { isPeerToPeer, partnerLayoutOf } from './layouts.js';
import { transportOf } from './transport.js';
import { distinct, optionalQName, timeoutOf } from './values.js';

/** ODE's defaults for `http.socket.timeout` and `mex.timeout`. */
const DEFAULT_SILENCE_MS = 60_000;
const DEFAULT_EXCHANGE_MS = 120_000;

export function partnersOf(unit: Unit): Partner[] {
  const endpoints = unit.processes.flatMap((process) => [...process.invokes.values()]);
  // Partner links of one port may differ in `usePeer2Peer`.
  const peers = new Set(endpoints.filter(isPeerToPeer).map(({ name }) => name));
  return distinct(endpoints, ({ name }) => name).map((endpoint) => partnerOf(endpoint, peers.has(endpoint.name)));
}

function partnerOf(endpoint: Endpoint, isPeer: boolean): Partner {
  const { port, settings } = endpoint;
  const transport = transportOf(endpoint);
  const peerSettings = new Map([['mex.timeout', settings.get('p2p.mex.timeout') ?? settings.get('mex.timeout') ?? '']]);
  return {
    name: endpoint.name,
    qualifiedName: formatQName(port.service),
    binding: port.binding.kind,
    address: endpoint.settings.get('address') ?? port.address,
    wsdlAddress: settings.has('address') ? port.address : undefined,
    peerToPeer: isPeer ? { timeoutMs: timeoutOf({ ...endpoint, settings: peerSettings }) } : undefined,
    wsdl: port.file,
    timeoutMs: timeoutOf(endpoint) ?? timeToOutlast(transport?.silenceTimeoutMs),
    transport,
    operations: port.binding.operations.map(({ operation, source, soapAction, input, output }) => ({
      name: operation.name,
      soapAction,
      oneWay: operation.output === undefined,
      element: optionalQName(bodyElementOf(input)),
      replyElement: optionalQName(bodyElementOf(output)),
      replyParts: output?.wrapper && output.bodyParts.map(({ name }) => name),
      faults: operation.faults.map(({ name, message }) => ({
        name: name.local,
        element: optionalQName(message.parts[0]?.element),
      })),
      layout: isPeer ? partnerLayoutOf({ operation, source, soapAction, input, output }) : undefined,
    })),
  };
}

/** A unit that allows a long silence needs attempts that last as long. */
function timeToOutlast(silenceMs = DEFAULT_SILENCE_MS): number | undefined {
  return silenceMs === 0 || silenceMs > DEFAULT_SILENCE_MS ? Math.max(silenceMs, DEFAULT_EXCHANGE_MS) : undefined;
}
