import type { IncomingMessage } from 'node:http';
import { TLSSocket } from 'node:tls';
import { LockstepError } from '../../../common/errors.js';
import type { Files, Manifest } from '../../../common/manifest.js';
import { formatQName, writeXml, type XmlElement } from '../../../common/xml/index.js';
import type { Reply } from '../../../coordinator/messages.js';
import { readContract, WSDL_NAMESPACE } from '../../../common/soap/contracts.js';
import { headerOf } from '../../../common/http/headers.js';
import { SERVICES_PATH } from '../../../common/service-paths.js';
import type { Target } from './dispatch.js';
import { quoted } from './rejections.js';

const HOST = /^(\[[0-9a-f:.]+\]|[\w.-]+)(:\d{1,5})?$/i;

/** The file that a query asks for: empty for the service's own WSDL, and nothing when it is no such query. */
export function askedFile(query: URLSearchParams): string | undefined {
  return [...query].find(([name]) => ['wsdl', 'xsd'].includes(name.toLowerCase()))?.[1];
}

/** The URL at which this client reached the gateway. A Host header that is not a host is not believed. */
export function baseUrlOf({ headers, socket }: IncomingMessage, ownUrl: string): string {
  const host = headerOf(headers, 'x-forwarded-host') ?? headers.host;
  if (host === undefined || !HOST.test(host)) return ownUrl;
  const forwarded = headerOf(headers, 'x-forwarded-proto');
  const isSecure = forwarded === undefined ? socket instanceof TLSSocket : forwarded === 'https';
  return `${isSecure ? 'https' : 'http'}://${host}`;
}

/** The user's own contract, with imports and addresses that lead to the gateway. Only what the WSDL leads to is served. */
export function serveContract(
  { manifest, service }: Target,
  contracts: Files,
  asked: string,
  baseUrl: string,
): Reply<Buffer> {
  const contract = readContract(contracts, service.wsdl);
  const file = contract.get(asked || service.wsdl);
  if (!file) throw new LockstepError('not-found', `The contract of ${service.name} has no file ${quoted(asked)}.`);
  for (const { element, attribute, path } of file.references) {
    const kind = contract.get(path)?.document.root.is(WSDL_NAMESPACE) ? 'wsdl' : 'xsd';
    const query = path === service.wsdl ? 'wsdl' : `${kind}=${encodeURIComponent(path)}`;
    element.setAttribute(attribute, `${baseUrl}${SERVICES_PATH}${service.name}?${query}`);
  }
  pointAtGateway(file.document.root, manifest, baseUrl);
  putFirst(file.document.root, service.qualifiedName);
  return {
    status: 200,
    headers: { 'content-type': 'text/xml;charset=UTF-8' },
    body: Buffer.from(writeXml(file.document)),
  };
}

function servicesOf(definitions: XmlElement): { element: XmlElement; name: string }[] {
  const namespace = definitions.attribute('targetNamespace') ?? '';
  return definitions
    .elements(WSDL_NAMESPACE, 'service')
    .map((element) => ({ element, name: formatQName({ namespace, local: element.attribute('name') ?? '' }) }));
}

function pointAtGateway(definitions: XmlElement, manifest: Manifest, baseUrl: string): void {
  for (const { element, name } of servicesOf(definitions)) {
    const provided = manifest.services.filter(({ qualifiedName }) => qualifiedName === name);
    for (const address of element.descendants().filter(({ local }) => local === 'address')) {
      const location = address.attribute('location')?.replace(/\/$/, '');
      const service = provided.find((each) => location?.endsWith(`/${each.name}`)) ?? provided[0];
      if (service) address.setAttribute('location', baseUrl + SERVICES_PATH + service.name);
    }
  }
}

/** Clients take the first service of a WSDL unless told otherwise, and ODE serves only the one that was asked for. */
function putFirst(definitions: XmlElement, qualifiedName: string): void {
  const [first, ...others] = servicesOf(definitions);
  const asked = others.find(({ name }) => name === qualifiedName);
  if (asked) first?.element.before(asked.element);
}
