import type { Findings } from '../findings.js';
import { WSDL } from '../namespaces.js';
import type { UnitOptions } from '../options.js';
import { upgradeDefinitions } from '../passes/upgrade/definitions.js';
import { upgradeProcess } from '../passes/upgrade/process.js';
import { Definitions } from '../wsdl/definitions.js';
import { reviewDescriptor } from './descriptor-review.js';
import { readDescriptor, readProcesses } from './descriptor.js';
import { EndpointReader } from './endpoints.js';
import type { Import } from './imports.js';
import type { Unit } from './model.js';
import type { Sources } from './sources.js';
import { openStylesheets } from './stylesheets.js';

/** Undefined when a file is missing or broken. */
export function readUnit(name: string, sources: Sources, findings: Findings, options: UnitOptions): Unit | undefined {
  const deployment = readDescriptor(sources);
  // ODE looks for services in every WSDL of the unit, imported or not. It opens no schema for that.
  const isWsdl = ({ element }: Import): boolean => element.is(WSDL);
  const contracts = sources.pathsEndingIn('.wsdl').flatMap((path) => [...sources.openWithImports(path, isWsdl)]);
  const processes = readProcesses(deployment, sources, findings).map((process) => {
    const dialect = process.root.namespace;
    findings.attempt(() => upgradeProcess(process, findings));
    const imported = sources.openWithImports(process.file);
    const stylesheets = openStylesheets(process, sources, findings);
    return { ...process, dialect, stylesheets, definitions: new Definitions(imported) };
  });
  reviewDescriptor(deployment, findings);
  if (findings.has('error')) return undefined;
  for (const { root } of sources.documents.values()) upgradeDefinitions(root);

  const endpoints = new EndpointReader(deployment, sources, findings, options);
  const bound = processes.map((process) => ({
    ...process,
    ...endpoints.read(process, new Definitions([...process.definitions.roots, ...contracts])),
  }));
  endpoints.close();
  return { name, documents: sources.documents, files: sources.files, deployment, processes: bound };
}
