import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseXml } from '../../../dist/common/xml/index.js';
import { scratchFolder } from '../scratch.js';
import { postSoap } from '../soap-client.js';

export const ANSWERS = 'urn:example:answers';
const SOAP = 'http://schemas.xmlsoap.org/soap/envelope/';

const BODY = '<soap:body use="literal"/>';
const RPC_BODY = `<soap:body use="literal" namespace="${ANSWERS}"/>`;
const XML = '<mime:content type="text/xml" part="p"/>';
const soapBinding = (style, body) => `
  <soap:binding style="${style}" transport="http://schemas.xmlsoap.org/soap/http"/>
  <operation name="ask"><soap:operation soapAction="ask"/><input>${body}</input><output>${body}</output>
    <fault name="refused"><soap:fault name="refused" use="literal"/></fault></operation>`;
const httpBinding = (verb, input) => `
  <http:binding verb="${verb}"/>
  <operation name="ask"><http:operation location="items"/><input>${input}</input><output>${XML}</output>
    <fault name="refused"><odex:fault name="refused"/></fault></operation>`;

/** The partners of the process: one for each kind of binding. */
const PARTNERS = {
  document: { address: 'soap', message: 'Text', binding: soapBinding('document', BODY) },
  rpc: { address: 'soap', message: 'Plain', binding: soapBinding('rpc', RPC_BODY) },
  post: { address: 'http', message: 'Text', binding: httpBinding('POST', XML) },
  get: { address: 'http', message: 'Text', binding: httpBinding('GET', '<http:urlEncoded/>') },
};
const each = (write) =>
  Object.entries(PARTNERS)
    .map(([name, partner]) => write(name, partner))
    .join('');

const port = (name, { address, message, binding }, location) => `
  <portType name="${name}"><operation name="ask"><input message="t:${message}"/><output message="t:${message}"/>
    <fault name="refused" message="t:Refusal"/></operation></portType>
  <binding name="${name}" type="t:${name}">${binding}</binding>
  <service name="${name}"><port name="port" binding="t:${name}"><${address}:address location="${location}"/></port></service>
  <plnk:partnerLinkType name="${name}"><plnk:role name="role" portType="t:${name}"/></plnk:partnerLinkType>`;

const wsdl = (url) => `
<definitions targetNamespace="${ANSWERS}" xmlns:t="${ANSWERS}" xmlns="http://schemas.xmlsoap.org/wsdl/"
    xmlns:soap="http://schemas.xmlsoap.org/wsdl/soap/" xmlns:http="http://schemas.xmlsoap.org/wsdl/http/"
    xmlns:mime="http://schemas.xmlsoap.org/wsdl/mime/" xmlns:odex="http://www.apache.org/ode/type/extension/http"
    xmlns:xs="http://www.w3.org/2001/XMLSchema" xmlns:plnk="http://docs.oasis-open.org/wsbpel/2.0/plnktype">
  <types><xs:schema targetNamespace="${ANSWERS}">
    <xs:element name="text" type="xs:string"/><xs:element name="refusal" type="xs:string"/>
  </xs:schema></types>
  <message name="Text"><part name="p" element="t:text"/></message>
  <message name="Plain"><part name="p" type="xs:string"/></message>
  <message name="Refusal"><part name="p" element="t:refusal"/></message>
  ${port('listener', PARTNERS.document, 'http://127.0.0.1:8080/ode/processes/Listener')}
  ${each((name, partner) => port(name, partner, `${url}/${name}`))}
</definitions>`;

const copy = (from, to) => `<assign><copy>${from}${to}</copy></assign>`;
const say = (expression) => copy(`<from>${expression}</from>`, '<to variable="out" part="p"/>');
const invoke = (name, message) => `
  ${copy("<from>'question'</from>", `<to variable="${message}" part="p"/>`)}
  ${name === 'post' ? copy("<from>'x'</from>", '<to variable="Text" header="X-myOwn-ID"/>') : ''}
  <invoke partnerLink="${name}" operation="ask" inputVariable="${message}" outputVariable="${message}"/>
  ${say(message === 'Text' ? 'concat($Text.p, $Text.p/@a)' : 'string($Plain.p)')}`;
