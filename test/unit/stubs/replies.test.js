import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { packageFile } from '../../../dist/common/assets.js';
import { checkReply } from '../../../dist/common/soap/check-reply.js';
import { scanEnvelope } from '../../../dist/common/soap/index.js';
import { Definitions } from '../../../dist/compose/stubs/definitions.js';
import { stubReply } from '../../../dist/compose/stubs/replies.js';

const fixture = (name) => readFileSync(packageFile(`test/fixtures/stubs/${name}`));

/** A partner whose one operation answers with an element that holds `content`, or with `parts` in rpc style. */
function partnerWith({ content = '', types = '', parts, header = '' }) {
  const wsdl = `<definitions xmlns="http://schemas.xmlsoap.org/wsdl/" xmlns:soap="http://schemas.xmlsoap.org/wsdl/soap/"
      xmlns:xs="http://www.w3.org/2001/XMLSchema" xmlns:t="urn:t" xmlns:c="urn:common" targetNamespace="urn:t">
    <types><schema xmlns="http://www.w3.org/2001/XMLSchema" targetNamespace="urn:t" elementFormDefault="qualified">
      <import namespace="urn:common" schemaLocation="parts/common.xsd"/><include schemaLocation="parts/chameleon.xsd"/>
      <element name="answer"><complexType><sequence>${content}</sequence></complexType></element>
      <element name="refusal" type="t:Money"/>${types}
    </schema></types>
    <message name="out">${parts ?? '<part name="body" element="t:answer"/>'}</message>
    <message name="refusal"><part name="body" element="t:refusal"/></message>
    <message name="session"><part name="session" element="c:Session"/></message>
    <portType name="Type"><operation name="ask">
      <input message="t:out"/><output message="t:out"/><fault name="refused" message="t:refusal"/>
    </operation></portType>
    <binding name="Binding" type="t:Type"><soap:binding style="${parts ? 'rpc' : 'document'}"/>
      <operation name="ask"><output><soap:body use="literal" namespace="urn:rpc"/>${header}</output></operation>
    </binding>
    <service name="Service"><port name="Port" binding="t:Binding"/></service>
  </definitions>`;
  const files = ['parts/common.xsd', 'parts/chameleon.xsd'].map((name) => [name, fixture(name)]);
  const contracts = { 'partner.wsdl': Buffer.from(wsdl), ...Object.fromEntries(files) };
  const operation = {
    name: 'ask',
    replyElement: parts ? '{urn:rpc}askResponse' : '{urn:t}answer',
    faults: [{ name: 'refused', element: '{urn:t}refusal' }],
  };
  const partner = { qualifiedName: '{urn:t}Service', binding: 'soap', wsdl: 'partner.wsdl' };
  return { contracts, partner, operation, definitions: new Definitions(contracts, 'partner.wsdl') };
}

/** The stub's reply, once libxml2 has found it valid. */
async function validReply(shape, { given = {}, echoed = {}, fault } = {}) {
  const call = { ...partnerWith(shape), wanted: { given, echoed: new Map(Object.entries(echoed)) } };
  const { body } = stubReply(call, fault);
  const checked = await checkReply(call.contracts, call.partner, call.operation, body);
  assert.deepEqual([checked.reasons, checked.fault], [undefined, fault], `${checked.reasons}\n${body}`);
  return String(body);
}

const element = (type, name = 'value') => `<element name="${name}" type="${type}"/>`;
const facet = ([name, value]) => `<${name} value="${value}"/>`;
const restricted = (base, ...facets) =>
  `<element name="value"><simpleType><restriction base="${base}">${facets.map(facet).join('')}</restriction></simpleType></element>`;

const BUILT_IN = `string normalizedString token language Name NCName NMTOKEN NMTOKENS ID IDREF QName anyURI boolean decimal
  float double integer long int short byte unsignedLong unsignedByte positiveInteger negativeInteger nonPositiveInteger
  date dateTime time duration gYear gYearMonth gMonth gMonthDay gDay hexBinary base64Binary anyType anySimpleType`;

const PATTERNS = String.raw`[A-Z]{2}\d{2}[a-zA-Z0-9]{11,30} \d{5}(-\d{4})? [^@\s]+@[^@\s]+\.\w{2,} (EUR|USD)-\d+ \i\c* \+?[0-9\-]{7,}
  [0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12} [a-z-[a-m]]{3} \p{Lu}\p{Ll}+ \P{L}\S\D ^a$ [+-]?[.]{2} [äöü]+ \p{IsBasicLatin}{2}`;

