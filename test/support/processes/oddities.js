// Units that plain ODE runs although they are odd or partly broken, each with the reply that it gives there.
import { append, call, mark, scope, sequence, set } from './activities.js';
import { DIALECTS, unitFiles, writeFolder } from './unit.js';

const LANGUAGES = { 1: 'xpath1.0', 2: 'xpath2.0', query: 'xquery1.0' };
const written = (local, language, text) =>
  `<${local} xmlns:ode="http://www.apache.org/ode/type/extension" expressionLanguage="urn:oasis:names:tc:wsbpel:2.0:sublang:${LANGUAGES[language]}"><![CDATA[${text}]]></${local}>`;
const FAULTS = ['invalidExpressionValue', 'selectionFailure', 'subLanguageExecutionFault', 'uninitializedVariable'];
const FAULT_ON_FAILURE = `<r:failureHandling xmlns:r="http://ode.apache.org/activityRecovery"><r:faultOnFailure>true</r:faultOnFailure></r:failureHandling>`;

/** Appends the name of the standard fault that an activity throws, or else `ok`. */
const outcomeOf = (activity) =>
  scope(
    `<faultHandlers>${FAULTS.map((name) => `<catch faultName="b:${name}">${mark(`${name} `)}</catch>`).join('')}</faultHandlers>`,
    sequence(activity, mark('ok ')),
  );
const DATA = `<assign><copy><from><literal><t:more at="2001-01-01" for="PT0S"><t:for>PT0S</t:for><t:for>never</t:for><t:at>2001-01-01</t:at></t:more></literal></from><to variable="data"/></copy></assign>`;

/** Each row is the kind of alarm, its expression, and what comes of it. */
const alarms = (language, rows, around = (alarm) => `<wait>${alarm}</wait>`) => ({
  variables: '<variable name="data" element="t:more"/><variable name="unset" type="xsd:string"/>',
  body: DATA + rows.map(([kind, text]) => outcomeOf(around(written(kind, language, text)))).join(''),
  gives: rows.map(([, , outcome]) => `${outcome} `).join(''),
});
const [INVALID, SELECTION, EXECUTION, UNSET] = FAULTS;

const value = (language, text) =>
  `<assign><copy>${written('from', language, text)}<to variable="value"/></copy></assign>${append("$value, ' '")}`;
const VALUE = '<variable name="value" type="xsd:string"/>';

const stylesheet = (content, { head = '', top = '' } = {}) =>
  `${head}<xsl:stylesheet version="2.0" xmlns:xsl="http://www.w3.org/1999/XSL/Transform" xmlns:t="urn:trial">
    ${top}<xsl:template match="/"><out>${content}</out></xsl:template></xsl:stylesheet>`;
const styled = (...sheet) => ({
  body: set('log', "b:doXslTransform('sheet.xsl', $request.body)"),
  files: { 'sheet.xsl': stylesheet(...sheet) },
});

const unbind = (operation) => [
  'contract.wsdl',
  new RegExp(`<operation name="${operation}"><soap:operation.*?</operation>`, 's'),
  '',
];
const NO_PARTNER = ['deploy.xml', /<invoke.*<\/invoke>/, ''];
const ECHOED = '<variable name="echoed" messageType="t:echoed"/>';
const never = (activity) => `<if><condition>false()</condition>${activity}</if>`;
const STEP = "<wait><for>'PT0S'</for></wait>";

