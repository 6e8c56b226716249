import { LockstepError } from '../../common/errors.js';
import type { Files } from '../../common/manifest.js';
import { formatQName, type QName, type XmlElement } from '../../common/xml/index.js';
import { readContract, SCHEMA_NAMESPACE, WSDL_NAMESPACE } from '../../common/soap/contracts.js';

/** The named things of a partner's WSDL and schemas. */
export class Definitions {
  readonly #byName = new Map<string, XmlElement>();

  constructor(contracts: Files, wsdl: string) {
    // ODE also finds what a WSDL uses and does not import, in the unit's other files. What it imports comes last, and wins.
    const files = new Map(
      [...Object.keys(contracts).filter((path) => path !== wsdl && path.endsWith('.wsdl')), wsdl].flatMap((path) => [
        ...readContract(contracts, path),
      ]),
    );
    const references = [...files.values()].flatMap((file) => file.references);
    for (const { element, path } of references.filter(({ element }) => element.local === 'include')) {
      adopt(files.get(path)!.document.root, targetOf(element));
    }
    const roots = [...files.values()].map(({ document }) => document.root);
    const schemas = roots.flatMap((root) => root.descendants(SCHEMA_NAMESPACE, 'schema'));
    for (const parent of [...roots, ...schemas]) {
      for (const child of parent.elements(parent.is(WSDL_NAMESPACE) ? WSDL_NAMESPACE : SCHEMA_NAMESPACE)) {
        const kind = child.local.replace(/^(simple|complex)Type$/, 'type');
        if (child.attribute('name')) this.#byName.set(`${kind} ${formatQName(nameOf(child))}`, child);
      }
    }
  }

  /** `kind` is the declaring element's name, or `type` for both kinds of type. */
  get(kind: string, name: QName | undefined): XmlElement {
    const found = name && this.#byName.get(`${kind} ${formatQName(name)}`);
    if (found) return found;
    throw new LockstepError('no-sample', `the contract does not define the ${kind} ${name ? formatQName(name) : ''}`);
  }

  all(kind: string): XmlElement[] {
    return [...this.#byName].flatMap(([key, definition]) => (key.startsWith(`${kind} `) ? definition : []));
  }

  /** The type that an attribute names or that stands inside: a definition, or the name of a built-in type. */
  typeOf(holder: XmlElement, attribute: string): XmlElement | string | undefined {
    const name = holder.qualifiedAttribute(attribute);
    return name ? this.type(name) : schemaChild(holder, 'simpleType', 'complexType');
  }

  type(name: QName): XmlElement | string {
    return name.namespace === SCHEMA_NAMESPACE ? name.local : this.get('type', name);
  }
}

export function schemaChild(parent: XmlElement | undefined, ...locals: string[]): XmlElement | undefined {
  return parent?.elements(SCHEMA_NAMESPACE).find(({ local }) => locals.includes(local));
}

export function targetOf(definition: XmlElement): string {
  const holder = definition.ancestors().find(({ local }) => local === 'schema' || local === 'definitions');
  return holder?.attribute('targetNamespace') ?? '';
}

/** The name that a declaration gives. A local element or attribute has a namespace only when it is qualified. */
export function nameOf(declaration: XmlElement): QName {
  const schema = declaration.ancestors().find((each) => each.is(SCHEMA_NAMESPACE, 'schema'));
  const form = declaration.attribute('form') ?? schema?.attribute(`${declaration.local}FormDefault`);
  const isQualified = !schema || declaration.parent === schema || form === 'qualified';
  return { namespace: isQualified ? targetOf(declaration) : '', local: declaration.attribute('name') ?? '' };
}

/** A schema with no namespace takes that of the one that includes it, and so do the names it refers to. */
function adopt(schema: XmlElement, namespace: string): void {
  if (schema.attribute('targetNamespace') || namespace === '') return;
  schema.setAttribute('targetNamespace', namespace);
  if (schema.lookupNamespace('') === '') schema.declarations.set('', namespace);
}