const FACETS = [
  ['string', ['enumeration', 'red'], ['enumeration', 'green']],
  ['string', ['enumeration', 'a'], ['enumeration', 'long'], ['minLength', 2]],
  ['string', ['length', 9]],
  ['string', ['maxLength', 1]],
  ['string', ['pattern', '[A-Z]+[0-9]'], ['minLength', 12], ['maxLength', 12]],
  ['t:Currency', ['enumeration', 'EUR']],
  ['int', ['minInclusive', 100], ['maxInclusive', 200]],
  ['int', ['maxExclusive', -7]],
  ['long', ['minInclusive', '100000000000000001']],
  ['int', ['pattern', '[0-9]{6}']],
  ['decimal', ['minExclusive', 0], ['maxExclusive', 0.5], ['fractionDigits', 2], ['totalDigits', 3]],
  ['date', ['minExclusive', '2050-06-01']],
  ['dateTime', ['maxInclusive', '1999-01-01T00:00:00Z']],
  ['hexBinary', ['length', 20]],
  ['base64Binary', ['minLength', 7]],
];

const STRUCTURES = {
  'an imported abstract type that is extended': { content: element('c:Party') + element('c:Party', 'other') },
  'simple content from an included schema with no namespace': { content: element('t:Money') },
  'a list and a union': {
    content: element('t:Three') + element('t:Either', 'other'),
    types: `<simpleType name="Many"><list itemType="t:Currency"/></simpleType>
      <simpleType name="Three"><restriction base="t:Many"><length value="3"/></restriction></simpleType>
      <simpleType name="Either"><union memberTypes="date t:Currency"/></simpleType>`,
  },
  'recursion through a choice and through an optional element': {
    content: element('t:Sum'),
    types: `<complexType name="Sum"><sequence>
      <choice><element name="term" type="t:Sum" minOccurs="2" maxOccurs="2"/>${element('int')}</choice>
      <element name="next" type="t:Sum" minOccurs="0"/></sequence></complexType>`,
  },
  'groups, counts, fixed values and a restriction': {
    content: `<group ref="t:Pair" minOccurs="2" maxOccurs="3"/>${element('t:Narrow')}`,
    types: `<group name="Pair"><sequence><element name="a" type="int" fixed="7"/><element name="b" form="unqualified"/></sequence></group>
      <attributeGroup name="Marks"><attribute name="v" fixed="2" use="required"/><attribute name="gone"/></attributeGroup>
      <complexType name="Wide"><all><element name="a" type="int" minOccurs="0"/></all><attributeGroup ref="t:Marks"/></complexType>
      <complexType name="Narrow"><complexContent><restriction base="t:Wide"><attribute name="gone" use="prohibited"/></restriction></complexContent></complexType>`,
  },
  'a substitution group and wildcards': {
    content: '<element ref="t:head"/><any namespace="##other" processContents="lax"/><any namespace="urn:common"/>',
    types: '<element name="head" type="int" abstract="true"/><element name="member" substitutionGroup="t:head"/>',
  },
  'rpc style': {
    parts: '<part name="count" type="xs:int"/><part name="who" type="c:Person"/><part name="it" element="t:answer"/>',
  },
};

describe("a stub's reply is valid for", () => {
  it('every built-in type', () =>
    validReply({
      content: BUILT_IN.split(/\s+/)
        .map((type) => element(type, type))
        .join(''),
    }));
  for (const pattern of PATTERNS.split(/\s+/)) {
    it(`the pattern ${pattern}`, () => validReply({ content: restricted('string', ['pattern', pattern]) }));
  }
  for (const [base, ...facets] of FACETS) {
    it(`${base} with ${facets.join(' ')}`, () => validReply({ content: restricted(base, ...facets) }));
  }
  for (const [name, shape] of Object.entries(STRUCTURES)) it(name, () => validReply(shape));
  it('a declared fault', () => validReply({}, { fault: 'refused' }));
});

describe("a stub's reply", () => {
  it("repeats the request's values where their types allow, and takes given ones", async () => {
    const content =
      element('string', 'id') + element('t:Currency', 'unit') + element('int', 'n') + element('int', 'price');
    const body = await validReply({ content }, { echoed: { id: 'a<b', unit: 'euro', n: 'x' }, given: { price: '42' } });
    assert.match(body, />a&lt;b<.*>AAA<.*>1<.*>42</);
  });

  it('has what is optional, and the headers that the binding names', async () => {
    const header = '<soap:header message="t:session" part="session" use="literal"/>';
    const body = await validReply({ content: '<element name="note" type="string" minOccurs="0"/>', header });
    const { headers, payload } = scanEnvelope(Buffer.from(body));
    assert.deepEqual([headers[0].name, payload.children[0].name], ['{urn:common}Session', '{urn:t}note']);
  });

  it('is refused by name where no message can be valid', async () => {
    const types = `<complexType name="Loop"><sequence>${element('t:Loop')}</sequence></complexType>`;
    await assert.rejects(validReply({ content: element('t:Loop'), types }), /must hold itself/);
    const content = restricted('string', ['pattern', 'abc'], ['maxLength', 2]);
    await assert.rejects(validReply({ content }), /no value could be made/);
  });
});
