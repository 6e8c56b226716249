import { builderFor, lexicalName, type XmlElement } from '../../../common/xml/index.js';
import { renameNamespace } from '../../bpel/rename.js';
import { BPEL_1_1, BPEL_DRAFT, PARTNER_LINK_TYPES, PROPERTIES, WSDL } from '../../namespaces.js';

const UPGRADES = new Map([
  ['http://schemas.xmlsoap.org/ws/2003/05/partner-link/', PARTNER_LINK_TYPES],
  ['http://schemas.xmlsoap.org/ws/2004/03/partner-link/', PARTNER_LINK_TYPES],
  [BPEL_1_1, PROPERTIES],
  [BPEL_DRAFT, PROPERTIES],
]);

/** Rewrites the partner link types, properties and aliases of the older dialects, which ODE hides from a 2.0 process. */
export function upgradeDefinitions(root: XmlElement): void {
  if (!root.is(WSDL, 'definitions')) return;
  for (const definition of root.elements()) {
    const upgraded = UPGRADES.get(definition.namespace);
    if (!upgraded) continue;
    // The prefix is rebound here alone, since schemas in the same file may use it for the old namespace.
    definition.declarations = definition.namespacesInScope();
    renameNamespace(definition, definition.namespace, upgraded);
    definition.elements(PARTNER_LINK_TYPES, 'role').forEach(upgradeRole);
    const query = definition.removeAttribute('query');
    if (query) definition.append(builderFor(PROPERTIES, definition.prefix)('query', {}, query));
  }
}

function upgradeRole(role: XmlElement): void {
  const portType = role.element(PARTNER_LINK_TYPES, 'portType')?.remove().qualifiedAttribute('name');
  if (portType) role.setAttribute('portType', lexicalName(role, portType));
}
