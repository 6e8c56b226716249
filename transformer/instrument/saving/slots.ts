import { NOTE, STATE_TEXT, type Slot } from '../../../common/sites.js';
import { declarePrefix, type XmlElement } from '../../../common/xml/index.js';
import { declaredName, holdsText, ownerOf, typeOf } from '../../bpel/declarations.js';
import { variablesIn } from '../../bpel/expressions.js';
import { copy, expression, fromVariable, IF_SET, sequence, toVariable, wholeVariable } from '../../bpel/statements.js';
import { bpel, elementsIn, isBpel } from '../../bpel/tree.js';
import { BPEL, ODE_EXTENSION, XPATH_2 } from '../../namespaces.js';
import { DOM_UTILITIES } from '../../passes/database/edits.js';
import { throwExit } from '../exchanges.js';
import { READABLE } from '../partner-addresses.js';
import type { Rewrite } from '../rewrite.js';
import { assign, choose, scopeWith, set, stringVariable } from '../syntax.js';
import { labelAt } from './route.js';

const { beforeItem, element: ELEMENT, text: TEXT } = STATE_TEXT;
const ENDPOINT_REFERENCE = { namespace: 'http://www.w3.org/2005/08/addressing', local: 'EndpointReference' };
const IF_SAVED = { ignoreMissingFromData: 'yes', keepSrcElementName: 'yes' };

/** A slot, and an element that has the lanes of its values around it. */
export interface Cell {
  number: number;
  at: XmlElement;
}

/**
 * Writes values into a saved state and takes them back. A tree is written out and read by the two functions that ODE's
 * database code uses wherever an instance waits, so it comes back as it would on plain ODE.
 */
export class Slots {
  readonly all: Slot[] = [];
  readonly #rewrite: Rewrite;
  readonly #numbers = new Map<XmlElement, number>();
  /** The names of the variables that ODE may turn into a bare text node, as it does after a copy to the text of a root. */
  readonly #mayBecomeText: Set<string>;

