import type { XmlElement } from '../../common/xml/index.js';
import type { DeclarationKind } from './declarations.js';
import { isBpel } from './tree.js';

type Mode = 'reads' | 'writes';

/** The attributes that name a declaration, and whether naming it changes it. */
const USES: Record<string, [attribute: string, kind: DeclarationKind, mode: Mode][]> = {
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
  attribute: string;
  kind: DeclarationKind;
  name: string;
  mode: Mode;
}

/** The declarations that one element names in its attributes. */
export function namedUses(element: XmlElement): Use[] {
  if (isBpel(element, 'correlation')) {
    const mode = (element.attribute('initiate') ?? 'no') === 'no' ? 'reads' : 'writes';
    return [{ attribute: 'set', kind: 'correlationSet', name: element.attribute('set') ?? '', mode }];
  }
  const uses = Object.hasOwn(USES, element.local) ? (USES[element.local] ?? []) : [];
  return uses.flatMap(([attribute, kind, mode]) => {
    const name = element.attribute(attribute);
    return name ? [{ attribute, kind, name, mode }] : [];
  });
}
