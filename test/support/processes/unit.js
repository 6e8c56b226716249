// Writes small units around one contract, so that a test only has to give the activities.
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { scratchFolder } from '../scratch.js';

export const NAMESPACE = 'urn:trial';

export const DIALECTS = {
  final: {
    process: 'http://docs.oasis-open.org/wsbpel/2.0/process/executable',
    links: 'http://docs.oasis-open.org/wsbpel/2.0/plnktype',
    properties: 'http://docs.oasis-open.org/wsbpel/2.0/varprop',
  },
  draft: {
    process: 'http://schemas.xmlsoap.org/ws/2004/03/business-process/',
    links: 'http://schemas.xmlsoap.org/ws/2004/03/partner-link/',
    properties: 'http://schemas.xmlsoap.org/ws/2004/03/business-process/',
  },
  old: {
    process: 'http://schemas.xmlsoap.org/ws/2003/03/business-process/',
    links: 'http://schemas.xmlsoap.org/ws/2003/05/partner-link/',
    properties: 'http://schemas.xmlsoap.org/ws/2003/03/business-process/',
  },
};

const MESSAGES = ['run', 'more', 'result', 'echo', 'echoed', 'ask', 'refused', 'note'];
const PORT_TYPES = {
  Trial: [
    { name: 'run', output: 'result' },
    { name: 'more', output: 'result' },
  ],
  Partner: [{ name: 'echo', output: 'echoed' }, { name: 'ask', output: 'echoed', fault: 'refused' }, { name: 'note' }],
};

const each = (items, write) => items.map(write).join('\n');

function portType(type) {
  const operations = PORT_TYPES[type];
  const literal = '<soap:body use="literal"/>';
  const abstract = ({ name, output, fault }) => `<operation name="${name}"><input message="t:${name}"/>
    ${output ? `<output message="t:${output}"/>` : ''}${fault ? `<fault name="${fault}" message="t:${fault}"/>` : ''}</operation>`;
  const bound = ({ name, output, fault }) => `<operation name="${name}"><soap:operation soapAction="${name}"/>
    <input>${literal}</input>${output ? `<output>${literal}</output>` : ''}
    ${fault ? `<fault name="${fault}"><soap:fault name="${fault}" use="literal"/></fault>` : ''}</operation>`;
  return `<portType name="${type}">${each(operations, abstract)}</portType>
    <binding name="${type}" type="t:${type}"><soap:binding style="document" transport="http://schemas.xmlsoap.org/soap/http"/>
    ${each(operations, bound)}</binding>`;
}