  constructor(rewrite: Rewrite) {
    this.#rewrite = rewrite;
    const targets = elementsIn(rewrite.root, 'to').filter(
      (to) => to.attribute('property') !== undefined || /\b(text|node)\s*\(/.test(to.text),
    );
    this.#mayBecomeText = new Set(targets.flatMap((to) => to.attribute('variable') ?? variablesIn(to)));
  }

  /** The variables of a scope, and those of its partner links that can be assigned. */
  declaredBy(scope: XmlElement): XmlElement[] {
    const links = scope.element(BPEL, 'partnerLinks')?.elements(BPEL, 'partnerLink') ?? [];
    const variables = scope.element(BPEL, 'variables')?.elements(BPEL, 'variable') ?? [];
    return [...variables, ...links.filter((link) => this.#rewrite.readability.has(link))];
  }

  add(slot: Slot, at: XmlElement): Cell {
    return { number: this.all.push(slot) - 1, at };
  }

  /** The activities that add to the state each of these declarations that has a value. */
  save(declarations: XmlElement[], at: XmlElement): XmlElement[] {
    const [links, variables] = split(declarations);
    const copies = variables.map((each) => this.write(this.#cellOf(each, at), declaredName(each)));
    return [
      ...(copies.length > 0 ? [assign(copies)] : []),
      ...links.map((link) => this.#saveLink(link, this.#cellOf(link, at))),
    ];
  }

  /** The copies that give them their values back. One that had none is left without. */
  restore(declarations: XmlElement[], at: XmlElement): XmlElement[] {
    return declarations.flatMap((declaration) => {
      const [cell, name] = [this.#cellOf(declaration, at), declaredName(declaration)];
      if (isBpel(declaration, 'partnerLink'))
        return [copy(this.#reading(cell, ELEMENT), bpel('to', { partnerLink: name }), IF_SAVED)];
      const text = (to: XmlElement): XmlElement => copy(this.#reading(cell, TEXT), to, IF_SAVED);
      if (isBpel(declaration, 'forEach')) return [text(toVariable(name))];
      const again = this.#takesText(declaration) ? [toVariable(name), wholeVariable('to', name, 'text()')] : [];
      return [this.read(cell, name), ...again.map(text)];
    });
  }

  write(cell: Cell, variable: string): XmlElement {
    const saved = this.#rewrite.variable('Saved');
    const query = expression('query', '', XPATH_2);
    const [ode, encoder] = [ODE_EXTENSION, 'java:java.net.URLEncoder'].map((each) => declarePrefix(query, each));
    const value = `if (self::*) then concat('${ELEMENT}', ${ode}:dom-to-string(.)) else concat('${TEXT}', string(.))`;
    query.text = `concat($${saved}, ${this.#key(cell)}, ${encoder}:encode(string(${value}), 'UTF-8'))`;
    return copy(bpel('from', { variable }, query), toVariable(saved), IF_SET);
  }

  /** For a slot that says something by being there. */
  writeEmpty(cell: Cell): XmlElement {
    const saved = this.#rewrite.variable('Saved');
    return set(saved, `concat($${saved}, ${this.#key(cell, TEXT)})`);
  }

  read(cell: Cell, variable: string): XmlElement {
    return copy(this.#reading(cell, ELEMENT), wholeVariable('to', variable), IF_SAVED);
  }

  /** A condition in XPath 1.0. */
  has(cell: Cell): string {
    return `contains($${this.#rewrite.nameFor('StartNote')}.${NOTE.part}, ${this.#key(cell)})`;
  }

  #reading(cell: Cell, kind: string): XmlElement {
    const query = expression('query', '', XPATH_2);
    const key = this.#key(cell, kind);
    const encoded = `substring-before(substring-after(., ${key}), '${beforeItem}')`;
    const text = `string(${declarePrefix(query, 'java:java.net.URLDecoder')}:decode(${encoded}, 'UTF-8'))`;
    const value = kind === TEXT ? text : `${declarePrefix(query, DOM_UTILITIES)}:stringToDOM(${text})`;
    query.text = `if (contains(., ${key})) then ${value} else ()`;
    return bpel('from', { variable: this.#rewrite.nameFor('StartNote'), part: NOTE.part }, query);
  }

  /**
   * ODE lets a process read a link only by converting it, and a WS-Addressing reference keeps all that any conversion uses.
   * It cannot convert an element that is no reference, so then nothing is saved.
   */
  #saveLink(link: XmlElement, cell: Cell): XmlElement {
    const [reference, readable] = [this.#rewrite.nameFor('SavedLink'), this.#rewrite.nameFor('IsReadable')];
    const from = bpel('from', { partnerLink: declaredName(link), endpointReference: 'partnerRole' });
    const save = assign(copy(from, toVariable(reference), { keepSrcElementName: 'yes' }), this.write(cell, reference));
    const known = fromVariable(this.#rewrite.readability.get(link) ?? '');
    return scopeWith(
      [bpel('variable', { name: reference, element: ENDPOINT_REFERENCE }), stringVariable(readable)],
      sequence(
        assign(set(readable, "''"), copy(known, toVariable(readable), IF_SET)),
        choose([
          [`$${readable} = '${READABLE}'`, save],
          [`$${readable} != ''`, throwExit()],
        ]),
      ),
    );
  }

  #key({ number, at }: Cell, kind = ''): string {
    return labelAt(this.#rewrite, at, beforeItem, number, `=${kind}`);
  }

  #cellOf(declaration: XmlElement, at: XmlElement): Cell {
    const number = this.#numbers.get(declaration) ?? this.add(this.#slotOf(declaration), at).number;
    this.#numbers.set(declaration, number);
    return { number, at };
  }

  #slotOf(declaration: XmlElement): Slot {
    const { origin } = declaration;
    const isOwnOwner = ownerOf(declaration) === declaration || origin?.declares !== undefined;
    const scope = isOwnOwner ? origin?.path : origin?.path.slice(0, origin.path.lastIndexOf('/'));
    const names = { name: origin?.declares ?? origin?.name ?? declaredName(declaration), scope };
    if (isBpel(declaration, 'partnerLink')) return { holds: 'partnerLink', ...names };
    const holds = typeOf(declaration).messageType ? 'message' : holdsText(declaration) ? 'simple' : 'element';
    return { holds, ...names, ...(this.#takesText(declaration) && { takesText: true }) };
  }

  #takesText(variable: XmlElement): boolean {
    if (isBpel(variable, 'forEach')) return true;
    return !typeOf(variable).messageType && this.#mayBecomeText.has(declaredName(variable));
  }
}

function split(declarations: XmlElement[]): [links: XmlElement[], variables: XmlElement[]] {
  const isLink = (each: XmlElement): boolean => isBpel(each, 'partnerLink');
  return [declarations.filter(isLink), declarations.filter((each) => !isLink(each))];
}
