/** Finds the .bpel file that ODE runs for a `<process>` of deploy.xml. */
import { posix } from 'node:path';
import { formatQName, sameQName, writeXml, type QName, type XmlElement } from '../../common/xml/index.js';
import { optionalName, resolveName } from '../attributes.js';
import { refuse, type Findings } from '../findings.js';
import { BPEL, BPEL_1_1, BPEL_DRAFT, ODE_DEPLOY } from '../namespaces.js';
import { byOdeOrder } from './file-order.js';

export interface Definition {
  /** The name that the file gives the process. */
  type: QName;
  file: string;
  root: XmlElement;
}

type Candidates = ReadonlyMap<string, XmlElement>;

/** ODE compiles every file, lists the results, and keeps the last of each name. `fileName` has no say in that. */
export function definitionOf(name: QName, entry: XmlElement, candidates: Candidates, findings: Findings): Definition {
  const type = typeOf(name, entry, candidates, findings);
  const rivals = definitionsOf(type, candidates);
  const chosen =
    rivals.pop() ??
    refuse({
      code: 'missing-process',
      at: entry,
      message: `no .bpel file defines the executable process ${formatQName(type)}`,
      remedy: 'The name must match the targetNamespace and name of a <process> in the unit.',
    });
  for (const rival of rivals.filter((each) => !isSame(each, chosen))) {
    findings.add('warning', {
      code: 'shadowed-process',
      at: { file: rival.file },
      message: `${chosen.file} defines ${formatQName(type)} too, and is the one that ODE and Lockstep run`,
      remedy: 'Remove the file that should not run.',
    });
  }
  return chosen;
}

/** ODE reads only the element `type`. An attribute of that name counts where the entry would otherwise name no process. */
function typeOf(name: QName, entry: XmlElement, candidates: Candidates, findings: Findings): QName {
  const element = entry.element(ODE_DEPLOY, 'type');
  const type = element ? resolveName(element, element.text.trim()) : name;
  if (entry.attribute('type') === undefined) return type;
  const fallback = element || definitionsOf(type, candidates).length > 0 ? undefined : optionalName(entry, 'type');
  entry.removeAttribute('type');
  findings.add('warning', {
    code: 'ignored-by-engine',
    at: entry,
    message: `ODE reads no attribute "type" of <process>${fallback ? ', and would not find this process' : ''}`,
    remedy: 'Write it as the element <type>.',
  });
  return fallback ?? type;
}

function definitionsOf(type: QName, candidates: Candidates): Definition[] {
  const compiled = ({ file }: Definition): string => file.replace(/\.bpel$/, '.cbp');
  return [...candidates]
    .filter(([, root]) => sameQName(processNameOf(root), type))
    .map(([file, root]) => ({ type, file, root }))
    .sort((one, other) => byOdeOrder(compiled(one), compiled(other)));
}

/** In another folder the same text imports other files. */
function isSame(one: Definition, other: Definition): boolean {
  return posix.dirname(one.file) === posix.dirname(other.file) && writeXml(one.root) === writeXml(other.root);
}

function processNameOf(root: XmlElement): QName | undefined {
  if (![BPEL, BPEL_DRAFT, BPEL_1_1].some((dialect) => root.is(dialect, 'process'))) return undefined;
  return { namespace: root.attribute('targetNamespace') ?? '', local: root.attribute('name') ?? '' };
}
