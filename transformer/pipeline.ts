import { basename, resolve } from 'node:path';
import { MANIFEST_FORMAT, type Bundle, type Manifest } from '../common/manifest.js';
import type { XmlDocument } from '../common/xml/index.js';
import { classify, type Analysis } from './analysis/classify.js';
import { validate } from './analysis/validate.js';
import { bundleOf, contractsOf, versionOf } from './bundle.js';
import { Findings, type Finding } from './findings.js';
import { instrument } from './instrument/index.js';
import { partnersOf } from './manifest/partners.js';
import { servicesOf } from './manifest/services.js';
import { expandInlineHandlers } from './passes/inline-handlers.js';
import { nameScopes } from './passes/name-scopes.js';
import { readFiles } from './unit/files.js';
import type { Process, Unit } from './unit/model.js';
import { readUnit } from './unit/read.js';
import { Sources } from './unit/sources.js';

export interface Transformation {
  findings: Finding[];
  /** Absent when a finding is more than a warning. */
  bundle?: Bundle;
}

export function transformUnit(directory: string): Transformation {
  const documents = new Map<string, XmlDocument>();
  const findings = new Findings(documents);
  const bundle = findings.attempt(() => {
    const name = basename(resolve(directory));
    const originals = readFiles(directory);
    const unit = readUnit(name, new Sources(originals, documents, findings), findings);
    if (!unit) return undefined;
    for (const process of unit.processes) validate(process, findings);
    if (findings.has('error')) return undefined;
    for (const process of unit.processes) expandInlineHandlers(process.root);
    const analyses = new Map(unit.processes.map((process) => [process, classify(process)]));
    const manifest = manifestOf(unit, versionOf(name, originals), analyses);
    const contracts = contractsOf(unit, originals);
    instrument(unit, analyses, manifest);
    for (const process of unit.processes) nameScopes(process.root);
    return bundleOf(unit, manifest, contracts);
  });
  return { findings: findings.list(), bundle };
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
