/**
 * ODE's parser honours a DOCTYPE, and stylesheets and the W3C's schemas often have one. Lockstep's parser takes none,
 * so a unit's document is first rewritten without it. This works on the text because an entity may hold markup.
 */
import { XmlError } from '../../common/xml/index.js';

const MAX_EXPANDED_CHARACTERS = 4 * 1024 * 1024;
const MAX_EXPANSIONS = 100_000;
const MAX_ENTITY_DEPTH = 32;

const QUOTED = `"[^"]*"|'[^']*'`;
const IGNORED = String.raw`<!--(?:(?!-->)[^])*-->|<\?(?:(?!\?>)[^])*\?>`;
const PROLOG_PIECE = new RegExp(String.raw`\s+|${IGNORED}`, 'y');
const DOCTYPE_HEAD = new RegExp(String.raw`<!DOCTYPE(?:[^"'[>]|${QUOTED})*(?<end>[[>])`, 'y');
const SUBSET_PIECE = new RegExp(
  String.raw`\s+|${IGNORED}|<!(?<kind>[A-Z]+)(?![A-Z])(?<body>(?:[^"'>]|${QUOTED})*)>|(?<end>\]\s*>)`,
  'y',
);
const ENTITY = new RegExp(String.raw`^\s+(?<name>[^\s%]+)\s+(?<value>${QUOTED})?`);
const ATTRIBUTE_DEFINITION = new RegExp(
  String.raw`\s+(?<name>\S+)\s+(?:NOTATION\s*)?(?:\([^)]*\)|\w+)\s+(?:#REQUIRED|#IMPLIED|(?:#FIXED\s+)?(?<value>${QUOTED}))`,
  'gy',
);
const REFERENCE = /&([^#;&<\s]+);/g;
const CONTENT_PIECE = new RegExp(
  String.raw`${IGNORED}|<!\[CDATA\[[^]*?\]\]>|<(?<element>[^\s/!?<>"']+)(?<attributes>(?:\s+[^\s=<>]+\s*=\s*(?:${QUOTED}))*)(?<close>\s*/?>)|</[^<>]*>|(?<text>[^<]+)`,
  'y',
);
const PREDEFINED = ['amp', 'lt', 'gt', 'quot', 'apos'];

/**
 * The document with its internal entities and attribute defaults written out, and its lines where they were. Undefined
 * when it has no DOCTYPE. Nothing external is read: an external subset is ignored, and an external entity is refused.
 */
export function withoutDoctype(text: string): string | undefined {
  let start = 0;
  for (let piece; (piece = matchAt(PROLOG_PIECE, text, start));) start += piece[0].length;
  const head = matchAt(DOCTYPE_HEAD, text, start);
  if (!head) return undefined;
  const doctype = new Doctype(text.slice(0, start).split('\n').length);
  let end = start + head[0].length;
  if (head.groups?.end === '[') end = doctype.readSubset(text, end);
  return text.slice(0, start) + text.slice(start, end).replace(/[^\n]/g, '') + doctype.expand(text.slice(end), []);
}

class Doctype {
  /** An external entity has no text. */
  readonly #entities = new Map<string, string | undefined>();
  /** By element and attribute, the value with its quotes. */
  readonly #defaults = new Map<string, Map<string, string>>();
  readonly #line: number;
  #expansions = 0;
  #characters = 0;

  constructor(line: number) {
    this.#line = line;
  }

  /** Returns where the DOCTYPE ends. The first declaration of a name counts. */
  readSubset(text: string, start: number): number {
    for (let position = start; ;) {
      const piece =
        matchAt(SUBSET_PIECE, text, position) ??
        this.#refuse(text[position] === '%' ? 'uses a parameter entity' : 'is not well-formed');
      const { kind, body = '', end } = piece.groups ?? {};
      position += piece[0].length;
      if (end) return position;
      if (kind === 'ENTITY') this.#declareEntity(body);
      if (kind === 'ATTLIST') this.#declareAttributes(body);
    }
  }

  /** `open` names the entities that the content came from. What is not well-formed is left for the parser to report. */
  expand(content: string, open: string[]): string {
    const written: string[] = [];
    let position = 0;
    for (let piece; (piece = matchAt(CONTENT_PIECE, content, position)); position += piece[0].length) {
      const { element, attributes = '', close, text } = piece.groups ?? {};
      if (element) written.push(`<${element}${this.#attributes(element, attributes, open)}${close}`);
      else if (text) written.push(this.#text(text, open));
      else written.push(piece[0]);
    }
    return written.join('') + content.slice(position);
  }

  #declareEntity(body: string): void {
    const { name, value } = ENTITY.exec(body)?.groups ?? {};
    if (name === undefined || this.#entities.has(name) || PREDEFINED.includes(name)) return;
    const character = (_: string, hex: string, digits: string): string => {
      const code = parseInt(digits, hex ? 16 : 10);
      return code <= 0x10ffff ? String.fromCodePoint(code) : this.#refuse('is not well-formed');
    };
    const literal = value?.slice(1, -1).replace(/\r\n?/g, '\n');
    this.#entities.set(name, literal?.replace(/&#(x?)([\da-fA-F]+);/g, character));
  }

  #declareAttributes(body: string): void {
    const [head = '', element = ''] = /^\s+(\S+)/.exec(body) ?? [];
    const defaults = this.#defaults.get(element) ?? new Map<string, string>();
    this.#defaults.set(element, defaults);
    for (const definition of body.slice(head.length).matchAll(ATTRIBUTE_DEFINITION)) {
      const { name = '', value } = definition.groups ?? {};
      if (value !== undefined && !defaults.has(name)) defaults.set(name, value);
    }
  }

  #text(text: string, open: string[]): string {
    const kept = open.length > 0 ? text.replace(/[\r\n]/g, (each) => `&#${each.charCodeAt(0)};`) : text;
    return this.#replace(kept, open, (replacement, inner) => this.expand(replacement, inner));
  }

  #attributes(element: string, written: string, open: string[]): string {
    const given = written.replace(new RegExp(QUOTED, 'g'), ' ').split(/[\s=]+/);
    const missing = [...(this.#defaults.get(element) ?? [])].filter(([name]) => !given.includes(name));
    const added = missing.map(([name, value]) => ` ${name}=${value}`).join('');
    if (added) this.#count(added);
    return this.#inAttribute(written + added, open);
  }

  #inAttribute(text: string, open: string[]): string {
    return this.#replace(text, open, (replacement, inner) =>
      this.#inAttribute(replacement, inner)
        .replaceAll('"', '&quot;')
        .replaceAll("'", '&apos;')
        .replace(/[\r\n]/g, ' '),
    );
  }

  #replace(text: string, open: string[], write: (replacement: string, open: string[]) => string): string {
    return text.replace(REFERENCE, (reference, name: string) => {
      if (!this.#entities.has(name)) return reference;
      const replacement = this.#entities.get(name) ?? this.#refuse(`takes the entity "${name}" from another file`);
      if (open.includes(name) || open.length >= MAX_ENTITY_DEPTH) this.#refuse(`nests the entity "${name}" too deep`);
      this.#count(replacement);
      return write(replacement, [...open, name]);
    });
  }

  #count(added: string): void {
    this.#characters += added.length;
    if (++this.#expansions > MAX_EXPANSIONS || this.#characters > MAX_EXPANDED_CHARACTERS) {
      this.#refuse(`expands more than ${MAX_EXPANSIONS} times, or to over ${MAX_EXPANDED_CHARACTERS} characters`);
    }
  }

  #refuse(what: string): never {
    throw new XmlError('xml-doctype', `the DOCTYPE ${what}`, this.#line);
  }
}

function matchAt(pattern: RegExp, text: string, position: number): RegExpExecArray | undefined {
  pattern.lastIndex = position;
  return pattern.exec(text) ?? undefined;
}
