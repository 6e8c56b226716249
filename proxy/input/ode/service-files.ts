/**
 * ODE makes a throwaway Axis2 service whenever a thread turns to another partner link, and Axis2 never frees one that it
 * has given a binding: 30 KB are lost at nearly every invoke of a stepped process. So an engine's axis2.xml turns all
 * bindings off, and a file for each service that a unit really has turns SOAP 1.1 on again.
 */
import type { Files } from '../../../common/manifest.js';
import { builderFor, parseXml, writeXml, XmlError } from '../../../common/xml/index.js';

const DEPLOY_FILE = 'deploy.xml';
const PARAMETER = 'disableSOAP11';

const axis2 = builderFor('');

export function withServiceFiles(files: Files): Files {
  const serviceFiles = servicesOf(files).map((service): [string, Buffer] => {
    const path = `${service}.axis2`;
    return [path, enableSoap(files[path])];
  });
  return { ...files, ...Object.fromEntries(serviceFiles) };
}

/** ODE looks for a service's file by its local name alone. */
function servicesOf(files: Files): string[] {
  const descriptor = files[DEPLOY_FILE];
  if (!descriptor) return [];
  const { root } = parseXml(descriptor);
  const services = root.descendants(root.namespace, 'service');
  return [...new Set(services.flatMap((service) => service.qualifiedAttribute('name')?.local ?? []))];
}

/** A file that the unit already has keeps its other settings. One that cannot be read is left for ODE to judge. */
function enableSoap(own: Buffer | undefined): Buffer {
  try {
    const service = own ? parseXml(own).root : axis2('service');
    for (const parameter of service.elements('', 'parameter')) {
      if (parameter.attribute('name') === PARAMETER) parameter.remove();
    }
    return Buffer.from(writeXml(service.append(axis2('parameter', { name: PARAMETER }, 'false'))));
  } catch (error) {
    if (own && error instanceof XmlError) return own;
    throw error;
  }
}
