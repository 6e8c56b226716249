import { qualifiedKeyName, type ProvidedOperation, type ProvidedService } from '../../common/manifest.js';
import { formatQName, type XmlElement } from '../../common/xml/index.js';
import { correlationsOf, createsInstance, keyNameOf, propertiesOf, receiversIn, waiterOf } from '../bpel/messaging.js';
import { WSDL } from '../namespaces.js';
import type { Process } from '../unit/model.js';
import type { BoundOperation } from '../wsdl/model.js';
import { bodyElementOf } from '../wsdl/ports.js';
import { envelopeAlias } from './aliases.js';
import { providedLayoutOf } from './layouts.js';
import { distinct, optionalQName, timeoutOf } from './values.js';
import { wireFormOf } from './wire-form.js';

export function servicesOf(process: Process): ProvidedService[] {
  const services = distinct([...process.provides.values()], ({ name }) => name).map((endpoint) => ({
    name: endpoint.name,
    qualifiedName: formatQName(endpoint.port.service),
    process: process.name.local,
    address: endpoint.port.address,
    wsdl: endpoint.port.file,
    timeoutMs: timeoutOf(endpoint),
    operations: endpoint.port.binding.operations.filter(takesRequests).map((bound) => ({
      ...operationOf(process, endpoint.name, bound),
      ...wireFormOf(endpoint.port.binding.portType, bound),
      layout: providedLayoutOf(process, bound),
    })),
  }));
  return withQualifiedKeys(services);
}

/** A request carries a key for each way in which the versions in use read it, and an instance waits for its own. */
function withQualifiedKeys(services: ProvidedService[]): ProvidedService[] {
  const aliasesOf = (key: string) =>
    services.flatMap(({ name: service, operations }) =>
      operations.filter(({ keys }) => key in keys).map(({ name, keys }) => [service, name, keys[key]]),
    );
  const qualify = (key: string): string => qualifiedKeyName(key, aliasesOf(key));
  return services.map((service) => ({
    ...service,
    operations: service.operations.map((operation) => ({
      ...operation,
      keys: Object.fromEntries(Object.entries(operation.keys).map(([key, aliases]) => [qualify(key), aliases])),
      expects: operation.expects.map((expected) => ({ ...expected, keys: expected.keys.map(qualify) })),
    })),
  }));
}

function takesRequests({ operation }: BoundOperation): boolean {
  return operation.source.element(WSDL, 'input') !== undefined;
}

function operationOf(process: Process, service: string, bound: BoundOperation): ProvidedOperation {
  const { name, input, output } = bound.operation;
  const receivers = receiversIn(process.root).filter(
    (receiver) => serviceOf(process, receiver) === service && receiver.attribute('operation') === name,
  );
  const starts = receivers.filter(createsInstance);
  const expects = distinct(
    starts.flatMap((start) => expectedAfter(process, start)),
    JSON.stringify,
  );
  const expectedKeys = new Set(expects.flatMap(({ keys }) => keys));
  // A set that this operation only initiates, and on which nothing is expected, routes nothing.
  const routing = receivers
    .flatMap(correlationsOf)
    .filter(({ set, initiate }) => initiate !== 'yes' || expectedKeys.has(keyNameOf(set)));
  const keys = routing.map(({ set, source }) => {
    const aliases = propertiesOf(set).map((property) => process.definitions.alias(property, input, source));
    return [keyNameOf(set), aliases.map((alias) => envelopeAlias(alias, bound, process.root))] as const;
  });
  return {
    name,
    soapAction: bound.soapAction,
    element: optionalQName(bodyElementOf(bound.input)),
    oneWay: output === undefined,
    starts: starts.length > 0,
    keys: Object.fromEntries(keys),
    expects,
  };
}

/** The receivers whose keys are all fixed by the request that `start` takes. */
function expectedAfter(process: Process, start: XmlElement): ProvidedOperation['expects'] {
  const initiated = new Set(correlationsOf(start).map(({ set }) => set));
  return receiversIn(process.root).flatMap((receiver) => {
    const matched = correlationsOf(receiver).filter(
      ({ set, initiate }) => initiate === 'no' || (initiate === 'join' && initiated.has(set)),
    );
    const isFixed = matched.length > 0 && matched.every(({ set }) => initiated.has(set));
    if (!isFixed || waiterOf(receiver) === waiterOf(start)) return [];
    const keys = matched.map(({ set }) => keyNameOf(set)).sort();
    return [{ service: serviceOf(process, receiver), operation: receiver.attribute('operation') ?? '', keys }];
  });
}

function serviceOf(process: Process, receiver: XmlElement): string {
  return process.provides.get(receiver.attribute('partnerLink') ?? '')?.name ?? '';
}
