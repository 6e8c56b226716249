import { LockstepError } from '../../common/errors.js';
import {
  buildElement,
  formatQName,
  lexicalName,
  sameQName,
  setQualifiedAttribute,
  type QName,
  type XmlElement,
} from '../../common/xml/index.js';
import { SCHEMA_NAMESPACE } from '../../common/soap/contracts.js';
import { nameOf, schemaChild, targetOf, type Definitions } from './definitions.js';
import { builtInOf, valueFor } from './values.js';

const XSI_TYPE = { namespace: 'http://www.w3.org/2001/XMLSchema-instance', local: 'type' };
const PARTICLES = ['element', 'sequence', 'choice', 'all', 'group', 'any'];
/** What is optional is filled in, since a process may read it, until a message has this many elements. */
const AMPLE_ELEMENTS = 2000;
const MAX_ELEMENTS = 100_000;

/** Values are by the local name of an element or attribute. */
export interface Wanted {
  /** Used as they are. */
  given: Record<string, string>;
  /** Used where the type takes them. */
  echoed: Pick<Map<string, string>, 'get'>;
  /** Writes default namespaces in the place of prefixes, and `xsi:type` on built-in types, as some SOAP stacks do. */
  isRespelled?: boolean;
}

/** Makes the elements of one message. A method that cannot throws `no-sample`, and a choice then tries its next. */
export class Sampler {
  readonly #definitions: Definitions;
  readonly #wanted: Wanted;
  #elementCount = 0;
  #idCount = 0;
  /** The types and groups being filled in. The smallest valid message never has one inside itself. */
  readonly #open = new Set<XmlElement>();

  constructor(definitions: Definitions, wanted: Wanted) {
    this.#definitions = definitions;
    this.#wanted = wanted;
  }

  element(declaration: XmlElement): XmlElement {
    const definitions = this.#definitions;
    const reference = declaration.qualifiedAttribute('ref');
    if (reference) return this.element(definitions.get('element', reference));
    const name = nameOf(declaration);
    if (!isAbstract(declaration)) return this.typed(name, this.#typeOf(declaration), declaration.attribute('fixed'));
    const members = definitions.all('element').filter((each) => sameQName(headOf(each), name));
    return firstPossible(members, (member) => this.element(member), `nothing can stand for ${name.local}`);
  }

  typed(name: QName, type: XmlElement | string, fixed?: string): XmlElement {
    if (++this.#elementCount > MAX_ELEMENTS) throw impossible(`a message would have over ${MAX_ELEMENTS} elements`);
    if (typeof type !== 'string' && isAbstract(type)) return this.#derived(name, type);
    const { isRespelled } = this.#wanted;
    const element = buildElement({ ...name, prefix: isRespelled ? '' : name.namespace && 's' });
    if (isRespelled && typeof type === 'string') {
      setQualifiedAttribute(element, XSI_TYPE, lexicalName(element, { namespace: SCHEMA_NAMESPACE, local: type }));
    }
    const isComplex = typeof type !== 'string' && type.local === 'complexType';
    if (isComplex) this.#fillAttributes(element, type);
    if (isComplex && !schemaChild(type, 'simpleContent')) element.append(...this.#content(type));
    else element.text = fixed ?? this.#value(name.local, type);
    return element;
  }

  #typeOf(declaration: XmlElement): XmlElement | string {
    const head = headOf(declaration);
    const own = this.#definitions.typeOf(declaration, 'type');
    return own ?? (head ? this.#typeOf(this.#definitions.get('element', head)) : 'string');
  }

  #derived(name: QName, type: XmlElement): XmlElement {
    const heirs = this.#definitions.all('type').filter((each) => this.#baseOf(each) === type);
    const make = (heir: XmlElement) => {
      const element = this.typed(name, heir);
      if (!isAbstract(heir)) setQualifiedAttribute(element, XSI_TYPE, lexicalName(element, nameOf(heir)));
      return element;
    };
    return firstPossible(heirs, make, `no type is derived from the abstract ${nameOf(type).local}`);
  }

  #baseOf(type: XmlElement): XmlElement | undefined {
    const name = derivationOf(type)?.qualifiedAttribute('base');
    const base = name && this.#definitions.type(name);
    return typeof base === 'string' ? undefined : base;
  }

  #content(type: XmlElement): XmlElement[] {
    return this.#inside(type, () => this.#particlesOf(type).flatMap((particle) => this.#repeated(particle)));
  }

