// The pieces from which the units of these tests are written. Each unit has a namespace of its own, with the prefix t.
import { parseXml } from '../../../dist/common/xml/index.js';
import { postSoap } from '../../support/soap-client.js';

export const WSA = 'http://www.w3.org/2005/08/addressing';
const SOAP = 'http://schemas.xmlsoap.org/wsdl/soap/';
const WSDL = 'http://schemas.xmlsoap.org/wsdl/';
const ELEMENTS = ['run', 'result', 'ask', 'answer', 'tag', 'extra', 'problem'];

export const each = (items, write) =>
  Object.entries(items)
    .map(([name, item]) => write(name, item))
    .join('\n');

/** `parts` maps each name to an element of the unit, a qualified element, or `string`. */
export const message = (name, parts) =>
  `<message name="${name}">${each(parts, (part, of) => `<part name="${part}" ${of === 'string' ? 'type="xs:string"' : `element="${of.includes(':') ? of : `t:${of}`}"`}/>`)}</message>`;

/** An operation is `{ input, output, faults }`, by the names of messages. */
export const portType = (name, operations) =>
  `<portType name="${name}">${each(
    operations,
    (operation, { input, output, faults = {} }) => `<operation name="${operation}"><input message="t:${input}"/>
    ${output ? `<output message="t:${output}"/>` : ''}${each(faults, (fault, of) => `<fault name="${fault}" message="t:${of}"/>`)}</operation>`,
  )}</portType>`;

/** An operation's `inputBinding` and `outputBinding` take the place of a plain body. */
export function binding(name, type, operations, style = 'document') {
  const body = `<soap:body use="literal"${style === 'rpc' ? ' namespace="urn:rpc"' : ''}/>`;
  return `<binding name="${name}" type="t:${type}"><soap:binding style="${style}" transport="http://schemas.xmlsoap.org/soap/http"/>
    ${each(
      operations,
      (
        operation,
        { output, inputBinding = body, outputBinding = body, faults = {} },
      ) => `<operation name="${operation}">
      <soap:operation soapAction="${operation}"/><input>${inputBinding}</input>${output ? `<output>${outputBinding}</output>` : ''}
      ${each(faults, (fault) => `<fault name="${fault}"><soap:fault name="${fault}" use="literal"/></fault>`)}</operation>`,
    )}</binding>`;
}

/** `ports` maps each name to `[binding, address]`. */
export const service = (name, ports) =>
  `<service name="${name}">${each(ports, (port, [of, address]) => `<port name="${port}" binding="t:${of}"><soap:address location="${address}"/></port>`)}</service>`;

export const linkType = (name, roles) =>
  `<l:partnerLinkType name="${name}">${each(roles, (role, type) => `<l:role name="${role}" portType="t:${type}"/>`)}</l:partnerLinkType>`;

const prefixes = (unit) => `xmlns:t="urn:${unit}" xmlns:xs="http://www.w3.org/2001/XMLSchema" xmlns:wsa="${WSA}"
  xmlns:soap="${SOAP}" xmlns:wsdl="${WSDL}" xmlns:sref="http://docs.oasis-open.org/wsbpel/2.0/serviceref"`;

export const contract = (
  unit,
  ...content
) => `<definitions xmlns="${WSDL}" targetNamespace="urn:${unit}" ${prefixes(unit)}
    xmlns:l="http://docs.oasis-open.org/wsbpel/2.0/plnktype" xmlns:p="http://docs.oasis-open.org/wsbpel/2.0/varprop">
  <types><xs:schema targetNamespace="urn:${unit}" elementFormDefault="qualified">
    ${ELEMENTS.map((name) => `<xs:element name="${name}" type="xs:anyType"/>`).join('')}</xs:schema></types>
  ${content.join('\n')}</definitions>`;

/** `variables` maps each name to a message, `string`, or a qualified element. */
export const variables = (declared) =>
  `<variables>${each(declared, (name, of) => `<variable name="${name}" ${of === 'string' ? 'type="xs:string"' : of.includes(':') ? `element="${of}"` : `messageType="t:${of}"`}/>`)}</variables>`;

export const process = (unit, name, links, declared, content) => `<process name="${name}" targetNamespace="urn:${unit}"
    xmlns="http://docs.oasis-open.org/wsbpel/2.0/process/executable" ${prefixes(unit)} xmlns:r="http://ode.apache.org/activityRecovery">
  <import namespace="urn:${unit}" location="contract.wsdl" importType="${WSDL}"/>
  <partnerLinks>${each(links, (link, roles) => `<partnerLink name="${link}" ${roles}/>`)}</partnerLinks>
  ${variables(declared)}${content}</process>`;

/** Each process is `{ provides, invokes }`, which map links to `Service Port` and, for an invoke, more attributes. */
export function descriptor(unit, processes) {
  const bind = (kind) => (link, text) => {
    const [name, port, more = ''] = text.split(' ');
    return `<${kind} partnerLink="${link}" ${more}><service name="t:${name}" port="${port}"/></${kind}>`;
  };
  return `<deploy xmlns="http://www.apache.org/ode/schemas/dd/2007/03" xmlns:t="urn:${unit}">${each(
    processes,
    (name, { provides, invokes = {} }) =>
      `<process name="t:${name}">${each(provides, bind('provide'))}${each(invokes, bind('invoke'))}</process>`,
  )}</deploy>`;
}

/** A side that starts with `<` is written out, and any other is an expression. */
export function copy(from, to) {
  const side = (name, text) => (text.startsWith('<') ? text : `<${name}>${text}</${name}>`);
  return `<assign><copy>${side('from', from)}${side('to', to)}</copy></assign>`;
}

export const literal = (xml) => `<from><literal>${xml}</literal></from>`;
export const toPart = (variable, part = 'p') => `<to variable="${variable}" part="${part}"/>`;
export const toVariable = (variable) => `<to variable="${variable}"/>`;
export const sequence = (...steps) => `<sequence>${steps.join('\n')}</sequence>`;

/** Runs the case that the request's text names. */
export const byName = (cases) =>
  each(cases, (name, steps) => `<if><condition>$in.p = '${name}'</condition>${sequence(...steps)}</if>`);

export const envelope = (body, headers = '') =>
  `<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/">${headers && `<s:Header>${headers}</s:Header>`}<s:Body>${body}</s:Body></s:Envelope>`;

/** Posts an element of the unit with some content, and gives the reply's status and its first element in the body. */
export async function ask(url, unit, { action = 'run', element = 'run', content, headers, timeoutMs = 60_000 }) {
  const body = envelope(`<t:${element} xmlns:t="urn:${unit}">${content}</t:${element}>`, headers);
  const { status, text } = await postSoap(url, body, { action, timeoutMs });
  const root = text === '' ? undefined : parseXml(text).root;
  const headerNames = root
    ?.elements()
    .find(({ local }) => local === 'Header')
    ?.elements()
    .map(({ local }) => local);
  return { status, payload: root?.elements().at(-1).elements()[0], headerNames: headerNames ?? [] };
}
