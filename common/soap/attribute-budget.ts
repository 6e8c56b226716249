import type { SaxesTagNS } from 'saxes';
import { LockstepError } from '../errors.js';

/**
 * The engine's work for an element grows with the square of its attributes, and it copies the namespaces in scope to each
 * element that it takes out of a message. So few elements may have many, and none very many.
 */
export const ATTRIBUTE_LIMITS = { ofAnElement: 1000, many: 256, elementsWithMany: 10, namespacesInScope: 1000 };

/** Refuses a message whose attributes would cost every engine far more than its size suggests. */
export class AttributeBudget {
  /** For each open element, how many namespaces it and its ancestors declare. */
  readonly #namespaces: number[] = [];
  #elementsWithMany = 0;

  open(tag: SaxesTagNS): void {
    const { ofAnElement, many, elementsWithMany, namespacesInScope } = ATTRIBUTE_LIMITS;
    let [attributes, namespaces] = [0, this.#namespaces.at(-1) ?? 0];
    for (const name in tag.attributes) {
      attributes += 1;
      if (name === 'xmlns' || name.startsWith('xmlns:')) namespaces += 1;
    }
    this.#namespaces.push(namespaces);
    if (attributes > ofAnElement) throw tooComplex(`An element has more than ${ofAnElement} attributes.`);
    if (namespaces > namespacesInScope)
      throw tooComplex(`An element and its ancestors declare more than ${namespacesInScope} namespaces.`);
    if (attributes > many && ++this.#elementsWithMany > elementsWithMany)
      throw tooComplex(`More than ${elementsWithMany} elements have more than ${many} attributes.`);
  }

  close(): void {
    this.#namespaces.pop();
  }
}

function tooComplex(message: string): LockstepError {
  return new LockstepError('too-complex', message);
}
