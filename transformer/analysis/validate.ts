import type { XmlElement } from '../../common/xml/index.js';
import { requiredName } from '../attributes.js';
import { requireDeclaration } from '../bpel/declarations.js';
import { linkEndsIn } from '../bpel/links.js';
import {
  correlationsOf,
  createsInstance,
  operationOf,
  partnerLinkOf,
  propertiesOf,
  receiversIn,
} from '../bpel/messaging.js';
import { bodyOf, describe, elementsIn, isBpel } from '../bpel/tree.js';
import { namedUses } from '../bpel/uses.js';
import { refuse, type Findings } from '../findings.js';
import { ODE_DEPLOY, WSDL } from '../namespaces.js';
import type { Process, Unit } from '../unit/model.js';
import { refuseUndefined } from '../wsdl/definitions.js';
import { dropIgnored } from './ignored.js';

const NEED_AN_ACTIVITY = [
  ...['scope', 'sequence', 'while', 'repeatUntil', 'forEach', 'if', 'elseif', 'else', 'onMessage', 'onEvent'],
  ...['onAlarm', 'catch', 'catchAll', 'compensationHandler', 'terminationHandler'],
];

/** Reports what ODE would not compile or run either. The passes and the analysis rely on all of this being sound. */
export function validate(unit: Unit, process: Process, findings: Findings): void {
  const { root } = process;
  const each = (elements: XmlElement[], check: (element: XmlElement) => void): void => {
    for (const element of elements) findings.attempt(() => check(element));
  };
  dropIgnored(process, findings);
  each([root, ...elementsIn(root, ...NEED_AN_ACTIVITY)], requireActivity);
  each(elementsIn(root), (element) => requireUses(process, element));
  each([...receiversIn(root), ...elementsIn(root, 'invoke', 'reply')], (element) => requireContract(process, element));
  each([root], requireLinkEnds);
  checkStart(unit, root, findings);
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
  requireMessages(process, activity);
  for (const { set } of correlationsOf(activity)) propertiesOf(set);
  const [tag, endpoints] = isBpel(activity, 'invoke') ? ['invoke', process.invokes] : ['provide', process.provides];
  const link = activity.attribute('partnerLink') ?? '';
  const isListed = (entry: XmlElement): boolean =>
    entry.attribute('partnerLink') === link && entry.element(ODE_DEPLOY, 'service') !== undefined;
  // An entry that is listed but broken has a finding of its own.
  if (endpoints.has(link) || process.deployment.elements(ODE_DEPLOY, tag).some(isListed)) return;
  // ODE deploys such an invoke, and throws a fault if it runs.
  if (tag === 'invoke' && partnerLinkOf(activity).attribute('initializePartnerRole') !== 'yes') return;
  refuse({
    code: 'unbound-partner-link',
    at: activity,
    message: `deploy.xml binds no service to the partner link "${link}"`,
    remedy: `Add <${tag} partnerLink="${link}"> with a <service> to the process in deploy.xml.`,
  });
}

function requireMessages(process: Process, activity: XmlElement): void {
  const { name, source } = operationOf(process, activity);
  const [input, output] = [source.element(WSDL, 'input'), source.element(WSDL, 'output')];
  if (!input && !isBpel(activity, 'invoke')) refuseUndefined(activity, `the input of the operation "${name}"`);
  for (const use of [input, output]) if (use) process.definitions.message(requiredName(use, 'message'), use);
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

/** ODE deploys a process that cannot start, so it does not stop a unit in which another can. */
function checkStart(unit: Unit, root: XmlElement, findings: Findings): void {
  const canStart = (process: XmlElement): boolean => receiversIn(process).some(createsInstance);
  if (canStart(root)) return;
  findings.add(unit.processes.some((each) => canStart(each.root)) ? 'warning' : 'error', {
    code: 'no-start-activity',
    at: root,
    message: 'no message can start this process',
    remedy: 'Set createInstance="yes" on its first receive or pick.',
  });
}
