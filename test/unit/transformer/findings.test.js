import assert from 'node:assert/strict';
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { parseXml, writeXml } from '../../../dist/common/xml/index.js';
import { transformUnit } from '../../../dist/transformer/index.js';
import { call, catchAll, forEach, links, scope, set, undo } from '../../support/processes/activities.js';
import { passCases } from '../../support/processes/cases.js';
import { BODY_LINE, unitFiles, writeFolder, writeUnit } from '../../support/processes/unit.js';

const LANGUAGES = 'urn:oasis:names:tc:wsbpel:2.0:sublang';
const evaluate = (text, language = 'xpath2.0') =>
  `<assign><copy><from xmlns:j="java:java.util.UUID" expressionLanguage="${LANGUAGES}:${language}">${text}</from><to variable="log"/></copy></assign>`;
const styled = (content) => ({
  body: set('log', "b:doXslTransform('sheet.xsl', $request.body)"),
  files: {
    'table.xml': '<table/>',
    'sheet.xsl': `<xsl:stylesheet version="2.0" xmlns:xsl="http://www.w3.org/1999/XSL/Transform" xmlns:my="urn:my" xmlns:j="java:java.lang.Math">
      <xsl:function name="my:one">1</xsl:function><xsl:template match="/">${content}</xsl:template></xsl:stylesheet>`,
  },
});
const edited = (file, from, to) => ({ files: { [file]: unitFiles({})[file].replace(from, to) } });
const MORE =
  '<receive partnerLink="client" operation="more" variable="more"><correlations><correlation set="id"/></correlations></receive>';
const routed = (aliasQuery) => ({ aliasQuery, body: MORE, variables: '<variable name="more" messageType="t:more"/>' });
const NO_PARTNER = edited('deploy.xml', /<invoke.*<\/invoke>/, '');
const initialised = (body) => ({
  'process.bpel': unitFiles({ body })['process.bpel'].replace('partnerRole="it"', '$& initializePartnerRole="yes"'),
});
const IN_BODY = `process.bpel:${BODY_LINE}`;

