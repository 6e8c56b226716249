import type { XmlElement } from '../../common/xml/index.js';
import { requireDeclaration } from '../bpel/declarations.js';
import { linkEndsIn } from '../bpel/links.js';
import { correlationsOf, createsInstance, operationOf, propertiesOf, receiversIn } from '../bpel/messaging.js';
import { bodyOf, describe, elementsIn, isBpel } from '../bpel/tree.js';
import { namedUses } from '../bpel/uses.js';
import { refuse, type Findings } from '../findings.js';
import { ODE_DEPLOY } from '../namespaces.js';
import type { Process } from '../unit/model.js';

const NEED_AN_ACTIVITY = [
  ...['scope', 'sequence', 'while', 'repeatUntil', 'forEach', 'if', 'elseif', 'else', 'onMessage', 'onEvent'],
  ...['onAlarm', 'catch', 'catchAll', 'compensationHandler', 'terminationHandler'],
];

/** Reports what ODE would not compile or run either. The passes and the analysis rely on all of this being sound. */
export function validate(process: Process, findings: Findings): void {
  const { root } = process;
  const each = (elements: XmlElement[], check: (element: XmlElement) => void): void => {
    for (const element of elements) findings.attempt(() => check(element));
  };
  each([root, ...elementsIn(root, ...NEED_AN_ACTIVITY)], requireActivity);
  each(elementsIn(root), (element) => requireUses(process, element));
  each([...receiversIn(root), ...elementsIn(root, 'invoke', 'reply')], (element) => requireContract(process, element));
  each([root], requireLinkEnds);
  each([root], requireStart);
}

function requireActivity(element: XmlElement): void {
  if (bodyOf(element)) return;
  refuse({
    code: 'missing-activity',
    at: element,
    message: `${describe(element)} holds no activity`,
    remedy: 'Add one; <empty/> will do.',
  });
}

function requireUses(process: Process, element: XmlElement): void {
  // ODE lets a process read the properties of its deployment as variables.
  const constants = process.deployment.elements(ODE_DEPLOY, 'property').map((each) => each.qualifiedAttribute('name'));
  for (const { kind, name } of namedUses(element)) {
    if (!constants.some((constant) => constant?.local === name)) requireDeclaration(kind, name, element);
  }
}

function requireContract(process: Process, activity: XmlElement): void {
  operationOf(process, activity);
  for (const { set } of correlationsOf(activity)) propertiesOf(set);
  const [tag, endpoints] = isBpel(activity, 'invoke') ? ['invoke', process.invokes] : ['provide', process.provides];
  const link = activity.attribute('partnerLink') ?? '';
  const isListed = (entry: XmlElement): boolean =>
    entry.attribute('partnerLink') === link && entry.element(ODE_DEPLOY, 'service') !== undefined;
  // An entry that is listed but broken has a finding of its own.
  if (endpoints.has(link) || process.deployment.elements(ODE_DEPLOY, tag).some(isListed)) return;
  refuse({
    code: 'unbound-partner-link',
    at: activity,
    message: `deploy.xml binds no service to the partner link "${link}"`,
    remedy: `Add <${tag} partnerLink="${link}"> with a <service> to the process in deploy.xml.`,
  });
}

function requireLinkEnds(root: XmlElement): void {
  for (const kind of ['source', 'target'] as const) {
    const ends = linkEndsIn(root, kind);
    const kept = new Set(ends.values());
    const wrong =
      elementsIn(root, 'link').find((link) => !ends.has(link)) ?? elementsIn(root, kind).find((end) => !kept.has(end));
    if (!wrong) continue;
    refuse({
      code: 'bad-link',
      at: wrong,
      message: `the link "${wrong.attribute('name') ?? wrong.attribute('linkName')}" does not have exactly one ${kind}`,
      remedy: 'Give every link one source and one target.',
    });
  }
}

function requireStart(root: XmlElement): void {
  if (receiversIn(root).some(createsInstance)) return;
  refuse({
    code: 'no-start-activity',
    at: root,
    message: 'no message can start this process',
    remedy: 'Set createInstance="yes" on its first receive or pick.',
  });
}
