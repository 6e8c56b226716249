import { digestOf } from '../../../common/digest.js';
import { REPLICATED_SERVICE, SERVICE_OPERATIONS, type Bundle, type Manifest } from '../../../common/manifest.js';
import type { ServiceEngineConfig } from '../../config-schema.js';

/** A group runs a service as a unit with no files. Its manifest says what all replicas must do alike. */
export function unitOf({ mode, snapshots }: ServiceEngineConfig): Bundle {
  const replicated = { mode, snapshots: snapshots !== undefined };
  const name = REPLICATED_SERVICE;
  const operations = Object.values(SERVICE_OPERATIONS).map((operation) => ({
    ...{ name: operation, soapAction: '', keys: {}, expects: [] },
    oneWay: operation === SERVICE_OPERATIONS.snapshot,
    starts: true,
  }));
  const manifest: Manifest = {
    // It needs nothing of a later format, so a group at any level can deploy it.
    format: 1,
    unit: name,
    version: digestOf(JSON.stringify(replicated)),
    processes: [{ name, class: 'straight' }],
    services: [{ name, qualifiedName: name, process: name, wsdl: '', operations }],
    partners: [],
    replicated,
  };
  return { manifest, transformed: {}, contracts: {} };
}

/** Why a replica with this configuration cannot run the unit, if it cannot. */
export function misfitOf({ replicated }: Manifest, config: ServiceEngineConfig): string | undefined {
  if (!replicated) return 'this group replicates a service, and runs no BPEL';
  if (replicated.mode !== config.mode) return `engine.mode is ${config.mode}, and the group's is ${replicated.mode}`;
  return replicated.snapshots && !config.snapshots
    ? 'the group takes snapshots, and engine.snapshots is not set'
    : undefined;
}
