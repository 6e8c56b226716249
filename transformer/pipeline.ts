import { basename, resolve } from 'node:path';
import { MANIFEST_FORMAT, type Bundle, type Manifest } from '../common/manifest.js';
import type { XmlDocument } from '../common/xml/index.js';
import type { Analysis } from './analysis/classify.js';
import { validate } from './analysis/validate.js';
import { bundleOf, contractsOf, versionOf } from './bundle.js';
import { Findings } from './findings.js';
import type { Instrument } from './instrument/index.js';
import { partnersOf } from './manifest/partners.js';
import { servicesOf } from './manifest/services.js';
import type { UnitOptions } from './options.js';
import { nameScopes } from './passes/name-scopes.js';
import { prepareProcess, type PreparedProcess } from './prepare.js';
import type { Report } from './report.js';
import { readFiles } from './unit/files.js';
import { reportHiddenFiles } from './unit/hidden-files.js';
import type { Process, Unit } from './unit/model.js';
import { Outside } from './unit/outside.js';
import { readUnit } from './unit/read.js';
import { Sources } from './unit/sources.js';

export interface Transformation extends Report {
  /** Absent when a finding is more than a warning. */
  bundle?: Bundle;
}

/** Read, validate, prepare each process, describe, instrument, write. It stops at the first stage that is refused. */
export function runPipeline(directory: string, instrument: Instrument, options: UnitOptions = {}): Transformation {
  const name = basename(resolve(directory));
  const documents = new Map<string, XmlDocument>();
  const findings = new Findings(documents);
  const prepared: PreparedProcess[] = [];

  const bundle = findings.survive(() => {
    const originals = readFiles(directory);
    const sources = new Sources(originals, documents, findings, new Outside(directory, options));
    const unit = readUnit(name, sources, findings, options);
    if (!unit) return undefined;
    reportHiddenFiles(directory, findings);
    // A WSDL that no process imports needs its schemas only if one of its ports is used.
    const endpoints = unit.processes.flatMap(({ provides, invokes }) => [...provides.values(), ...invokes.values()]);
    for (const { port } of endpoints) sources.openWithImports(port.file);
    for (const process of unit.processes) validate(unit, process, findings);
    if (findings.has('error')) return undefined;

    for (const process of unit.processes) prepared.push(prepareProcess(unit, process, findings));
    if (findings.has('error', 'unsafe')) return undefined;

    const analyses = new Map(prepared.flatMap(({ process, analysis }) => (analysis ? [[process, analysis]] : [])));
    const manifest = manifestOf(unit, versionOf(unit, originals), analyses);
    const contracts = contractsOf(unit, originals);
    instrument(unit, analyses, manifest);
    for (const { root } of unit.processes) nameScopes(root);
    return bundleOf(unit, manifest, contracts);
  });

  const processes = prepared.map(({ report }) => report);
  return {
    unit: name,
    ok: bundle !== undefined,
    processes,
    findings: findings.list(),
    differences: findings.notes(),
    bundle,
  };
}

function manifestOf(unit: Unit, version: string, analyses: Map<Process, Analysis>): Manifest {
  return {
    format: MANIFEST_FORMAT,
    unit: unit.name,
    version,
    processes: [...analyses].map(([process, analysis]) => ({ name: process.name.local, class: analysis.class })),
    services: unit.processes.flatMap(servicesOf),
    partners: partnersOf(unit),
  };
}
