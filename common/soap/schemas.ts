import { builderFor, writeXml, type XmlElement } from '../xml/index.js';
import { SCHEMA_NAMESPACE, schemasOf, type ContractFile } from './contracts.js';
import { withDocument, type Libxml } from './xpath.js';

const xsd = builderFor(SCHEMA_NAMESPACE, 'xsd');
const MAX_REASONS = 20;

/** Why an element is not valid against a contract's schemas and `extra`; empty when it is. */
export function validate(
  contract: Map<string, ContractFile>,
  extra: XmlElement[],
  element: XmlElement,
): Promise<string[]> {
  const files = schemaFiles(contract, extra);
  return withDocument(Buffer.from(writeXml(element)), (document, libxml) => {
    libxml.xmlRegisterInputProvider(new libxml.XmlBufferInputProvider(files));
    const schema = libxml.XmlDocument.fromBuffer(files['all.xsd']!, { url: 'all.xsd' });
    let validator: Libxml.XsdValidator | undefined;
    try {
      validator = libxml.XsdValidator.fromDoc(schema);
      validator.validate(document);
      return [];
    } catch (error) {
      if (!(error instanceof libxml.XmlLibError)) throw error;
      const reasons = error.details.slice(0, MAX_REASONS).map(({ message }) => message.trim());
      if (!validator) return [`The partner's schemas cannot be compiled: ${reasons.join(' ')}`];
      return reasons.length > 0 ? reasons : [error.message];
    } finally {
      validator?.dispose();
      schema.dispose();
      libxml.xmlCleanupInputProvider();
    }
  });
}

/**
 * libxml2 reads one file for each namespace, while a WSDL may spread a namespace over many schemas. So each namespace
 * gets a file that includes them all, and every import is pointed at that.
 */
function schemaFiles(contract: Map<string, ContractFile>, extra: XmlElement[]): Record<string, Buffer> {
  const schemas = [...schemasOf(contract), ...extra];
  const fileOf = (schema: XmlElement) => `schema-${schemas.indexOf(schema)}.xsd`;
  const included = new Set<XmlElement>();
  for (const { element, attribute, path } of [...contract.values()].flatMap(({ references }) => references)) {
    const target = contract.get(path)!.document.root;
    if (element.local === 'import') continue;
    element.setAttribute(attribute, fileOf(target));
    // One without a namespace takes that of its includer, and one that is redefined must not be read twice.
    if (element.local === 'redefine' || !target.attribute('targetNamespace')) included.add(target);
  }

  const namespaceOf = (schema: XmlElement) => schema.attribute('targetNamespace') ?? '';
  const tops = schemas.filter((schema) => !included.has(schema));
  const namespaces = [...new Set(tops.map(namespaceOf))];
  const importOf = (namespace: string) =>
    xsd('import', {
      namespace: namespace || undefined,
      schemaLocation: `namespace-${namespaces.indexOf(namespace)}.xsd`,
    });

  const files = new Map([
    ['all.xsd', xsd('schema', { targetNamespace: 'urn:lockstep:schemas' }, namespaces.map(importOf))],
  ]);
  namespaces.forEach((namespace, index) => {
    const includes = tops
      .filter((schema) => namespaceOf(schema) === namespace)
      .map((schema) => xsd('include', { schemaLocation: fileOf(schema) }));
    files.set(`namespace-${index}.xsd`, xsd('schema', { targetNamespace: namespace || undefined }, includes));
  });
  for (const schema of schemas) {
    for (const old of schema.elements(SCHEMA_NAMESPACE, 'import')) old.remove();
    schema.prepend(...namespaces.filter((namespace) => namespace !== namespaceOf(schema)).map(importOf));
    files.set(fileOf(schema), schema);
  }
  return Object.fromEntries(Array.from(files, ([name, schema]) => [name, Buffer.from(writeXml(schema))]));
}
