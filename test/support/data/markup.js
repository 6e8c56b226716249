// Writes the same few elements in many ways: any prefix, any place for a declaration, and every kind of content.
export const A = 'urn:data:a';
export const B = 'urn:data:b';
export const XSI = 'http://www.w3.org/2001/XMLSchema-instance';
const VALUES = 'urn:data:values';

/** Few enough that source and target often bind one differently. */
export const PREFIXES = ['', 'p', 'q', 'r'];

/** The children of every record, so that a path into one always selects something. */
export const LEAVES = [
  [A, 'one'],
  [B, 'two'],
  ['', 'three'],
];

const TEXTS = [
  ...[
    'plain',
    '42',
    ' padded ',
    '',
    '',
    'a &amp; b &lt; c',
    'gr&#252;n \u{1F600}',
    'line&#13;&#10;break',
    'http://x/y',
  ],
  ...['be<!-- remark -->fore', '<!-- only a remark -->'],
  ...['<![CDATA[<raw> & ready]]>', 'half <![CDATA[and]]> half', '<![CDATA[]]>'],
];

/** One start tag, which declares what its names need. */
class Tag {
  #random;
  #declared = new Map();
  #used = new Set();
  attributes = '';

  constructor(random, outer) {
    this.#random = random;
    this.scope = new Map(outer);
  }

  /** A name in a namespace. That of an attribute cannot use the default one. */
  name(namespace, local, { needsPrefix = false } = {}) {
    const allowed = (prefix) => (namespace === '' ? prefix === '' : !needsPrefix || prefix !== '');
    const bound = [...this.scope].flatMap(([prefix, each]) => (each === namespace && allowed(prefix) ? [prefix] : []));
    const pool = namespace === XSI ? ['xsi', 'xsi', 'xsi', 'r'] : PREFIXES;
    const free = pool.filter((prefix) => allowed(prefix) && !this.#used.has(prefix));
    const declares = bound.length === 0 || (free.length > 0 && this.#random.chance(0.25));
    const prefix = this.#random.pick(declares ? free : bound) ?? `extra${this.#used.size}`;
    if (declares) this.declare(prefix, namespace);
    this.#used.add(prefix);
    return prefix === '' ? local : `${prefix}:${local}`;
  }

  declare(prefix, namespace) {
    if (this.#used.has(prefix)) return;
    this.#declared.set(prefix, namespace);
    this.scope.set(prefix, namespace);
  }

  write(name, content) {
    const declarations = [...this.#declared].map(([prefix, each]) => ` xmlns${prefix && ':'}${prefix}="${each}"`);
    return `<${name}${declarations.join('')}${this.attributes}>${content}</${name}>`;
  }
}

/** `scope` has the namespaces around the place where an element will stand, by prefix. */
export class Markup {
  #random;

  constructor(random) {
    this.#random = random;
  }

  /** `content` is given the tag, whose `scope` is that of its children. */
  element(scope, [namespace, local], content) {
    const random = this.#random;
    const tag = new Tag(random, scope);
    const name = tag.name(namespace, local);
    if (random.chance(0.25)) tag.declare(random.pick(PREFIXES), random.pick([A, B, VALUES]));
    if (random.chance(0.15)) tag.declare('xsi', XSI);
    return tag.write(name, content(tag));
  }

  record(scope, name) {
    return this.element(scope, name, (tag) => this.leaves(tag));
  }

  leaves(tag) {
    const gap = () => this.#random.pick(['', '', '', '\n  ', '<!-- between -->']);
    if (this.#random.chance(0.2)) this.#addAttributes(tag);
    return LEAVES.map((leaf) => gap() + this.leaf(tag.scope, leaf)).join('') + gap();
  }

  leaf(scope, name = this.#random.pick(LEAVES)) {
    const random = this.#random;
    return this.element(scope, name, (tag) => {
      tag.attributes += ` id="${random.between(1, 99)}"`;
      this.#addAttributes(tag);
      const kind = random.fraction();
      if (kind < 0.25) return tag.name(random.pick([VALUES, A, B]), 'QValue');
      if (kind < 0.37) return `${this.text()}${this.element(tag.scope, random.pick(LEAVES), () => this.text())}tail`;
      return this.text();
    });
  }

  text() {
    return this.#random.pick(TEXTS);
  }

  #addAttributes(tag) {
    const random = this.#random;
    const add = (namespace, local, value) => {
      const name = tag.name(namespace, local, { needsPrefix: true });
      tag.attributes += ` ${name}="${value()}"`;
    };
    if (random.chance(0.2)) add(XSI, 'nil', () => 'true');
    if (random.chance(0.2)) add(XSI, 'type', () => tag.name(random.pick([VALUES, A]), 'QType'));
    if (random.chance(0.15)) add(random.pick([A, B, VALUES]), 'code', () => 'tab&#9;and&#10;line');
    if (random.chance(0.1)) tag.attributes += ' xml:lang="de"';
  }
}
