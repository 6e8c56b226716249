import { posix } from 'node:path';
import { unescape } from 'node:querystring';
import type { Files } from '../manifest.js';
import { parseXml, type XmlDocument, type XmlElement } from '../xml/index.js';

export const WSDL_NAMESPACE = 'http://schemas.xmlsoap.org/wsdl/';
export const SCHEMA_NAMESPACE = 'http://www.w3.org/2001/XMLSchema';

/** An import or include that names another file of the unit. */
export interface Reference {
  element: XmlElement;
  attribute: string;
  path: string;
}

export interface ContractFile {
  document: XmlDocument;
  references: Reference[];
}

/** A WSDL file and all that it leads to, by path. The trees are fresh, so the caller may rewrite them. */
export function readContract(contracts: Files, wsdl: string): Map<string, ContractFile> {
  const files = new Map<string, ContractFile>();
  const paths = new Set(Object.hasOwn(contracts, wsdl) ? [wsdl] : []);
  for (const path of paths) {
    const document = parseXml(contracts[path]!);
    const references = referencesOf(document.root, path).filter((each) => Object.hasOwn(contracts, each.path));
    files.set(path, { document, references });
    for (const reference of references) paths.add(reference.path);
  }
  return files;
}

/** Its schemas, whether in files of their own or inside a WSDL. */
export function schemasOf(contract: Map<string, ContractFile>): XmlElement[] {
  return [...contract.values()].flatMap(({ document: { root } }) =>
    root.is(SCHEMA_NAMESPACE, 'schema') ? [root] : root.descendants(SCHEMA_NAMESPACE, 'schema'),
  );
}

function referencesOf(root: XmlElement, from: string): Reference[] {
  const inSchemas = ['import', 'include', 'redefine'].flatMap((local) => root.descendants(SCHEMA_NAMESPACE, local));
  return [...root.elements(WSDL_NAMESPACE, 'import'), ...inSchemas].flatMap((element) => {
    const attribute = element.is(WSDL_NAMESPACE) ? 'location' : 'schemaLocation';
    const location = element.attribute(attribute)?.trim();
    if (!location) return [];
    return [{ element, attribute, path: posix.join(posix.dirname(from), unescape(location).replaceAll('\\', '/')) }];
  });
}
