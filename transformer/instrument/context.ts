import { CONTEXT_HEADERS, NOTE } from '../../common/sites.js';
import type { XmlElement } from '../../common/xml/index.js';
import { copy } from '../bpel/statements.js';
import { bpel, sectionOf } from '../bpel/tree.js';
import { NOTES, SIDECAR_ROLE } from './contracts.js';
import type { Rewrite } from './rewrite.js';
import { set } from './syntax.js';

/** Declares the partner link that notes go through. Call it before `readContext`, once every exchange is there. */
export function connectToSidecar(rewrite: Rewrite): void {
  const name = rewrite.nameFor('Sidecar');
  rewrite.contextVariable('proxy');
  rewrite.invokes.set(name, rewrite.contracts.notes.port);
  sectionOf(rewrite.root, 'partnerLinks').append(
    bpel('partnerLink', { name, partnerLinkType: NOTES, partnerRole: SIDECAR_ROLE, initializePartnerRole: 'yes' }),
  );
}

/** The copies that take the start context from the headers of the request in a variable. */
export function readContext(rewrite: Rewrite, request: string): XmlElement[] {
  const copies = [...rewrite.context].map(([value, variable]) =>
    set(variable, bpel('from', { variable: request, header: CONTEXT_HEADERS[value] })),
  );
  const proxy = rewrite.context.get('proxy');
  if (!proxy) return copies;
  return [
    ...copies,
    copy(`concat($${proxy}, '/${NOTE.path}')`, bpel('to', { partnerLink: rewrite.nameFor('Sidecar') })),
  ];
}
