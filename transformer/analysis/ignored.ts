import type { XmlElement } from '../../common/xml/index.js';
import { operationOf } from '../bpel/messaging.js';
import { bpel, childActivities, describe, elementsIn, isBpel, wrapActivity } from '../bpel/tree.js';
import type { Findings } from '../findings.js';
import { BPEL } from '../namespaces.js';
import type { Process } from '../unit/model.js';

/** Removes what ODE's compiler never looks at, so that it is neither judged nor run by an engine that would. */
export function dropIgnored(process: Process, findings: Findings): void {
  const { root } = process;
  const mandatory = elementsIn(root, 'extension')
    .filter((each) => each.attribute('mustUnderstand') === 'yes')
    .map((each) => each.attribute('namespace'));
  for (const extension of elementsIn(root, 'extensionActivity', 'extensionAssignOperation')) {
    if (!extension.elements().some((each) => mandatory.includes(each.namespace))) dropExtension(extension, findings);
  }
  for (const choice of elementsIn(root, 'if')) {
    const isBare = choice
      .elements(BPEL)
      .every((each) => isBpel(each, 'condition', 'documentation', 'sources', 'targets'));
    if (isBare) wrapActivity(choice, () => bpel('empty'));
  }
  for (const invoke of elementsIn(root, 'invoke')) {
    const operation = findings.attempt(() => operationOf(process, invoke));
    if (operation?.input.parts.length === 0) invoke.removeAttribute('inputVariable');
    if (operation && !operation.output) invoke.removeAttribute('outputVariable');
  }
}

function dropExtension(extension: XmlElement, findings: Findings): void {
  findings.add('warning', {
    code: 'ignored-by-engine',
    at: extension,
    message: `ODE skips ${describe(extension)}, and so does Lockstep`,
    remedy: 'Remove it, or move its work into a service and invoke that.',
  });
  const isOnlyActivity = extension.parent && childActivities(extension.parent).length === 1;
  if (isBpel(extension, 'extensionActivity') && isOnlyActivity) extension.replaceWith(bpel('empty'));
  else extension.remove();
}