  #particlesOf(type: XmlElement): XmlElement[] {
    const derivation = derivationOf(type);
    const base = derivation?.local === 'extension' ? this.#baseOf(type) : undefined;
    return [...(base ? this.#particlesOf(base) : []), ...particlesIn(derivation ?? type)];
  }

  #inside(definition: XmlElement, fill: () => XmlElement[]): XmlElement[] {
    if (this.#open.has(definition)) throw impossible(`the definition on line ${definition.line} must hold itself`);
    this.#open.add(definition);
    try {
      return fill();
    } finally {
      this.#open.delete(definition);
    }
  }

  #repeated(particle: XmlElement): XmlElement[] {
    const least = Number(particle.attribute('minOccurs') ?? 1);
    if (least > 0) return Array.from({ length: Math.min(least, MAX_ELEMENTS) }, () => this.#once(particle)).flat();
    const isLeftOut = particle.local === 'any' || particle.attribute('maxOccurs') === '0';
    if (isLeftOut || this.#elementCount > AMPLE_ELEMENTS) return [];
    return firstPossible([particle, undefined], (each) => (each ? this.#once(each) : []), '');
  }

  #once(particle: XmlElement): XmlElement[] {
    switch (particle.local) {
      case 'element':
        return [this.element(particle)];
      case 'any':
        return [this.#wildcard(particle)];
      case 'choice':
        return firstPossible(particlesIn(particle), (each) => this.#repeated(each), 'a choice is empty');
      case 'group': {
        const group = this.#definitions.get('group', particle.qualifiedAttribute('ref'));
        return this.#inside(group, () => particlesIn(group).flatMap((each) => this.#repeated(each)));
      }
      default:
        return particlesIn(particle).flatMap((each) => this.#repeated(each));
    }
  }

  #wildcard(any: XmlElement): XmlElement {
    const target = targetOf(any);
    const tokens = (any.attribute('namespace') ?? '##any').trim().split(/\s+/);
    const listed = tokens.map((token) => ({ '##targetNamespace': target, '##local': '' })[token] ?? token);
    const allows = (namespace: string) =>
      tokens[0] === '##other'
        ? namespace !== target && namespace !== ''
        : tokens[0] === '##any' || listed.includes(namespace);
    if ((any.attribute('processContents') ?? 'strict') !== 'strict') {
      return this.typed({ namespace: ['urn:lockstep:stub', ...listed].find(allows) ?? '', local: 'stub' }, 'string');
    }
    const declared = this.#definitions.all('element').filter((each) => allows(targetOf(each)));
    return firstPossible(declared, (each) => this.element(each), `no element fits the wildcard on line ${any.line}`);
  }

  #fillAttributes(element: XmlElement, type: XmlElement): void {
    const uses = new Map(this.#attributesOf(type).map((use) => [formatQName(attributeName(use)), use]));
    for (const use of uses.values()) {
      const name = attributeName(use);
      const make = () => {
        const declaration = use.attribute('ref') ? this.#definitions.get('attribute', name) : use;
        const fixed = use.attribute('fixed') ?? declaration.attribute('fixed');
        return fixed ?? this.#value(name.local, this.#definitions.typeOf(declaration, 'type') ?? 'string');
      };
      const ways = { required: [make], prohibited: [] }[use.attribute('use') ?? ''] ?? [make, () => undefined];
      const value = ways.length > 0 ? firstPossible(ways, (way) => way(), '') : undefined;
      if (value === undefined) continue;
      if (name.namespace === '') element.setAttribute(name.local, value);
      else setQualifiedAttribute(element, name, value);
    }
  }

  /** Inherited ones come first, so that a restriction's own replace them. */
  #attributesOf(holder: XmlElement): XmlElement[] {
    const base = this.#baseOf(holder);
    const own = (derivationOf(holder) ?? holder).elements(SCHEMA_NAMESPACE).flatMap((child) => {
      if (child.local !== 'attributeGroup') return child.local === 'attribute' ? child : [];
      return this.#attributesOf(this.#definitions.get('attributeGroup', child.qualifiedAttribute('ref')));
    });
    return [...(base ? this.#attributesOf(base) : []), ...own];
  }

  #value(local: string, type: XmlElement | string): string {
    const { given, echoed } = this.#wanted;
    if (Object.hasOwn(given, local)) return given[local]!;
    const builtIn = builtInOf(this.#definitions, type) ?? '';
    if (builtIn.startsWith('IDREF') && this.#idCount === 0) throw impossible(`${local} has no ID to refer to`);
    const wanted = builtIn === 'ID' ? `id${++this.#idCount}` : builtIn.startsWith('IDREF') ? 'id1' : echoed.get(local);
    return valueFor(this.#definitions, type, wanted === undefined ? [] : [wanted]);
  }
}

function derivationOf(type: XmlElement): XmlElement | undefined {
  return schemaChild(schemaChild(type, 'complexContent', 'simpleContent'), 'extension', 'restriction');
}

function particlesIn(holder: XmlElement): XmlElement[] {
  return holder.elements(SCHEMA_NAMESPACE).filter(({ local }) => PARTICLES.includes(local));
}

function attributeName(use: XmlElement): QName {
  return use.qualifiedAttribute('ref') ?? nameOf(use);
}

function headOf(declaration: XmlElement): QName | undefined {
  return declaration.qualifiedAttribute('substitutionGroup');
}

function isAbstract(definition: XmlElement): boolean {
  return ['true', '1'].includes(definition.attribute('abstract') ?? '');
}

function impossible(why: string): LockstepError {
  return new LockstepError('no-sample', why);
}

function firstPossible<Option, Made>(options: Option[], make: (option: Option) => Made, whenNone: string): Made {
  let failure = impossible(whenNone);
  for (const option of options) {
    try {
      return make(option);
    } catch (error) {
      if (!(error instanceof LockstepError)) throw error;
      failure = error;
    }
  }
  throw failure;
}
