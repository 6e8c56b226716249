/** Just enough SOAP for the examples, whose messages are one element with a flat list of fields. */
import { builderFor, parseXml, writeElement, type XmlElement } from '../common/xml/index.js';

const SOAP = 'http://schemas.xmlsoap.org/soap/envelope/';
const soap = builderFor(SOAP, 'soap');
const unqualified = builderFor('');

export type Fields = Record<string, string>;

export interface FlatMessage {
  namespace: string;
  name: string;
  fields: Fields;
}

function element({ namespace, name, fields }: FlatMessage): XmlElement {
  const build = builderFor(namespace, 'm');
  return build(name, {}, ...Object.entries(fields).map(([field, value]) => build(field, {}, value)));
}

function envelopeOf(content: XmlElement): string {
  return writeElement(soap('Envelope', {}, soap('Body', {}, content)));
}

export function writeMessage(message: FlatMessage): string {
  return envelopeOf(element(message));
}

/** A fault that the service's WSDL declares. */
export function writeFault(detail: FlatMessage): string {
  const parts = { faultcode: 'soap:Server', faultstring: detail.name, detail: element(detail) };
  return envelopeOf(soap('Fault', {}, ...Object.entries(parts).map(([name, value]) => unqualified(name, {}, value))));
}

/** A fault reads as a message named `Fault`. */
export function readMessage(envelope: string | Buffer): FlatMessage {
  const [content] = parseXml(envelope).root.element(SOAP, 'Body')?.elements() ?? [];
  if (!content) throw new Error('The message has no SOAP body.');
  const fields = Object.fromEntries(content.elements().map((field) => [field.local, field.text]));
  return { namespace: content.namespace, name: content.local, fields };
}
