import type { Partner } from '../../common/manifest.js';
import { formatQName } from '../../common/xml/index.js';
import type { Endpoint, Unit } from '../unit/model.js';
import { bodyElementOf } from '../wsdl/ports.js';
import { distinct, optionalQName, timeoutOf } from './values.js';

export function partnersOf(unit: Unit): Partner[] {
  const endpoints = unit.processes.flatMap((process) => [...process.invokes.values()]);
  return distinct(endpoints, ({ name }) => name).map(partnerOf);
}

function partnerOf(endpoint: Endpoint): Partner {
  const { port } = endpoint;
  return {
    name: endpoint.name,
    qualifiedName: formatQName(port.service),
    binding: port.binding.kind,
    address: endpoint.settings.get('address') ?? port.address,
    wsdl: port.file,
    timeoutMs: timeoutOf(endpoint),
    operations: port.binding.operations.map(({ operation, soapAction, input, output }) => ({
      name: operation.name,
      soapAction,
      oneWay: operation.output === undefined,
      element: optionalQName(bodyElementOf(input)),
      replyElement: optionalQName(bodyElementOf(output)),
      faults: operation.faults.map(({ name, message }) => ({
        name: name.local,
        element: optionalQName(message.parts[0]?.element),
      })),
    })),
  };
}
