import { posix } from 'node:path';
import { MANIFEST_FILE } from '../../common/manifest.js';
import { formatQName, sameQName, type QName, type XmlElement } from '../../common/xml/index.js';
import { optionalName, requiredName } from '../attributes.js';
import { renameNamespace } from '../bpel/rename.js';
import { refuse, type Findings } from '../findings.js';
import { BPEL, BPEL_1_1, BPEL_DRAFT, ODE_DEPLOY } from '../namespaces.js';
import { DEPLOY_FILE } from './model.js';
import type { Sources } from './sources.js';

const OLD_ODE_DEPLOY = 'http://ode.fivesight.com/schemas/2006/06/27/dd';

export interface ProcessSource {
  name: QName;
  file: string;
  root: XmlElement;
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

  const processes: ProcessSource[] = [];
  for (const deployment of descriptor.elements(ODE_DEPLOY, 'process')) {
    if (isActive(deployment)) {
      findings.attempt(() => processes.push(readProcess(deployment, candidates, processes, sources)));
    } else {
      findings.add('warning', {
        code: 'inactive-process',
        at: deployment,
        message: `the process ${deployment.attribute('name')} is inactive or retired, and is left out`,
        remedy: 'Make it active if clients should reach it.',
      });
      deployment.remove();
    }
  }
  for (const file of candidates.keys())
    if (!processes.some((each) => each.file === file)) sources.documents.delete(file);
  return processes;
}

function isActive(deployment: XmlElement): boolean {
  const flag = (name: string): string => deployment.element(ODE_DEPLOY, name)?.text.trim() ?? '';
  return !['false', '0'].includes(flag('active')) && !['true', '1'].includes(flag('retired'));
}

function readProcess(
  deployment: XmlElement,
  candidates: Map<string, XmlElement>,
  earlier: ProcessSource[],
  sources: Sources,
): ProcessSource {
  const name = requiredName(deployment, 'name');
  const type = optionalName(deployment, 'type') ?? name;
  const [found, twin] = [...candidates].filter(([, root]) => sameQName(processNameOf(root), type));
  if (!found) {
    refuse({
      code: 'missing-process',
      at: deployment,
      message: `no .bpel file defines the executable process ${formatQName(type)}`,
      remedy: 'The name must match the targetNamespace and name of a <process> in the unit.',
    });
  }
  if (twin || earlier.some((each) => sameQName(each.name, name))) {
    refuse({
      code: 'duplicate-process',
      at: deployment,
      message: `the process ${formatQName(name)} is ${twin ? `defined in ${found[0]} and ${twin[0]}` : 'deployed twice'}`,
      remedy: 'Remove one of the two.',
    });
  }
  const [file, root] = found;
  if (sameQName(name, type)) return { name, file, root, deployment };

  // One definition deployed under another name: each deployment is instrumented for its own endpoints.
  const copy = root.clone().setAttribute('name', name.local).setAttribute('targetNamespace', name.namespace);
  const copyFile = `${file.slice(0, -'.bpel'.length)}.as-${earlier.length + 1}.bpel`;
  sources.documents.set(copyFile, { root: copy, before: [], after: [] });
  deployment.removeAttribute('type');
  if (deployment.attribute('fileName')) deployment.setAttribute('fileName', posix.basename(copyFile));
  return { name, file: copyFile, root: copy, deployment };
}

function processNameOf(root: XmlElement): QName | undefined {
  if (![BPEL, BPEL_DRAFT, BPEL_1_1].some((dialect) => root.is(dialect, 'process'))) return undefined;
  return { namespace: root.attribute('targetNamespace') ?? '', local: root.attribute('name') ?? '' };
}
