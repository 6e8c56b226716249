import { escapeAttribute, escapeText, type QName } from '../xml/index.js';
import type { Reply } from '../http/messages.js';
import { ENVELOPE_NAMESPACE, MEDIA_TYPE, type SoapVersion } from './names.js';

/** The codes of SOAP 1.1, with their names in SOAP 1.2. */
export const STANDARD_CODES = {
  Client: 'Sender',
  Server: 'Receiver',
  VersionMismatch: 'VersionMismatch',
  MustUnderstand: 'MustUnderstand',
} as const;

export interface FaultParts {
  code: keyof typeof STANDARD_CODES;
  /** SOAP 1.1 has no subcodes, so there it takes the place of the code. */
  subcode?: QName;
  /** Text. */
  reason: string;
  /** XML: the detail entries. */
  detail?: string;
}

/** `body` and `headers` are XML that declares its own namespaces. The envelope's prefix is `soapenv`. */
export function buildEnvelope(body: string, headers = '', version: SoapVersion = '1.1'): Buffer {
  return Buffer.from(
    `<?xml version='1.0' encoding='UTF-8'?><soapenv:Envelope xmlns:soapenv="${ENVELOPE_NAMESPACE[version]}">` +
      (headers && `<soapenv:Header>${headers}</soapenv:Header>`) +
      `<soapenv:Body>${body}</soapenv:Body></soapenv:Envelope>`,
  );
}

export function soapReply(status: number, body: Buffer, version: SoapVersion = '1.1'): Reply<Buffer> {
  return { status, headers: { 'content-type': `${MEDIA_TYPE[version]};charset=UTF-8` }, body };
}

export function buildFault(parts: FaultParts, version: SoapVersion = '1.1'): Buffer {
  const content = version === '1.1' ? faultContent11(parts) : faultContent12(parts);
  return buildEnvelope(`<soapenv:Fault>${content}</soapenv:Fault>`, '', version);
}

/** A fault as an HTTP reply, with the status 500 that ODE gives every fault. */
export function faultReply(parts: FaultParts, version: SoapVersion = '1.1'): Reply<Buffer> {
  return soapReply(500, buildFault(parts, version), version);
}

/** An element whose text is a QName. */
export function nameElement(tag: string, { namespace, local }: QName): string {
  if (namespace === '') return `<${tag}>${escapeText(local)}</${tag}>`;
  return `<${tag} xmlns:code="${escapeAttribute(namespace)}">code:${escapeText(local)}</${tag}>`;
}

function faultContent11({ code, subcode, reason, detail }: FaultParts): string {
  return (
    (subcode ? nameElement('faultcode', subcode) : `<faultcode>soapenv:${code}</faultcode>`) +
    `<faultstring>${escapeText(reason)}</faultstring>` +
    (detail === undefined ? '' : `<detail>${detail}</detail>`)
  );
}

function faultContent12({ code, subcode, reason, detail }: FaultParts): string {
  return (
    `<soapenv:Code><soapenv:Value>soapenv:${STANDARD_CODES[code]}</soapenv:Value>` +
    (subcode ? `<soapenv:Subcode>${nameElement('soapenv:Value', subcode)}</soapenv:Subcode>` : '') +
    `</soapenv:Code><soapenv:Reason><soapenv:Text xml:lang="en-US">${escapeText(reason)}</soapenv:Text></soapenv:Reason>` +
    (detail === undefined ? '' : `<soapenv:Detail>${detail}</soapenv:Detail>`)
  );
}