/** What is wrong, the unit, and its one finding: severity, code, and the file with or without a line. */
const REFUSED = [
  ['no deploy.xml', { files: { 'deploy.xml': undefined } }, 'error missing-descriptor deploy.xml'],
  ['an empty deploy.xml', { files: { 'deploy.xml': '' } }, 'error xml-malformed deploy.xml:1'],
  ['broken XML', { body: '<empty></full>' }, `error xml-malformed ${IN_BODY}`],
  [
    'a parameter entity',
    edited('contract.wsdl', /^/, '<!DOCTYPE definitions [%more;]>'),
    'error xml-doctype contract.wsdl:1',
  ],
  ['a missing import', edited('process.bpel', 'contract.wsdl', 'gone.wsdl'), 'error missing-import process.bpel:2'],
  [
    'a missing import from above',
    edited('process.bpel', 'contract.wsdl', '../contract.wsdl'),
    'error outside-unit process.bpel:2',
  ],
  [
    'an import by URL',
    edited('process.bpel', 'contract.wsdl', 'http://127.0.0.1:1/a.wsdl'),
    'error outside-unit process.bpel:2',
  ],
  ['a missing stylesheet', { body: styled('').body }, `error missing-import ${IN_BODY}`],
  ['a missing process', { files: { 'process.bpel': undefined } }, 'error missing-process deploy.xml:2'],
  ['an unknown port', edited('deploy.xml', '"Port"', '"Harbour"'), 'error undefined-name deploy.xml:3'],
  [
    'an address that ODE cannot serve',
    edited('contract.wsdl', '/ode/processes/', '/'),
    'error bad-service-address contract.wsdl',
  ],
  ['an undeclared variable', { body: set('nowhere', '1') }, `error undeclared-name ${IN_BODY}`],
  [
    'an unknown operation',
    { body: '<invoke partnerLink="partner" operation="none"/>' },
    `error undefined-name ${IN_BODY}`,
  ],
  ['a link with no ends', { body: `<flow>${links('l')}<empty/></flow>` }, `error bad-link ${IN_BODY}`],
  ['no start activity', { start: '' }, 'error no-start-activity process.bpel:1'],
  ['its own output', { files: { 'lockstep.json': '{}' } }, 'error already-transformed lockstep.json'],
  [
    'an external variable',
    { variables: '<variable name="v" element="t:run" xmlns:x="http://ode.apache.org/externalVariables" x:id="db"/>' },
    'unsafe external-variable process.bpel:2',
  ],
  [
    'a mandatory extension',
    { head: '<extensions><extension namespace="urn:x" mustUnderstand="yes"/></extensions>' },
    'unsafe unknown-extension process.bpel:2',
  ],
  [
    'a partner link that must be bound',
    { body: call('echo', '1'), files: { ...NO_PARTNER.files, ...initialised(call('echo', '1')) } },
    'error unbound-partner-link process.bpel',
  ],
  ['a Java function', { body: evaluate('string(j:randomUUID())') }, `unsafe extension-function ${IN_BODY}`],
  [
    'a Java function in XQuery',
    { body: evaluate(`declare namespace m="java:java.lang.Math"; &lt;a b="{m:random()}">it's&lt;/a>`, 'xquery1.0') },
    `unsafe extension-function ${IN_BODY}`,
  ],
  ['a remote document', { body: evaluate("doc('http://127.0.0.1:1/rates')") }, `unsafe outside-unit ${IN_BODY}`],
  ['a computed document', { body: evaluate('document($log)', 'xpath1.0') }, `unsafe outside-unit ${IN_BODY}`],
  ['generate-id', styled('<a id="{generate-id(.)}"/>'), 'unsafe engine-local sheet.xsl:2'],
  ['Java in a stylesheet', styled('<xsl:value-of select="j:random()"/>'), 'unsafe extension-function sheet.xsl:2'],
  [
    'a broadcast',
    { ...routed('t:text'), body: MORE.replace('<receive', '$& route="all"') },
    `unsafe broadcast ${IN_BODY}`,
  ],
  [
    'a security policy',
    { files: { 'a.endpoint': `alias.t=urn:trial\nt.Trial.ode.security.policy.file=p.xml` } },
    'unsafe security-policy deploy.xml:3',
  ],
  [
    "an engine's environment",
    { body: call('echo', "'x'"), files: { 'a.endpoint': 'address=${env.PARTNER}' } },
    'unsafe engine-local a.endpoint:1',
  ],
  [
    "an iteration's correlation set in compensation",
    {
      body: forEach(
        'i',
        2,
        scope(
          '<correlationSets><correlationSet name="c" properties="t:id"/></correlationSets>',
          undo(call('echo', '$i', { inside: '<correlations><correlation set="c" pattern="request"/></correlations>' })),
          '<empty/>',
        ),
      ),
    },
    'unsafe correlation-in-compensation process.bpel',
  ],
];

const ACCEPTED = [
  ['an optional extension', { head: '<extensions><extension namespace="urn:x" mustUnderstand="no"/></extensions>' }],
  ['a function name in a string', { body: evaluate("'doc(j:random())'") }],
  [
    'a declared XQuery function',
    { body: evaluate('declare function local:f() { xs:int(1) }; local:f()', 'xquery1.0') },
  ],
  [
    "a stylesheet's own function and file",
    styled(`<xsl:value-of select="my:one(), document('table.xml'), document('')"/>`),
  ],
  ['BPEL in a literal', { body: set('log', '<literal><extensionActivity><wait/></extensionActivity></literal>') }],
  [
    'what ODE and editors leave behind',
    { files: { 'process.cbp': '\u0000', '.#process.bpel': '<', 'notes.xsd': '<' } },
  ],
  ['a vital call with a handler', { body: scope(undo('<empty/>'), call('echo', '1', { attributes: 'vital="yes"' })) }],
];

const summary = ({ severity, code, file, line }) => `${severity} ${code} ${file}${line ? `:${line}` : ''}`;

