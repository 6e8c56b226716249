import { XML_NAMESPACE, type XmlElement } from '../../common/xml/index.js';
import { BPEL, BPEL_1_1, BPEL_DRAFT, WSDL, XSD } from '../namespaces.js';

/** An element that names another document. */
export interface Import {
  element: XmlElement;
  attribute: string;
  location: string;
}

/** The engine has the schemas of these namespaces built in, and never opens their locations. */
const BUILT_IN_SCHEMAS = [XML_NAMESPACE, XSD];

/** ODE looks on its class path for a file that the top of a unit lacks, and finds these. */
export const ENGINE_SCHEMAS = [
  ...['wsdl.xsd', 'xml.xsd', 'bpel4ws_1_1-fivesight.xsd'],
  ...['abstract_common_base', 'executable', 'plnktype', 'serviceref', 'varprop'].map((name) => `ws-bpel_${name}.xsd`),
  ...['main', 'plinkType'].flatMap((name) =>
    ['Apr-29-2006', 'Sep-06-2005'].map((day) => `wsbpel_${name}-draft-${day}.xsd`),
  ),
];

/** The imports of a process, WSDL or schema. */
export function importsOf(root: XmlElement): Import[] {
  if ([BPEL, BPEL_DRAFT, BPEL_1_1, WSDL].includes(root.namespace)) {
    const schemas = root.elements(WSDL, 'types').flatMap((types) => types.elements(XSD, 'schema'));
    return [...located(root.elements(root.namespace, 'import'), 'location'), ...schemas.flatMap(importsOf)];
  }
  const external = root.elements(XSD).filter((each) => !isBuiltIn(each));
  return located(external, 'schemaLocation');
}

function isBuiltIn(element: XmlElement): boolean {
  const namespace = element.attribute('namespace') ?? '';
  return BUILT_IN_SCHEMAS.includes(namespace) && URL.canParse(element.attribute('schemaLocation') ?? '');
}

function located(elements: XmlElement[], attribute: string): Import[] {
  return elements.flatMap((element) => {
    const location = element.attribute(attribute);
    return location ? [{ element, attribute, location }] : [];
  });
}
