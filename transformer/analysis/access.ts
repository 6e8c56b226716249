import type { XmlElement } from '../../common/xml/index.js';
import { findDeclaration } from '../bpel/declarations.js';
import { isExpression, variablesIn } from '../bpel/expressions.js';
import { activitiesIn, isBpel, ownElements } from '../bpel/tree.js';
import { namedUses, type Use } from '../bpel/uses.js';

/** Declarations of variables, partner links and correlation sets. What is written need not also be listed as read. */
export interface Access {
  reads: Set<XmlElement>;
  writes: Set<XmlElement>;
}

/** What an activity itself touches, with its conditions and outgoing links, but without the activities inside it. */
export function accessOf(activity: XmlElement): Access {
  const access: Access = { reads: new Set(), writes: new Set() };
  for (const element of ownElements(activity)) {
    for (const { kind, name, mode } of [...namedUses(element), ...expressionUses(element)]) {
      const declaration = findDeclaration(kind, name, element);
      if (declaration) access[mode].add(declaration);
    }
  }
  return access;
}

/** What an activity and all those inside it touch. */
export function deepAccessOf(activity: XmlElement): Access {
  const all = [activity, ...activitiesIn(activity)].map(accessOf);
  return {
    reads: new Set(all.flatMap(({ reads }) => [...reads])),
    writes: new Set(all.flatMap(({ writes }) => [...writes])),
  };
}

function expressionUses(element: XmlElement): Omit<Use, 'attribute'>[] {
  if (!isExpression(element)) return [];
  // ODE does not promise which variable of a `to` expression it takes for the destination.
  const mode = isBpel(element, 'to') ? 'writes' : 'reads';
  return variablesIn(element).map((name) => ({ kind: 'variable', name, mode }));
}
