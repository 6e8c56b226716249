// One unit for the ways in which a message can be bound. Its processes also call each other.
import { writeFolder } from './unit.js';

export const SHAPES = 'urn:shapes';

const each = (items, write) => items.map(write).join('\n');
const RPC = `<soap:body use="literal" namespace="${SHAPES}"/>`;
const TICKET = '<soap:header message="s:ticket" part="ticket" use="literal"/>';

/** By port type: `quote` is rpc with a header and a fault, and the others carry one text. */
const OPERATIONS = { Desk: ['quote', 'notify'], Caller: ['answer'] };
const PROCESSES = {
  StraightDesk: { client: 'Desk' },
  SteppedDesk: { client: 'Desk' },
  Web: { client: 'Desk' },
  Asker: { client: 'Desk', worker: 'Caller' },
  Worker: { asker: 'Desk' },
  Signpost: { client: 'Desk' },
};
const CALLS = {
  StraightDesk: { partner: 'Outside' },
  SteppedDesk: { partner: 'Outside' },
  Web: { web: 'Site' },
  // The worker is called over SOAP, since only a callback header can tell it where the asker is.
  Asker: { worker: 'WorkerDesk', partner: 'StraightDeskDesk' },
  Worker: { asker: 'Nowhere' },
};
const LINK_TYPES = {
  client: 'partnerLinkType="s:Desk" myRole="desk"',
  partner: 'partnerLinkType="s:Desk" partnerRole="desk"',
  web: 'partnerLinkType="s:Site" partnerRole="site"',
  worker: 'partnerLinkType="s:Desk" myRole="caller" partnerRole="desk"',
  asker: 'partnerLinkType="s:Desk" myRole="desk" partnerRole="caller"',
};

function contract(partnerUrl) {
  const abstract = (name) =>
    name === 'quote'
      ? '<input message="s:quote"/><output message="s:text"/><fault name="refused" message="s:refused"/>'
      : '<input message="s:text"/>';
  const bound = (name) =>
    name === 'quote'
      ? `<input>${RPC}${TICKET}</input><output>${RPC}${TICKET}</output><fault name="refused"><soap:fault name="refused" use="literal"/></fault>`
      : `<input>${RPC}</input>`;
  const portType = ([type, names]) => `
    <portType name="${type}">${each(names, (name) => `<operation name="${name}">${abstract(name)}</operation>`)}</portType>
    <binding name="${type}" type="s:${type}"><soap:binding style="rpc" transport="http://schemas.xmlsoap.org/soap/http"/>
      ${each(names, (name) => `<operation name="${name}"><soap:operation soapAction="${name}"/>${bound(name)}</operation>`)}</binding>`;
  const service = (name, type, address, kind = 'soap') =>
    `<service name="${name}"><port name="Port" binding="s:${type}"><${kind}:address location="${address}"/></port></service>`;
  const provided = Object.entries(PROCESSES).flatMap(([name, links]) =>
    Object.values(links).map((type) =>
      service(name + type, type, `http://localhost:8080/ode/processes/${name}${type}`),
    ),
  );
  return `<definitions xmlns="http://schemas.xmlsoap.org/wsdl/" xmlns:soap="http://schemas.xmlsoap.org/wsdl/soap/"
    xmlns:http="http://schemas.xmlsoap.org/wsdl/http/" xmlns:mime="http://schemas.xmlsoap.org/wsdl/mime/"
    xmlns:xsd="http://www.w3.org/2001/XMLSchema" xmlns:l="http://docs.oasis-open.org/wsbpel/2.0/plnktype"
    xmlns:s="${SHAPES}" targetNamespace="${SHAPES}">
  <types><xsd:schema targetNamespace="${SHAPES}">
    ${each(['ticket', 'refused', 'page'], (name) => `<xsd:element name="${name}" type="xsd:string"/>`)}</xsd:schema></types>
  ${each(['ticket', 'refused', 'page'], (name) => `<message name="${name}"><part name="${name}" element="s:${name}"/></message>`)}
  <message name="quote"><part name="item" type="xsd:string"/><part name="count" type="xsd:int"/></message>
  <message name="text"><part name="text" type="xsd:string"/></message>
  ${each(Object.entries(OPERATIONS), portType)}
  <portType name="Site"><operation name="find"><input message="s:quote"/><output message="s:page"/></operation></portType>
  <binding name="Site" type="s:Site"><http:binding verb="GET"/><operation name="find"><http:operation location="items"/>
    <input><http:urlEncoded/></input><output><mime:content type="text/xml" part="page"/></output></operation></binding>
  ${provided.join('\n')}
  ${service('Outside', 'Desk', 'http://127.0.0.1:1/replaced')}
  ${service('Nowhere', 'Caller', 'http://127.0.0.1:1/replaced')}
  ${service('Site', 'Site', `${partnerUrl}/site`, 'http')}
  <l:partnerLinkType name="Desk"><l:role name="desk" portType="s:Desk"/><l:role name="caller" portType="s:Caller"/></l:partnerLinkType>
  <l:partnerLinkType name="Site"><l:role name="site" portType="s:Site"/></l:partnerLinkType>
</definitions>`;
}