const tell = (header) => `
  <if><condition>substring-after($in.p, ' ') = '${header}'</condition><sequence>
    ${copy(`<from variable="Text" header="${header}"/>`, `<to variable="${header === 'Status-Line' ? 'line' : 'value'}"/>`)}
    ${say(header === 'Status-Line' ? 'string($line/Reason-Phrase)' : '$value')}
  </sequence></if>`;

const BPEL = `
<process name="Listener" targetNamespace="${ANSWERS}" xmlns:t="${ANSWERS}" xmlns:xs="http://www.w3.org/2001/XMLSchema"
    xmlns="http://docs.oasis-open.org/wsbpel/2.0/process/executable" xmlns:ext="http://ode.apache.org/activityRecovery">
  <import namespace="${ANSWERS}" location="answers.wsdl" importType="http://schemas.xmlsoap.org/wsdl/"/>
  <partnerLinks><partnerLink name="client" partnerLinkType="t:listener" myRole="role"/>
    ${each((name) => `<partnerLink name="${name}" partnerLinkType="t:${name}" partnerRole="role"/>`)}</partnerLinks>
  <variables><variable name="in" messageType="t:Text"/><variable name="out" messageType="t:Text"/>
    <variable name="Text" messageType="t:Text"/><variable name="Plain" messageType="t:Plain"/>
    <variable name="value" type="xs:string"/><variable name="line" element="t:text"/></variables>
  <sequence>
    <receive partnerLink="client" operation="ask" variable="in" createInstance="yes"/>
    <scope>
      <ext:failureHandling><ext:faultOnFailure>true</ext:faultOnFailure></ext:failureHandling>
      <faultHandlers>
        <catch faultName="t:refused" faultVariable="why" faultMessageType="t:Refusal">${say("concat('fault: ', $why.p)")}</catch>
        <catchAll>${say("'failure'")}</catchAll>
      </faultHandlers>
      <sequence>
        ${each((name, { message }) => `<if><condition>starts-with($in.p, '${name}')</condition><sequence>${invoke(name, message)}</sequence></if>`)}
        ${['X-miXed', 'Content-Length', 'Date', 'Status-Line'].map(tell).join('')}
      </sequence>
    </scope>
    <reply partnerLink="client" operation="ask" variable="out"/>
  </sequence>
</process>`;

const DESCRIPTOR = `
<deploy xmlns="http://www.apache.org/ode/schemas/dd/2007/03" xmlns:t="${ANSWERS}">
  <process name="t:Listener"><active>true</active>
    <provide partnerLink="client"><service name="t:listener" port="port"/></provide>
    ${each((name) => `<invoke partnerLink="${name}"><service name="t:${name}" port="port"/></invoke>`)}
  </process>
</deploy>`;

/** A unit whose process calls the partner at `url`, and replies with what it heard. `settings` is its `.endpoint` file. */
export function writeListener(url, settings = '') {
  const folder = join(scratchFolder('answers'), 'listener');
  mkdirSync(folder);
  const files = { 'answers.wsdl': wsdl(url), 'listener.bpel': BPEL, 'deploy.xml': DESCRIPTOR, 'a.endpoint': settings };
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text.trim());
  return folder;
}

/** `what` is the name of a partner, and perhaps that of the response header to tell instead of the body. */
export async function listen(url, what) {
  const request = `<s:Envelope xmlns:s="${SOAP}"><s:Body><text xmlns="${ANSWERS}">${what}</text></s:Body></s:Envelope>`;
  const { text } = await postSoap(url, request, { action: 'ask' });
  return parseXml(text).root.descendants(ANSWERS, 'text')[0]?.text ?? text;
}
