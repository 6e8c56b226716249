import { posix } from 'node:path';
import { MANIFEST_FILE } from '../../common/manifest.js';
import { formatQName, sameQName, type QName, type XmlElement } from '../../common/xml/index.js';
import { requiredName } from '../attributes.js';
import { renameNamespace } from '../bpel/rename.js';
import { refuse, type Findings } from '../findings.js';
import { ODE_DEPLOY } from '../namespaces.js';
import { DEPLOY_FILE } from './model.js';
import { definitionOf, type Definition } from './process-files.js';
import type { Sources } from './sources.js';

const OLD_ODE_DEPLOY = 'http://ode.fivesight.com/schemas/2006/06/27/dd';

export interface ProcessSource extends Definition {
  name: QName;
  deployment: XmlElement;
}

export function readDescriptor(sources: Sources): XmlElement {
  if (sources.has(MANIFEST_FILE)) {
    refuse({
      code: 'already-transformed',
      at: { file: MANIFEST_FILE },
      message: 'this folder is the output of the transformer',
      remedy: 'Give the original unit.',
    });
  }
  if (!sources.has(DEPLOY_FILE)) {
    refuse({
      code: 'missing-descriptor',
      at: { file: DEPLOY_FILE },
      message: `the folder has no ${DEPLOY_FILE}`,
      remedy: `Give the folder that you would deploy to ODE, with ${DEPLOY_FILE} at its top.`,
    });
  }
  const root = sources.open(DEPLOY_FILE);
  renameNamespace(root, OLD_ODE_DEPLOY, ODE_DEPLOY);
  if (!root.is(ODE_DEPLOY, 'deploy') || !root.elements(ODE_DEPLOY, 'process').some(isActive)) {
    refuse({
      code: 'no-process',
      at: root,
      message: `${DEPLOY_FILE} deploys no active process`,
      remedy: `List each one as a <process> in <deploy xmlns="${ODE_DEPLOY}">.`,
    });
  }
  return root;
}

/**
 * The processes that the descriptor activates, each with a file of its own. The others leave the unit: they are not
 * instrumented, so no engine may run them.
 */
export function readProcesses(descriptor: XmlElement, sources: Sources, findings: Findings): ProcessSource[] {
  const candidates = new Map<string, XmlElement>();
  for (const file of sources.pathsEndingIn('.bpel')) findings.attempt(() => candidates.set(file, sources.open(file)));
  if (findings.has('error')) return [];

  const entries = descriptor.elements(ODE_DEPLOY, 'process');
  // Reading a process changes its entry, and another entry may depend on what that one said.
  const originals = entries.map((entry) => entry.clone());
  const names: QName[] = [];
  const processes: ProcessSource[] = [];
  for (const deployment of entries) {
    if (!isActive(deployment)) {
      findings.add('warning', {
        code: 'inactive-process',
        at: deployment,
        message: `the process ${deployment.attribute('name')} is inactive or retired, and is left out`,
        remedy: 'Make it active if clients should reach it.',
      });
      deployment.remove();
      continue;
    }
    findings.attempt(() => {
      const name = newName(deployment, names);
      names.push(name);
      const definition = definitionOf(name, deployment, candidates, findings);
      const process = { ...definition, name: distinctName(name, processes), deployment };
      inheritCompilation(process, originals);
      processes.push(sameQName(process.name, process.type) ? process : copyOf(process, processes.length + 1, sources));
    });
  }
  for (const file of candidates.keys())
    if (!processes.some((each) => each.file === file)) sources.documents.delete(file);
  return processes;
}

function isActive(deployment: XmlElement): boolean {
  const flag = (name: string): string => deployment.element(ODE_DEPLOY, name)?.text.trim() ?? '';
  return !['false', '0'].includes(flag('active')) && !['true', '1'].includes(flag('retired'));
}

function newName(deployment: XmlElement, earlier: QName[]): QName {
  const name = requiredName(deployment, 'name');
  if (!earlier.some((each) => sameQName(each, name))) return name;
  refuse({
    code: 'duplicate-process',
    at: deployment,
    message: `the process ${formatQName(name)} is deployed twice`,
    remedy: 'Remove one of the two.',
  });
}

/** The manifest knows a process by its local name, so the second of that name in another namespace gets a number. */
function distinctName(name: QName, earlier: ProcessSource[]): QName {
  let { local } = name;
  for (let number = 2; earlier.some((each) => each.name.local === local); number++) local = `${name.local}-${number}`;
  return { ...name, local };
}

/**
 * ODE compiles a file once, with the BPEL4WS 1.1 contract and the properties of the first entry whose `fileName` names
 * it. Every entry that deploys the file gets those properties as its variables, whatever properties it has itself.
 */
function inheritCompilation({ file, root, deployment }: ProcessSource, entries: XmlElement[]): void {
  const first = entries.find((entry) => entry.attribute('fileName') === posix.basename(file));
  if (!first || first.attribute('name') === deployment.attribute('name')) return;
  deployment.setAttribute('fileName', posix.basename(file));
  const contract = first.attribute('bpel11wsdlFileName');
  if (contract) deployment.setAttribute('bpel11wsdlFileName', contract);
  // That function reads an entry's own properties, so a process that calls it keeps them.
  const readsOwn = root.text.includes('process-property');
  for (const property of first.elements(ODE_DEPLOY, 'property')) {
    const own = deployment
      .elements(ODE_DEPLOY, 'property')
      .filter((each) => sameQName(each.qualifiedAttribute('name'), property.qualifiedAttribute('name')));
    if (readsOwn && own.length > 0) continue;
    for (const each of own) each.remove();
    deployment.append(property.clone());
  }
}

/** One definition deployed under another name: each deployment is instrumented for its own endpoints. */
function copyOf(process: ProcessSource, position: number, sources: Sources): ProcessSource {
  const { name, deployment } = process;
  const root = process.root.clone().setAttribute('name', name.local).setAttribute('targetNamespace', name.namespace);
  const file = `${process.file.slice(0, -'.bpel'.length)}.as-${position}.bpel`;
  sources.documents.set(file, { root, before: [], after: [] });
  if (deployment.attribute('fileName')) deployment.setAttribute('fileName', posix.basename(file));
  return { ...process, file, root };
}
