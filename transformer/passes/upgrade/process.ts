import { posix } from 'node:path';
import { declarePrefix, type XmlElement } from '../../../common/xml/index.js';
import { renameNamespace } from '../../bpel/rename.js';
import { bodyOf, bpel, elementsIn, isBpel } from '../../bpel/tree.js';
import { refuse, type Findings } from '../../findings.js';
import { BPEL, BPEL_1_1, WSDL } from '../../namespaces.js';
import type { ProcessSource } from '../../unit/descriptor.js';
import { keepOwnFaultNames } from './fault-names.js';
import { upgradeSyntax } from './syntax.js';

const PATTERNS = new Map([
  ['in', 'response'],
  ['out', 'request'],
  ['in-out', 'request-response'],
  ['out-in', 'request-response'],
]);

/** Rewrites a process of any dialect that ODE compiles as plain WS-BPEL 2.0 that ODE runs alike. */
export function upgradeProcess(process: ProcessSource, findings: Findings): void {
  const { root } = process;
  const dialect = root.namespace;
  if (dialect !== BPEL) {
    moveToFinalNamespace(root);
    keepOwnFaultNames(root, dialect);
    // In these dialects ODE compensates every scope, whichever one is named.
    for (const compensate of elementsIn(root, 'compensate')) {
      for (const name of ['scope', 'target']) compensate.removeAttribute(name);
    }
  }
  if (dialect === BPEL_1_1) {
    importContract(process);
    upgradeSyntax(root, findings);
  }
  elementsIn(root, 'if', 'switch').forEach(normaliseChoice);
  for (const correlation of elementsIn(root, 'correlation')) {
    const pattern = PATTERNS.get(correlation.attribute('pattern') ?? '');
    if (pattern) correlation.setAttribute('pattern', pattern);
  }
}

/**
 * Literals are data, and keep their namespaces. ODE copies the declarations of a literal's content into its target, so those
 * that the content needs go on the `<literal>`, which gets a prefix of its own.
 */
function moveToFinalNamespace(root: XmlElement): void {
  const dialect = root.namespace;
  const literals = root
    .descendants(dialect, 'literal')
    .filter((each) => !each.ancestors().some((outer) => outer.is(dialect, 'literal')));
  const inherited = literals.map((literal) => [...literal.namespacesInScope()].filter(([, each]) => each === dialect));
  renameNamespace(root, dialect, BPEL, (element) => !literals.includes(element));
  for (const [index, literal] of literals.entries()) {
    for (const [prefix] of inherited[index] ?? []) literal.declarations.set(prefix, dialect);
    literal.prefix = declarePrefix(literal, BPEL);
  }
}

/** BPEL4WS 1.1 has no import, so deploy.xml names the WSDL. */
function importContract({ root, file, deployment }: ProcessSource): void {
  const location = deployment.removeAttribute('bpel11wsdlFileName');
  if (!location) {
    refuse({
      code: 'missing-import',
      at: deployment,
      message: 'a BPEL4WS 1.1 process needs its WSDL named in deploy.xml',
      remedy: `Add fileName="${posix.basename(file)}" and bpel11wsdlFileName to this <process>.`,
    });
  }
  root.prepend(bpel('import', { importType: WSDL, location }));
}

/** ODE also takes `switch`, `case` and `then`. The first branch moves into the `if` itself. */
function normaliseChoice(choice: XmlElement): void {
  choice.local = 'if';
  const branches = choice.elements().filter((each) => isBpel(each, 'then', 'case', 'otherwise', 'elseif', 'else'));
  const first = bodyOf(choice) ? undefined : branches.shift();
  if (first) {
    const ownCondition = choice.element(BPEL, 'condition');
    const condition = ownCondition ?? first.element(BPEL, 'condition') ?? bpel('condition', {}, 'true()');
    const body = bodyOf(first);
    first.replaceWith(condition, ...(body ? [body] : []));
  }
  for (const branch of branches) branch.local = branch.element(BPEL, 'condition') ? 'elseif' : 'else';
}
