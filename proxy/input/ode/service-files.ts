/**
 * ODE makes a throwaway Axis2 service whenever a thread turns to another partner link, and Axis2 never frees one that it
 * has given a binding: 30 KB are lost at nearly every invoke of a stepped process. So an engine's axis2.xml turns all
 * bindings off, and a file for each service that a unit really has turns them on again.
 */
import type { Files } from '../../../common/manifest.js';
import { builderFor, parseXml, writeXml, XmlError } from '../../../common/xml/index.js';

const DEPLOY_FILE = 'deploy.xml';
/** Axis2 checks these on a partner's answer too, which may be in any form. */
const PARAMETERS = ['disableREST', 'disableSOAP11', 'disableSOAP12'];

const axis2 = builderFor('');

export function withServiceFiles(files: Files): Files {
  const serviceFiles = servicesOf(files).map((service): [string, Buffer] => {
    const path = `${service}.axis2`;
    return [path, enableBindings(files[path])];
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

/** Only a unit of format 1 has files of its own. Such a file keeps what it says, and ODE judges one that is broken. */
function enableBindings(own: Buffer | undefined): Buffer {
  try {
    const service = own ? parseXml(own).root : axis2('service');
    const present = service.elements('', 'parameter').map((parameter) => parameter.attribute('name'));
    const missing = PARAMETERS.filter((name) => !present.includes(name));
    return Buffer.from(writeXml(service.append(...missing.map((name) => axis2('parameter', { name }, 'false')))));
  } catch (error) {
    if (own && error instanceof XmlError) return own;
    throw error;
  }
}