function contract({ name, dialect, partnerUrl, aliasQuery }) {
  const isOld = dialect === 'old';
  const role = (type) =>
    isOld ? `<l:role name="it"><l:portType name="t:${type}"/></l:role>` : `<l:role name="it" portType="t:${type}"/>`;
  const alias = (message) => `<p:propertyAlias propertyName="t:id" messageType="t:${message}" part="body"
    ${isOld ? `query="${aliasQuery}"/>` : `><p:query>${aliasQuery}</p:query></p:propertyAlias>`}`;
  const service = (type, local, address) => `<service name="${local}">
    <port name="Port" binding="t:${type}"><soap:address location="${address}"/></port></service>`;
  return `<definitions xmlns="http://schemas.xmlsoap.org/wsdl/" xmlns:soap="http://schemas.xmlsoap.org/wsdl/soap/"
    xmlns:xsd="http://www.w3.org/2001/XMLSchema" xmlns:t="${NAMESPACE}" targetNamespace="${NAMESPACE}"
    xmlns:l="${DIALECTS[dialect].links}" xmlns:p="${DIALECTS[dialect].properties}">
  <types><xsd:schema targetNamespace="${NAMESPACE}" elementFormDefault="qualified">
    <xsd:complexType name="Text"><xsd:sequence><xsd:element name="text" type="xsd:string"/></xsd:sequence></xsd:complexType>
    ${each(MESSAGES, (message) => `<xsd:element name="${message}" type="t:Text"/>`)}
  </xsd:schema></types>
  ${each(MESSAGES, (message) => `<message name="${message}"><part name="body" element="t:${message}"/></message>`)}
  ${each(Object.keys(PORT_TYPES), portType)}
  ${service('Trial', name, `http://localhost:8080/ode/processes/${name}`)}
  ${service('Partner', `${name}Partner`, `${partnerUrl}/${name}`)}
  ${each(Object.keys(PORT_TYPES), (type) => `<l:partnerLinkType name="${type}">${role(type)}</l:partnerLinkType>`)}
  <p:property name="id" type="xsd:string"/>
  ${each(['run', 'more', 'echo'], alias)}
</definitions>`;
}

function descriptor({ name, dialect, deployment }) {
  const files = dialect === 'old' ? 'fileName="process.bpel" bpel11wsdlFileName="contract.wsdl"' : '';
  return `<deploy xmlns="http://www.apache.org/ode/schemas/dd/2007/03" xmlns:t="${NAMESPACE}">
  <process name="t:${name}" ${files}>
    <provide partnerLink="client"><service name="t:${name}" port="Port"/></provide>
    <invoke partnerLink="partner"><service name="t:${name}Partner" port="Port"/></invoke>${deployment}
  </process>
</deploy>`;
}

/** The body starts on this line of process.bpel. */
export const BODY_LINE = 3;

function process({ name, dialect, attributes, head, variables, handlers, start, body, end }) {
  const namespace = DIALECTS[dialect].process;
  const imports = `<import namespace="${NAMESPACE}" location="contract.wsdl" importType="http://schemas.xmlsoap.org/wsdl/"/>`;
  const declarations = `${head}${dialect === 'old' ? '' : imports}
    <partnerLinks><partnerLink name="client" partnerLinkType="t:Trial" myRole="it"/>
      <partnerLink name="partner" partnerLinkType="t:Partner" partnerRole="it"/></partnerLinks>
    <variables><variable name="request" messageType="t:run"/><variable name="result" messageType="t:result"/>
      <variable name="log" type="xsd:string"/>${variables}</variables>
    <correlationSets><correlationSet name="id" properties="t:id"/></correlationSets>${handlers}<sequence>${start}`;
  return `<process name="${name}" targetNamespace="${NAMESPACE}" xmlns="${namespace}" xmlns:b="${namespace}" xmlns:t="${NAMESPACE}" xmlns:xsd="http://www.w3.org/2001/XMLSchema" ${attributes}>
${declarations.replaceAll('\n', '')}
${body}
${end}</sequence></process>`;
}

const START = `<receive partnerLink="client" operation="run" variable="request" createInstance="yes">
  <correlations><correlation set="id" initiate="yes"/></correlations></receive>
  <assign><copy><from>''</from><to variable="log"/></copy></assign>`;

const END = `<assign><copy><from><literal><t:result><t:text/></t:result></literal></from><to variable="result" part="body"/></copy>
  <copy><from>$log</from><to>$result.body/t:text</to></copy></assign>
  <reply partnerLink="client" operation="run" variable="result"/>`;

/**
 * The files of a unit whose process takes `run`, does `body`, and replies with its variable `log`.
 * `files` adds to them, and the other options fill or replace the places of their names.
 */
export function unitFiles({ files, ...given }) {
  const blanks = { attributes: '', head: '', variables: '', handlers: '', deployment: '', body: '<empty/>' };
  const defaults = { name: 'Trial', dialect: 'final', partnerUrl: 'http://127.0.0.1:1', aliasQuery: 't:text' };
  const options = { ...blanks, ...defaults, start: START, end: END, ...given };
  return {
    'deploy.xml': descriptor(options),
    'contract.wsdl': contract(options),
    'process.bpel': process(options),
    ...files,
  };
}

/** Writes files to a new folder with this name, and gives its path. A file whose content is undefined is left out. */
export function writeFolder(name, files) {
  const folder = join(scratchFolder('unit'), name);
  mkdirSync(folder);
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    if (content !== undefined) writeFileSync(join(folder, path), content);
  }
  return folder;
}

export function writeUnit(options = {}) {
  return writeFolder(options.name ?? 'Trial', unitFiles(options));
}
