// The WSDL, descriptor and stylesheets of a generated unit.
import { A, B, XSI } from './markup.js';

/** The messages of a unit that binds them as documents or by rpc. Each has the part `body`, which is a record. */
export const MESSAGES = { first: [A, 'first'], second: [B, 'second'], third: [A, 'third'] };
export const PROBLEM = [B, 'problem'];
export const RPC_NAMESPACE = 'urn:data:rpc';

const prefixed = ([namespace, local]) => `${namespace === A ? 'a' : 'b'}:${local}`;
const each = (items, write) => items.map(write).join('\n');

/** `operations` has, for `Front` and `Back`, the `input`, `output` and `fault` of each operation by its name. */
export function contract({ name, dialect, style, operations, partnerUrl }) {
  const body = `<soap:body use="literal" ${style === 'rpc' ? `namespace="${RPC_NAMESPACE}"` : ''}/>`;
  const schema = (namespace) => `<xsd:schema targetNamespace="${namespace}">
    <xsd:complexType name="Record"><xsd:sequence><xsd:any maxOccurs="unbounded"/></xsd:sequence></xsd:complexType>
    ${each(['first', 'second', 'third', 'problem', 'record'], (local) => `<xsd:element name="${local}" type="a:Record"/>`)}
    </xsd:schema>`;
  const message = ([local, element]) =>
    `<message name="${local}"><part name="body" ${style === 'rpc' ? 'type="a:Record"' : `element="${prefixed(element)}"`}/></message>`;
  const abstract = ([local, { input, output, fault }]) => `<operation name="${local}"><input message="w:${input}"/>
    ${output ? `<output message="w:${output}"/>` : ''}${fault ? '<fault name="problem" message="w:problem"/>' : ''}</operation>`;
  const bound = ([local, { output, fault }]) => `<operation name="${local}"><soap:operation soapAction="${local}"/>
    <input>${body}</input>${output ? `<output>${body}</output>` : ''}
    ${fault ? '<fault name="problem"><soap:fault name="problem" use="literal"/></fault>' : ''}</operation>`;
  const side = (
    type,
    address,
  ) => `<portType name="${type}">${each(Object.entries(operations[type]), abstract)}</portType>
    <binding name="${type}" type="w:${type}"><soap:binding style="${style}" transport="http://schemas.xmlsoap.org/soap/http"/>
    ${each(Object.entries(operations[type]), bound)}</binding>
    <service name="${name}${type}"><port name="Port" binding="w:${type}"><soap:address location="${address}"/></port></service>
    <l:partnerLinkType name="${type}"><l:role name="it" portType="w:${type}"/></l:partnerLinkType>`;
  const alias = (property, query) => (local) =>
    `<v:propertyAlias propertyName="w:${property}" messageType="w:${local}" part="body"><v:query>${query}</v:query></v:propertyAlias>`;
  return `<definitions xmlns="http://schemas.xmlsoap.org/wsdl/" xmlns:soap="http://schemas.xmlsoap.org/wsdl/soap/"
    xmlns:xsd="http://www.w3.org/2001/XMLSchema" xmlns:a="${A}" xmlns:b="${B}" xmlns:w="urn:data:${name}" targetNamespace="urn:data:${name}"
    xmlns:l="${dialect.links}" xmlns:v="${dialect.properties}">
  <types>${schema(A)}${schema(B).replace('<xsd:complexType', `<xsd:import namespace="${A}"/><xsd:complexType`)}</types>
  ${each(Object.entries(MESSAGES), message)}
  <message name="problem"><part name="body" element="${prefixed(PROBLEM)}"/></message>
  ${side('Front', `http://localhost:8080/ode/processes/${name}`)}
  ${side('Back', `${partnerUrl}/${name}`)}
  <v:property name="key" type="xsd:string"/><v:property name="value" type="xsd:string"/>
  ${each(Object.keys(MESSAGES), alias('key', '@key'))}
  ${each(Object.keys(MESSAGES), alias('value', 'b:two'))}
</definitions>`;
}

export function descriptor(name) {
  return `<deploy xmlns="http://www.apache.org/ode/schemas/dd/2007/03" xmlns:w="urn:data:${name}">
  <process name="w:${name}">
    <provide partnerLink="client"><service name="w:${name}Front" port="Port"/></provide>
    <invoke partnerLink="partner"><service name="w:${name}Back" port="Port"/></invoke>
  </process>
</deploy>`;
}

const stylesheet = (templates) => `<xsl:stylesheet version="2.0" xmlns:xsl="http://www.w3.org/1999/XSL/Transform"
  xmlns:q="${A}" xmlns:p="${B}" xmlns:xsi="${XSI}"><xsl:output method="xml"/>${templates}</xsl:stylesheet>`;

/** Each turns a record into a record. */
export const STYLESHEETS = {
  'same.xsl': stylesheet('<xsl:template match="/"><xsl:copy-of select="*"/></xsl:template>'),
  'anew.xsl': stylesheet(`<xsl:template match="/*"><record xmlns="${B}">
    <q:one id="{count(.//@xsi:nil)}"><xsl:value-of select="count(.//text())"/></q:one>
    <xsl:copy-of select="p:two"/><three xmlns="" id="0"><xsl:value-of select=".//@*/name()"/></three></record></xsl:template>`),
};
