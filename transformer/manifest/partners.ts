import type { Partner } from '../../common/manifest.js';
import { formatQName } from '../../common/xml/index.js';
import type { Endpoint, Unit } from '../unit/model.js';
import { bodyElementOf } from '../wsdl/ports.js';
import { transportOf } from './transport.js';
import { distinct, optionalQName, timeoutOf } from './values.js';

/** ODE's defaults for `http.socket.timeout` and `mex.timeout`. */
const DEFAULT_SILENCE_MS = 60_000;
const DEFAULT_EXCHANGE_MS = 120_000;

export function partnersOf(unit: Unit): Partner[] {
  const endpoints = unit.processes.flatMap((process) => [...process.invokes.values()]);
  return distinct(endpoints, ({ name }) => name).map(partnerOf);
}

function partnerOf(endpoint: Endpoint): Partner {
  const { port } = endpoint;
  const transport = transportOf(endpoint);
  return {
    name: endpoint.name,
    qualifiedName: formatQName(port.service),
    binding: port.binding.kind,
    address: endpoint.settings.get('address') ?? port.address,
    wsdl: port.file,
    timeoutMs: timeoutOf(endpoint) ?? timeToOutlast(transport?.silenceTimeoutMs),
    transport,
    operations: port.binding.operations.map(({ operation, soapAction, input, output }) => ({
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
    })),
  };
}

/** A unit that allows a long silence needs attempts that last as long. */
function timeToOutlast(silenceMs = DEFAULT_SILENCE_MS): number | undefined {
  return silenceMs === 0 || silenceMs > DEFAULT_SILENCE_MS ? Math.max(silenceMs, DEFAULT_EXCHANGE_MS) : undefined;
}