/** `edits` are a file, what to replace in it, and by what. `request` replaces the usual one. `gives` may depend on the unit's name. */
export const ODDITIES = {
  'alarms in XPath 1.0': alarms(1, [
    ['for', '$data/t:for', 'ok'],
    ['for', '$data/t:none', INVALID],
    ['for', "' PT0S'", INVALID],
    ['for', '$unset', UNSET],
    ['for', "count('a')", EXECUTION],
    ['until', '$data/@at', 'ok'],
    ['until', "'2001-01-01Z'", INVALID],
    ['until', "'2001-01-01T00:00:00.123456Z'", INVALID],
  ]),
  'alarms in XPath 2.0': alarms(2, [
    ['for', '$data/t:for', 'ok'],
    ['for', '$data/@for', 'ok'],
    ['for', '$data/t:none', INVALID],
    ['for', "xsd:dayTimeDuration('PT0S')", 'ok'],
    ['for', "xsd:dayTimeDuration('-PT1S')", INVALID],
    ['for', 'xsd:dayTimeDuration($data/t:at)', EXECUTION],
    ['for', '$unset', UNSET],
    ['until', '$data/t:at', 'ok'],
    ['until', '$data/t:none', SELECTION],
    ['until', '$data/t:for', SELECTION],
    ['until', '$data/@at', INVALID],
    ['until', 'xsd:date($data/@at)', 'ok'],
    ['until', 'xsd:dateTime($data/t:at)', EXECUTION],
    ['until', '$unset', UNSET],
  ]),
  'alarms in XQuery': alarms('query', [
    ['for', "xsd:dayTimeDuration('PT0S')", 'ok'],
    ['for', "declare function local:zero() { concat('PT', 0, 'S') }; local:zero()", 'ok'],
    ['for', '$data/t:for[1]/text()', 'ok'],
    ['for', '$data/t:for[1]', INVALID],
    ['for', '$data/@for', EXECUTION],
    ['for', '$data/t:none', INVALID],
    ['for', 'xsd:dayTimeDuration($data/t:at)', EXECUTION],
    ['until', 'string($data/t:at)', 'ok'],
    ['until', '$data/t:at', 'ok'],
    ['until', '$data/t:none', SELECTION],
    ['until', 'xsd:dateTime($data/t:at)', EXECUTION],
  ]),
  'alarms of event handlers': alarms(
    2,
    [
      ['for', '$data/t:none', INVALID],
      ['until', '$data/t:none', SELECTION],
      ['repeatEvery', '$unset', UNSET],
    ],
    (alarm) =>
      scope(
        `<eventHandlers><onAlarm>${alarm}${scope('<empty/>')}</onAlarm></eventHandlers>`,
        "<wait><for>'PT0.2S'</for></wait>",
      ),
  ),
  "the process's name": {
    variables: VALUE,
    body: value(2, '$ode:processQName') + value(2, 'namespace-uri-from-QName($ode:processQName)'),
    gives: (name) => `t:${name} urn:trial `,
  },
  'an operation without an input': {
    variables: ECHOED,
    body: `<invoke partnerLink="partner" operation="echo" outputVariable="echoed"/>${append('$echoed.body/t:text')}`,
    edits: [
      ['contract.wsdl', '<input message="t:echo"/>', ''],
      ['contract.wsdl', /(soapAction="echo"\/>\s*)<input>.*?<\/input>/, '$1'],
    ],
    gives: '(nothing)',
  },
  'messages without parts, and variables that ODE ignores': {
    variables: ECHOED,
    body: `<invoke partnerLink="partner" operation="note" outputVariable="nowhere"/>
      <invoke partnerLink="partner" operation="ask" inputVariable="nowhere" outputVariable="echoed"/>${append('$echoed.body/t:text')}`,
    edits: ['note', 'ask'].map((name) => ['contract.wsdl', `<part name="body" element="t:${name}"/>`, '']),
    gives: '(nothing)',
  },
  ...Object.fromEntries(
    Object.entries({ straight: '', stepped: STEP }).map(([kind, step]) => [
      `a request without parts to a ${kind} process`,
      {
        start: `<receive partnerLink="client" operation="run" variable="request" createInstance="yes"/>${set('log', "''")}`,
        body: step + call('echo', "'a'"),
        edits: [
          ['contract.wsdl', '<part name="body" element="t:run"/>', ''],
          ['contract.wsdl', /<p:propertyAlias [^>]*"t:run".*?<\/p:propertyAlias>/s, ''],
        ],
        request: '<Envelope xmlns="http://schemas.xmlsoap.org/soap/envelope/"><Body/></Envelope>',
        gives: '(nothing)',
      },
    ]),
  ),
  'a call through a partner link without a service': {
    body: call('echo', "'a'"),
    edits: [NO_PARTNER],
    gives: `fault {${DIALECTS.final.process}}uninitializedPartnerRole`,
  },
  'calls that the binding lacks': {
    body: call('note', "'a'") + call('echo', "'a'", { inside: FAULT_ON_FAILURE }),
    edits: [unbind('note'), unbind('echo')],
    gives: 'fault {http://ode.apache.org/activityRecovery}activityFailure',
  },
  'branches that are never taken': {
    variables: '<variable name="more" messageType="t:more"/>',
    body: sequence(
      STEP,
      never(call('echo', "'a'")),
      never('<reply partnerLink="client" operation="run" faultName="t:refused"/>'),
      never(
        sequence(
          '<receive partnerLink="client" operation="more" variable="more"><correlations><correlation set="id"/></correlations></receive>',
          '<reply partnerLink="client" operation="more" variable="result"/>',
        ),
      ),
      '<if><condition>true()</condition></if>',
      mark('ok'),
    ),
    edits: [
      NO_PARTNER,
      unbind('more'),
      ['contract.wsdl', '<output message="t:result"/>', '$&<fault name="refused" message="t:refused"/>'],
    ],
    gives: 'ok',
  },
  'extensions, leftovers and a DOCTYPE': {
    head: '<extensions><extension namespace="urn:trial" mustUnderstand="no"/></extensions><import location="ws-bpel_serviceref.xsd" importType="http://www.w3.org/2001/XMLSchema"/>',
    body: `<extensionActivity><t:magic/></extensionActivity><assign><extensionAssignOperation><t:magic/></extensionAssignOperation></assign>${mark('ok')}`,
    files: {
      'old.wsdl': `<definitions xmlns="http://schemas.xmlsoap.org/wsdl/" targetNamespace="urn:old"><types>
        <schema xmlns="http://www.w3.org/2001/XMLSchema"><import namespace="urn:gone" schemaLocation="gone.xsd"/></schema></types></definitions>`,
    },
    edits: [
      ['contract.wsdl', /<portType name="\w+">/g, '$&<operation name="old"><input message="t:gone"/></operation>'],
      ['contract.wsdl', 'xmlns:t="urn:trial"', 'xmlns:t="&trial;"'],
      ['contract.wsdl', /^/, '<!DOCTYPE definitions [<!ENTITY trial "urn:trial">]>'],
    ],
    gives: 'ok',
  },
  "a stylesheet's entities": {
    ...styled('a&dash;<xsl:value-of select="&text;"/>&markup;<xsl:value-of/>', {
      head: `<!DOCTYPE xsl:stylesheet [<!ENTITY dash "&#8212;"><!ENTITY text 'concat(//t:text, "&dash;")'>
        <!ENTITY markup "<xsl:text>&#38;#60;</xsl:text>"><!ATTLIST xsl:value-of select CDATA "1 + 1">]>`,
    }),
    gives: 'a—go—<2',
  },
  'ids that are only compared, and pure Java': {
    ...styled(
      `<xsl:value-of select="count(//t:text[generate-id() = generate-id(key('same', .)[1])])"/>
      <xsl:value-of xmlns:m="java:java.lang.Math" select="m:sqrt(9), system-property('xsl:version')"/>`,
      { top: '<xsl:key name="same" match="t:text" use="."/>' },
    ),
    gives: '13 2.0',
  },
};