const setText = (text) => `<assign><copy><from>${text}</from><to variable="text" part="text"/></copy></assign>`;
const QUOTE = '<receive partnerLink="client" operation="quote" variable="quote" createInstance="yes"/>';
const REPLY = '<reply partnerLink="client" operation="quote" variable="text"/>';
const ASK_PARTNER = '<invoke partnerLink="partner" operation="quote" inputVariable="quote" outputVariable="text"/>';

/** Passes its request on whole, headers included, and does the same with the answer or the fault. */
const desk = (more) => `${QUOTE}${more}${setText('$quote.item')}
  <invoke partnerLink="partner" operation="notify" inputVariable="text"/>
  <scope><faultHandlers><catch faultName="s:refused" faultVariable="refusal" faultMessageType="s:refused">
    <reply partnerLink="client" operation="quote" variable="refusal" faultName="s:refused"/></catch></faultHandlers>
    <sequence>${ASK_PARTNER}${REPLY}</sequence></scope>`;

const BODIES = {
  StraightDesk: desk(''),
  SteppedDesk: desk("<wait><for>'PT0S'</for></wait>"),
  Web: `${QUOTE}<assign><copy><from>'blue'</from><to variable="quote" header="X-Colour"/></copy>
      <copy><from>'unsent'</from><to variable="page" header="X-Other"/></copy></assign>
    <invoke partnerLink="web" operation="find" inputVariable="quote" outputVariable="page"/>${setText('string($page.page)')}${REPLY}`,
  Asker: `${QUOTE}${ASK_PARTNER}<invoke partnerLink="worker" operation="notify" inputVariable="text"/>
    <receive partnerLink="worker" operation="answer" variable="text"/>${REPLY}`,
  Worker: `<receive partnerLink="asker" operation="notify" variable="text" createInstance="yes"/>
    ${setText("concat($text.text, ', worked')")}<invoke partnerLink="asker" operation="answer" inputVariable="text"/>`,
  Signpost: `${QUOTE}<assign><copy><from partnerLink="client" endpointReference="myRole"/><to variable="reference"/></copy></assign>
    ${setText("string($reference//*[local-name() = 'Address'])")}${REPLY}`,
};

function process(name) {
  const links = Object.keys({ ...PROCESSES[name], ...CALLS[name] });
  return `<process name="${name}" targetNamespace="${SHAPES}" xmlns="http://docs.oasis-open.org/wsbpel/2.0/process/executable"
    xmlns:s="${SHAPES}" xmlns:wsa="http://www.w3.org/2005/08/addressing">
  <import namespace="${SHAPES}" location="../shapes.wsdl" importType="http://schemas.xmlsoap.org/wsdl/"/>
  <partnerLinks>${each(links, (link) => `<partnerLink name="${link}" ${LINK_TYPES[link]}/>`)}</partnerLinks>
  <variables>${each(['quote', 'text', 'page'], (type) => `<variable name="${type}" messageType="s:${type}"/>`)}
    <variable name="reference" element="wsa:EndpointReference"/></variables>
  <sequence>${BODIES[name]}</sequence></process>`;
}

function deployment(name) {
  const bind = (kind, link, service) =>
    `<${kind} partnerLink="${link}"${service === 'WorkerDesk' && kind === 'invoke' ? ' usePeer2Peer="false"' : ''}><service name="s:${service}" port="Port"/></${kind}>`;
  return `<process name="s:${name}">
    ${each(Object.entries(PROCESSES[name]), ([link, type]) => bind('provide', link, name + type))}
    ${each(Object.entries(CALLS[name] ?? {}), ([link, service]) => bind('invoke', link, service))}</process>`;
}

export function writeShapes(partnerUrl) {
  const names = Object.keys(PROCESSES);
  return writeFolder('Shapes', {
    'deploy.xml': `<deploy xmlns="http://www.apache.org/ode/schemas/dd/2007/03" xmlns:s="${SHAPES}">${each(names, deployment)}</deploy>`,
    'shapes.wsdl': contract(partnerUrl),
    'partners.endpoint': [
      `alias.s=${SHAPES}`,
      `s.Outside.ode.address=${partnerUrl}/outside`,
      's.Outside.ode.http.default-headers.X-Tenant=north east',
    ].join('\n'),
    ...Object.fromEntries(names.map((name) => [`processes/${name}.bpel`, process(name)])),
  });
}