describe('findings', () => {
  for (const [what, options, expected] of REFUSED) {
    it(`refuses ${what}`, () => {
      const { findings, bundle, processes } = transformUnit(writeUnit(options));
      assert.deepEqual(
        findings.map((finding) => summary(finding).slice(0, expected.length)),
        [expected],
      );
      assert.ok(findings[0].message && findings[0].remedy);
      assert.equal(bundle, undefined);
      assert.deepEqual(
        processes.map((process) => process.class),
        expected.startsWith('unsafe') ? ['unsafe'] : [],
      );
    });
  }

  for (const [what, options] of ACCEPTED) {
    it(`accepts ${what}`, () => assert.deepEqual(transformUnit(writeUnit(options)).findings, []));
  }

  const WARNED = [
    ['ignored-by-engine', { body: '<extensionActivity><t:magic/></extensionActivity>' }],
    ['unbound-partner-link', { body: call('echo', '1'), ...NO_PARTNER }],
    ['unbound-operation', { body: call('echo', '1'), ...edited('contract.wsdl', '"echo"><soap:', '"other"><soap:') }],
  ];
  for (const [code, options] of WARNED) {
    it(`only warns of ${code}`, () => {
      const { findings, ok } = transformUnit(writeUnit(options));
      assert.deepEqual([ok, ...findings.map((finding) => finding.code)], [true, code]);
    });
  }

  for (const query of ['lower-case(t:text)', 't:text[$other]', 'none:text', 't:text[']) {
    it(`refuses to route by ${query}`, () => {
      assert.equal(transformUnit(writeUnit(routed(query))).findings[0].code, 'unroutable-alias');
    });
  }

  it('refuses a call to a process of the unit that the binding lacks, which ODE would deliver', () => {
    const files = unitFiles({
      variables: '<variable name="more" messageType="t:more"/>',
      body: '<invoke partnerLink="partner" operation="more" inputVariable="more" outputVariable="result"/>',
    });
    files['process.bpel'] = files['process.bpel'].replace('"t:Partner"', '"t:Trial"');
    files['deploy.xml'] = files['deploy.xml'].replace('t:TrialPartner', 't:Trial');
    files['contract.wsdl'] = files['contract.wsdl'].replace('"more"><soap:', '"other"><soap:');
    const { findings } = transformUnit(writeFolder('Trial', files));
    assert.deepEqual(findings.map(summary), [`error unbound-operation ${IN_BODY}`]);
  });

  it('refuses two processes at one address', () => {
    const { findings } = transformUnit(
      writeUnit(
        edited(
          'deploy.xml',
          /<process name="t:Trial"(.*<\/process>)/s,
          '$&<process name="t:Twin"><type>t:Trial</type$1',
        ),
      ),
    );
    assert.deepEqual(
      findings.map(({ code }) => code),
      ['shared-endpoint', 'shared-endpoint'],
    );
  });

  it('refuses a symbolic link that leaves the unit', () => {
    const unit = writeUnit();
    symlinkSync(join(writeUnit(), 'contract.wsdl'), join(unit, 'other.wsdl'));
    assert.deepEqual(transformUnit(unit).findings.map(summary), ['error outside-unit other.wsdl']);
  });

  it('refuses compensation that would multiply without bound', () => {
    const nest = (depth) =>
      scope(undo('<sequence><compensate/><compensate/></sequence>'), depth > 0 ? nest(depth - 1) : '<empty/>');
    assert.equal(transformUnit(writeUnit({ body: nest(30) })).findings[0].code, 'compensation-too-large');
  });

  for (const attributes of ['vital="true"', 'xmlns:l="urn:lockstep:bpel" l:vital="yes"']) {
    it(`warns of a call with ${attributes} and no compensation`, () => {
      const { findings, bundle } = transformUnit(
        writeUnit({ body: scope(catchAll('<compensate/>'), call('echo', '1', { attributes })) }),
      );
      assert.deepEqual(
        findings.map(({ severity, code }) => [severity, code]),
        [['warning', 'vital-without-compensation']],
      );
      assert.ok(bundle);
    });
  }

  it('gives a bundle or a finding, whichever element or attribute of a unit is missing', () => {
    const damage = (options, file, position, attribute) => {
      const files = unitFiles(options);
      const document = parseXml(files[file]);
      const elements = document.root.descendants();
      const victim = elements[position % elements.length];
      if (attribute < victim.attributes.length) victim.attributes.splice(attribute, 1);
      else victim.remove();
      const { bundle, findings } = transformUnit(writeFolder('Damaged', { ...files, [file]: writeXml(document) }));
      assert.deepEqual(
        findings.filter(({ code }) => code === 'internal-error'),
        [],
      );
      assert.equal(
        bundle === undefined,
        findings.some(({ severity }) => severity !== 'warning'),
      );
    };
    const units = fc.constantFrom(...Object.values(passCases()));
    const files = fc.constantFrom('deploy.xml', 'contract.wsdl', 'process.bpel', 'process.bpel');
    const property = fc.property(units, files, fc.noBias(fc.nat(10_000)), fc.nat(3), damage);
    fc.assert(property, { seed: 1, numRuns: 300 });
  });
});