const NOON = "xsd:dateTime('2024-07-01T12:00:00')";
const NOON_IN_UTC = "xsd:dateTime('2024-07-01T12:00:00Z')";

/** Expressions whose value depends on the implicit time zone, with what they give in UTC. */
export const ZONED = {
  variables: `${VALUE}<variable name="noon" type="xsd:dateTime"/>`,
  body: [
    set('noon', "'2024-07-01T12:00:00'"),
    value(2, 'implicit-timezone()'),
    value(2, `adjust-dateTime-to-timezone(${NOON_IN_UTC})`),
    value(2, `$noon = ${NOON_IN_UTC}`),
    value(2, `${NOON} - ${NOON_IN_UTC}`),
    value(
      2,
      `$noon + xsd:dayTimeDuration('PT1H') gt ${NOON_IN_UTC} and xsd:date('2024-07-01') >= xsd:date('2024-07-01Z')`,
    ),
    value(2, `${NOON} + xsd:dayTimeDuration('PT1H')`),
    value('query', `string(xsd:time('12:00:00') - xsd:time('12:00:00+01:00'))`),
    value(1, "b:doXslTransform('sheet.xsl', $request.body)"),
  ].join(''),
  files: {
    'sheet.xsl': stylesheet(
      '<xsl:variable name="a"><a b="{implicit-timezone()}"/></xsl:variable><xsl:value-of select="$a//@b"/>',
    ),
  },
  gives: 'PT0S 2024-07-01T12:00:00Z true PT0S true 2024-07-01T13:00:00 PT1H PT0S ',
};

/** Edits that give the partner's link a role of the process, so that its calls carry callback headers. */
export const TAKES_CALLBACKS = [
  ['process.bpel', 'partnerRole="it"', 'myRole="it" $&'],
  [
    'contract.wsdl',
    '<service ',
    `<service name="Back"><port name="Port" binding="t:Partner">
      <soap:address location="http://localhost:8080/ode/processes/Back"/></port></service>$&`,
  ],
  ['deploy.xml', '<invoke ', '<provide partnerLink="partner"><service name="t:Back" port="Port"/></provide>$&'],
];

export function writeOddity({ edits = [], ...options }) {
  const files = unitFiles(options);
  for (const [file, from, to] of edits) {
    const edited = files[file].replace(from, to);
    if (edited === files[file]) throw new Error(`${file} does not hold ${from}`);
    files[file] = edited;
  }
  return writeFolder(options.name, files);
}
