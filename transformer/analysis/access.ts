import type { XmlElement } from '../../common/xml/index.js';
import { findDeclaration, type DeclarationKind } from '../bpel/declarations.js';
import { isExpression, variablesIn } from '../bpel/expressions.js';
import { activitiesIn, isBpel, ownElements } from '../bpel/tree.js';

/** Declarations of variables, partner links and correlation sets. What is written need not also be listed as read. */
export interface Access {
  reads: Set<XmlElement>;
  writes: Set<XmlElement>;
}

/** The attributes that name a declaration, and whether naming it changes it. */
const USES: Record<string, [attribute: string, kind: DeclarationKind, mode: keyof Access][]> = {
  from: [
    ['variable', 'variable', 'reads'],
    ['partnerLink', 'partnerLink', 'reads'],
  ],
  to: [
    ['variable', 'variable', 'writes'],
    ['partnerLink', 'partnerLink', 'writes'],
  ],
  invoke: [
    ['inputVariable', 'variable', 'reads'],
    ['outputVariable', 'variable', 'writes'],
    ['partnerLink', 'partnerLink', 'reads'],
  ],
  reply: [
    ['variable', 'variable', 'reads'],
    ['partnerLink', 'partnerLink', 'reads'],
  ],
  throw: [['faultVariable', 'variable', 'reads']],
};
// A request may carry its sender's address, which ODE stores in the partner link.
for (const receiver of ['receive', 'onMessage', 'onEvent']) {
  USES[receiver] = [
    ['variable', 'variable', 'writes'],
    ['partnerLink', 'partnerLink', 'writes'],
  ];
}

export interface Use {
  kind: DeclarationKind;
  name: string;
  mode: keyof Access;
}

/** The declarations that one element names in its attributes. */
export function namedUses(element: XmlElement): Use[] {
  if (isBpel(element, 'correlation')) {
    const mode = (element.attribute('initiate') ?? 'no') === 'no' ? 'reads' : 'writes';
    return [{ kind: 'correlationSet', name: element.attribute('set') ?? '', mode }];
  }
  const uses = Object.hasOwn(USES, element.local) ? (USES[element.local] ?? []) : [];
  return uses.flatMap(([attribute, kind, mode]) => {
    const name = element.attribute(attribute);
    return name ? [{ kind, name, mode }] : [];
  });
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

function expressionUses(element: XmlElement): Use[] {
  if (!isExpression(element)) return [];
  // ODE does not promise which variable of a `to` expression it takes for the destination.
  const mode = isBpel(element, 'to') ? 'writes' : 'reads';
  return variablesIn(element).map((name) => ({ kind: 'variable', name, mode }));
}
