import assert from 'node:assert/strict';
import { join } from 'node:path';
import { parseProperties } from '../../../dist/common/java-properties.js';
import { transformUnit } from '../../../dist/transformer/index.js';
import { call, set } from '../../support/processes/activities.js';
import { unitFiles, writeFolder, writeUnit } from '../../support/processes/unit.js';

const CALLING = { body: call('echo', "'x'") };
const ORIGINAL = unitFiles(CALLING);
const ASSIGNING = {
  body: `<assign><copy><from>'http://127.0.0.1:2/'</from><to partnerLink="partner"/></copy></assign>${CALLING.body}`,
};
const PARTNER = 't.TrialPartner.ode.';
const HEADER = `${PARTNER}http.default-headers.`;
const SECRET = 's3cret';

const lines = (...entries) => ['alias.t=urn:trial', ...entries].join('\n');
const endpoint = (...entries) => ({ files: { 'a.endpoint': lines(...entries) } });
const edited = (file, from, to) => ({ files: { [file]: ORIGINAL[file].replace(from, to) } });
const axis2 = (service, content, attributes = '') => ({
  files: { [`${service}.axis2`]: `<service ${attributes}>${content}</service>` },
});
const engineFile = (path, ...entries) => ({ path, bytes: Buffer.from(lines(...entries)) });
const transform = (unit, options) => transformUnit(writeUnit({ ...CALLING, ...unit }), options);
const summaries = ({ findings }) => findings.map(({ severity, code }) => `${severity} ${code}`);
const addressOf = (unit, options) => transform(unit, options).bundle.manifest.partners[0].address;
const engineSettingsOf = ({ bundle }) => parseProperties(bundle.transformed['lockstep.endpoint']);
const headerOf = (result, name) => [...engineSettingsOf(result)].find(([key]) => key.endsWith(`headers.${name}`))?.[1];
const processText = ({ bundle }) =>
  Object.entries(bundle.transformed)
    .filter(([path]) => path.endsWith('.bpel'))
    .map(([, bytes]) => bytes)
    .join('');

const POLICY =
  '<p:Policy xmlns:p="http://schemas.xmlsoap.org/ws/2004/09/policy"><s:SignedParts xmlns:s="urn:s"/></p:Policy>';
const WSO2 = '<endpoint xmlns="http://wso2.org/bps/bpel/endpoint/config" endpointReference="a.epr"/>';
const PROXY = ['http.proxy.host=127.0.0.1', 'http.proxy.port=3'];
const inside = (usePeer2Peer) => ({
  files: {
    'a.endpoint': 'address=${env.A}',
    'deploy.xml': ORIGINAL['deploy.xml'].replace(
      '><service name="t:TrialPartner',
      ` usePeer2Peer="${usePeer2Peer}"><service name="t:Trial`,
    ),
    'process.bpel': unitFiles({
      body: '<invoke partnerLink="partner" operation="run" inputVariable="request" outputVariable="result"/>',
    })['process.bpel'].replace('"t:Partner"', '"t:Trial"'),
  },
});
const IGNORED = 'warning ignored-by-engine';
const NOT_APPLIED = 'warning not-applied';
const PROTECTED = 'unsafe security-policy';

/** What the unit has, the unit, and all its findings. */
const CASES = [
  ['events switched off', { deployment: '<active>true</active><process-events generate="none"/>' }],
  ['events', { deployment: '<process-events generate="all"/>' }, NOT_APPLIED],
  [
    'some events',
    { deployment: '<process-events><enable-event>dataHandling</enable-event></process-events>' },
    NOT_APPLIED,
  ],
  ['in-memory', { deployment: '<in-memory>true</in-memory>' }, NOT_APPLIED],
  ['clean-up rules', { deployment: '<cleanup on="always"/><schedule when="0 * * * * ?"/>' }, NOT_APPLIED, NOT_APPLIED],
  ['an interceptor', { deployment: '<mex-interceptors><mex-interceptor/></mex-interceptors>' }, IGNORED],
  ['an unknown element', { deployment: '<inmemory/>' }, IGNORED],
  ['an unknown attribute', edited('deploy.xml', '<invoke ', '<invoke usePeerToPeer="false" '), IGNORED],
  ['failure handling in the wrong namespace', edited('deploy.xml', '</invoke>', '<failureHandling/>$&'), IGNORED],
  ["WSO2's endpoint reference", edited('deploy.xml', '/></invoke>', `>${WSO2}</service></invoke>`), IGNORED],
  ['a shared service', edited('deploy.xml', '</provide>', '<enableSharing/>$&'), NOT_APPLIED],
  ['a flag that is no boolean', edited('deploy.xml', '<invoke ', '<invoke usePeer2Peer="no" '), 'error bad-setting'],
  [
    'a broken entry that a later one replaces',
    edited('deploy.xml', '<invoke ', '<invoke partnerLink="partner"><service name="t:Gone" port="P"/></invoke>$&'),
    IGNORED,
  ],
  [
    'an entry for no partner link',
    { deployment: '<invoke partnerLink="none"><service name="t:TrialPartner" port="Port"/></invoke>' },
    'error undeclared-name',
  ],
  ['one process twice', edited('deploy.xml', /<process.*<\/process>/s, '$&$&'), 'error duplicate-process'],

  ['honoured settings', endpoint(...PROXY, 'http.socket.timeout=5', 'ws-addressing.headers=false', `${HEADER}X=y`)],
  ['an unknown setting', endpoint('adress=http://127.0.0.1:2/'), 'warning unknown-setting'],
  ['a broken line', endpoint(SECRET), 'warning unknown-setting'],
  ['a byte-order mark', { files: { 'a.endpoint': '\ufeffmex.timeout=5' } }, 'warning unknown-setting'],
  ['an unknown service', endpoint('t.Other.ode.address=http://127.0.0.1:2/'), IGNORED],
  ['an alias of another file', { files: { 'a.endpoint': lines(), 'b.endpoint': `${PARTNER}mex.timeout=5` } }, IGNORED],
  ["a provided service's address", endpoint('t.Trial.ode.address=http://127.0.0.1:2/'), IGNORED],
  ['redirects', endpoint('http.protocol.max-redirects=3'), IGNORED],
  ['NTLM', endpoint(...PROXY, 'http.proxy.domain=corp'), NOT_APPLIED],
  ['JMS settings', endpoint('jms.reply.timeout=5'), NOT_APPLIED],
  ['a header that ODE puts on replies too', endpoint('http.default-headers.X=y'), NOT_APPLIED],
  ["a connection's header", endpoint(`${HEADER}Host=there`), NOT_APPLIED],
  ['a header of two lines', endpoint(`${HEADER}X=${SECRET}\\r\\nY: z`), 'error bad-setting'],
  ['a timeout that is no number', endpoint(`${PARTNER}mex.timeout=5 `), 'warning bad-setting'],
  ['a bad proxy port', endpoint(PROXY[0], `http.proxy.port=${SECRET}`), 'error bad-setting'],
  ['a key that ODE cannot split', endpoint('TrialPartner.ode.address=x'), 'error bad-setting'],
  ['a reserved key', endpoint(`env.TOKEN=${SECRET}`), 'error bad-setting'],
  ['a broken escape', endpoint('a=C:\\users'), 'error bad-setting'],
  ['a placeholder in a path', endpoint('a.path=${env.HOME}'), 'error bad-setting'],
  ["a path below the engine's folder", endpoint('a.path=b', `${HEADER}X=\${a.path}`), 'unsafe engine-local'],
  ['a hidden file', { files: { '.old/a.endpoint': lines() } }, NOT_APPLIED],

  ['an address with no value', endpoint('address=${env.PARTNER}'), 'unsafe engine-local'],
  ['a header with no value', endpoint(`${HEADER}X=${SECRET} \${system.token}`), 'unsafe engine-local'],
  ['a timeout with no value', endpoint(`${PARTNER}mex.timeout=\${env.T}`), 'warning unset-placeholder'],
  ['an address from a file that is not given', endpoint('address=http://${host}/'), 'error unset-placeholder'],
  [
    'a password like a placeholder',
    endpoint(...PROXY, `http.proxy.password=a\${${SECRET}}`),
    'warning secret-in-unit',
    'warning unset-placeholder',
  ],
  ['a token in a header', endpoint(`${HEADER}Authorization=Bearer ${SECRET}`), 'warning secret-in-unit'],
  ['a token under any name', endpoint(`${HEADER}X-Who=Bearer ${SECRET}`), 'warning secret-in-unit'],
  ['a header that is no secret', endpoint(`${HEADER}X-Author=ann`)],
  ['a key in an address', endpoint(`address=http://127.0.0.1:2/?api_key=${SECRET}`), 'warning secret-in-unit'],
  ["a password in the WSDL's address", { partnerUrl: `http://ann:${SECRET}@127.0.0.1:2/` }, 'warning secret-in-unit'],
  ['no value for a partner that is never called', { ...endpoint('address=${env.PARTNER}'), body: '<empty/>' }],
  [
    'no value for an address that is assigned',
    { ...endpoint('address=${env.A}'), ...ASSIGNING },
    'warning engine-local',
  ],
  ['no value for an address that is overridden', endpoint('address=${env.A}', `${PARTNER}address=http://127.0.0.1:2/`)],
  ['no value for the password of no proxy', endpoint('http.proxy.password=${env.P}')],
  ['no value for a call inside the unit', inside('true')],
  ['no value for such a call over HTTP', inside('false'), 'unsafe engine-local'],
  ['a value that names itself', endpoint('a=${b}', 'b=${a}', 'address=${a}'), 'error bad-setting'],
  [
    'a value that doubles forty times',
    endpoint(...Array.from({ length: 40 }, (_, n) => `v${n}=\${v${n + 1}}\${v${n + 1}}`), 'v40=', 'address=${v0}'),
    'error bad-setting',
  ],

  ['a JMS partner', { partnerUrl: `jms:/queue?password=${SECRET}` }, 'error unsupported-address'],
  ['a JMS partner in a file', endpoint('address=jms:/queue'), 'error unsupported-address'],
  ['a JMS partner that a file moves', { partnerUrl: 'jms:/queue', ...endpoint('address=http://127.0.0.1:2/') }],
  ['a JMS partner that is never called', { partnerUrl: 'jms:/queue', body: '<empty/>' }],
  ['a JMS partner that is assigned', { partnerUrl: 'jms:/queue', ...ASSIGNING }, 'warning unsupported-address'],
  ['a JMS service', edited('contract.wsdl', 'http://localhost:8080', 'jms:'), 'error unsupported-address'],
  ['no address', { partnerUrl: 'REPLACE_ME' }, 'warning unsupported-address'],
  ['no address until one is assigned', { partnerUrl: 'REPLACE_ME', ...ASSIGNING }],

  ['Rampart for clients', axis2('Trial', '<module ref="rampart"/>'), PROTECTED],
  ['Rampart for a partner', axis2('TrialPartner', '<module ref="rampart"/>'), PROTECTED],
  ['a module for one operation', axis2('Trial', '<operation name="run"><module ref="audit"/></operation>'), PROTECTED],
  ['a policy', axis2('Trial', POLICY), PROTECTED],
  ["Rampart's parameter", axis2('TrialPartner', '<parameter name="OutflowSecurity"/>'), PROTECTED],
  ['HTTPS only', axis2('Trial', '<transports><transport>https</transport></transports>'), PROTECTED],
  ['a closed service', axis2('Trial', '', 'activate="false"'), PROTECTED],
  ['a receiver of its own', axis2('Trial', '<messageReceivers/>'), 'unsafe unknown-extension'],
  ['another parameter', axis2('Trial', '<description/><parameter name="enableMTOM">true</parameter>'), NOT_APPLIED],
  ['Rampart for no service', axis2('Other', '<module ref="rampart"/>'), IGNORED],
  ['Rampart in a folder', axis2('old/Trial', '<module ref="rampart"/>'), IGNORED],
  ['a broken .axis2 file', axis2('Trial', '<module>'), 'error xml-malformed'],
  [
    'a policy in the WSDL',
    edited('contract.wsdl', '<binding name="Trial" type="t:Trial">', `$&${POLICY}`),
    NOT_APPLIED,
  ],
];

describe("a unit's deployment", () => {
  for (const [what, unit, ...expected] of CASES) {
    it(`gives ${expected[0] ?? 'no finding'} for ${what}`, () => {
      const result = transform(unit);
      assert.deepEqual(summaries(result), expected);
      assert.equal(
        result.ok,
        expected.every((each) => each.startsWith('warning')),
      );
      assert.doesNotMatch(JSON.stringify(result.findings), new RegExp(SECRET));
    });
  }

  it('names the line and the flag for a placeholder with no value', () => {
    const { findings } = transform(endpoint('host=${system.host}', 'address=http://${host}/${env.SHOP}'));
    assert.deepEqual([findings[0].file, findings[0].line], ['a.endpoint', 3]);
    assert.match(findings[0].remedy, /--system-property host=VALUE.*--env SHOP=VALUE/);
  });

  it('serves a port under the name in its .axis2 file, and gives the engine no such file', () => {
    const { bundle } = transform(axis2('Trial', '', 'name="Renamed"'));
    assert.equal(bundle.manifest.services[0].name, 'Renamed');
    assert.deepEqual(
      Object.keys(bundle.transformed).filter((path) => path.endsWith('.axis2')),
      [],
    );
  });

  it('gives the engine only what shapes a message, and only for the partner', () => {
    const settings = engineSettingsOf(
      transform(
        endpoint(...PROXY, `token=${SECRET}`, 'enableMTOM=true', 'http.request.chunk=true', 'http.default-headers.X=y'),
      ),
    );
    const keys = [...settings.keys()].filter((key) => /token|MTOM|chunk|proxy|default-headers/.test(key));
    assert.deepEqual(
      keys.map((key) => key.replace(/^n\d+/, '')),
      ['.TrialPartner.Port.ode.http.default-headers.X'],
    );
  });
});

describe('.endpoint files', () => {
  const at = (path) => `http://127.0.0.1:2/${path}`;

  it("are read in ODE's order: a folder's files before its folders", () => {
    const files = { 'z.endpoint': `address=${at('z')}`, 'a/a.endpoint': `address=${at('a')}` };
    assert.equal(addressOf({ files }), at('a'));
  });

  it("of the engine override the unit's, by name, unless the unit's setting is more specific", () => {
    const endpointFiles = [
      engineFile('/x/b.endpoint', `address=${at('b')}`),
      engineFile('/y/a.endpoint', `address=${at('a')}`),
    ];
    assert.equal(addressOf(endpoint(`address=${at('unit')}`), { endpointFiles }), at('b'));
    assert.equal(addressOf(endpoint(`${PARTNER}address=${at('unit')}`), { endpointFiles }), at('unit'));
  });

  it('of the engine are taken from the top of a folder, and may serve other units', () => {
    const conf = writeFolder('conf', {
      'a.endpoint': lines('shop=conf', 't.Other.ode.address=${env.OTHER}'),
      'ode-axis2.properties': 'shop=properties',
      'old/z.endpoint': 'shop=old',
    });
    const result = transform(endpoint('shop=unit', `address=${at('${shop}')}`), { endpointFiles: [conf] });
    assert.deepEqual([result.findings, result.bundle.manifest.partners[0].address], [[], at('conf')]);
    const gone = join(conf, 'gone');
    assert.deepEqual(
      transform({}, { endpointFiles: [gone] }).findings.map(({ code, file }) => [code, file]),
      [['unreadable', gone]],
    );
  });

  it('have their placeholders expanded again and again, in headers too', () => {
    const unit = endpoint('a=${b}', 'b=${c}!', 'c=${system.s}', `${HEADER}X=\${a} \${env.E}`);
    const options = { systemProperties: { s: '<${env.E}>' }, environment: { E: '$& é' } };
    assert.equal(headerOf(transform(unit, options), 'X'), '<$& é>! $& é');
  });

  it("never read the caller's environment, or the members of an object", () => {
    assert.ok(process.env.PATH);
    for (const name of ['PATH', 'constructor']) {
      assert.deepEqual(summaries(transform(endpoint(`${HEADER}X=\${env.${name}}`))), ['unsafe engine-local']);
    }
  });

  it('report a value that ODE puts in the wrong place', () => {
    const withPort = (port) =>
      transform(endpoint(`port=${port}`, `${HEADER}X=\${env.H}:\${port}`), { environment: { H: 'h' } });
    assert.deepEqual(summaries(withPort('8080')), ['warning bad-setting']);
    assert.equal(headerOf(withPort('8080'), 'X'), '8080:${port}');
    const long = transform(endpoint('port=1', `${HEADER}X=\${env.PARTNER_HOST}:\${port}`), {
      environment: { PARTNER_HOST: 'h' },
    });
    assert.deepEqual(summaries(long), ['error bad-setting']);
  });

  it('change the version when they change a port, and only then', () => {
    const folder = writeUnit({ ...CALLING, ...endpoint(`${HEADER}X=\${env.A}`) });
    const version = (environment, ...entries) =>
      transformUnit(folder, { environment, endpointFiles: [engineFile('conf.endpoint', ...entries)] }).bundle.manifest
        .version;
    const first = version({ A: '1' });
    assert.equal(version({ A: '1', B: '2' }, 't.Other.ode.mex.timeout=5'), first);
    assert.notEqual(version({ A: '2' }), first);
    assert.notEqual(version({ A: '1' }, 't.Trial.ode.mex.timeout=5'), first);
  });
});

describe('the file of a process', () => {
  const saying = (text) => unitFiles({ body: set('log', `'${text}'`) })['process.bpel'];
  const redeployed = (to, unit) => {
    const files = unitFiles(unit);
    return transform({
      ...unit,
      files: { ...unit.files, 'deploy.xml': files['deploy.xml'].replace(/<process [^>]*>/, to) },
    });
  };

  it('may have an identical copy', () => {
    const result = transform({ files: { 'process-old.bpel': ORIGINAL['process.bpel'] } });
    assert.deepEqual([result.findings, result.processes.map(({ file }) => file)], [[], ['process.bpel']]);
    assert.equal(result.bundle.transformed['process-old.bpel'], undefined);
  });

  for (const [copy, winner] of [
    ['process-old.bpel', 'first'],
    ['process.c.bpel', 'first'],
    ['z.bpel', 'copy'],
  ]) {
    it(`is the ${winner} beside ${copy}`, () => {
      const result = transform({ files: { 'process.bpel': saying('first'), [copy]: saying('copy') } });
      assert.deepEqual(summaries(result), ['warning shadowed-process']);
      assert.deepEqual(processText(result).match(/'(first|copy)'/g), [`'${winner}'`]);
    });
  }

  it('is named by the element type, which is what $ode:processQName gives', () => {
    const unit = {
      attributes: 'xmlns:ode="http://www.apache.org/ode/type/extension"',
      body: set('log', '$ode:processQName'),
    };
    const result = redeployed('<process name="t:Other"><type> t:Trial </type>', unit);
    assert.deepEqual([result.findings, result.bundle.manifest.services[0].process], [[], 'Other']);
    assert.match(processText(result), /'t:Trial'/);
  });

  it('is not named by an attribute type while its name finds one', () => {
    const other = saying('other').replace('name="Trial"', 'name="Other"');
    const result = redeployed('<process name="t:Trial" type="t:Other">', { files: { 'other.bpel': other } });
    assert.deepEqual([summaries(result), result.processes[0].file], [[IGNORED], 'process.bpel']);
  });

  it('is compiled with the contract and properties of the entry that names it', () => {
    const first = `<process name="t:Trial" fileName="process.bpel" bpel11wsdlFileName="contract.wsdl"><active>false</active>
      <property name="shop">first</property></process>`;
    const second = '<process name="t:Other"><type>t:Trial</type><property name="shop">second</property>';
    const { bundle } = redeployed(first + second, {
      dialect: 'old',
      start: '<receive partnerLink="client" operation="run" variable="request" createInstance="yes"/>',
      end: '',
    });
    assert.deepEqual(String(bundle.transformed['deploy.xml']).match(/first|second/g), ['first']);
  });

  it('gets a name of its own beside a namesake in another namespace', () => {
    const files = unitFiles({ name: 'Second' });
    const second = /<process.*<\/process>/s.exec(files['deploy.xml'])[0];
    const { bundle } = transform({
      files: {
        'deploy.xml': ORIGINAL['deploy.xml'].replace(
          '</deploy>',
          `${second.replace('name="t:Second"', 'xmlns:u="urn:u" name="u:Trial"')}$&`,
        ),
        'second.wsdl': files['contract.wsdl'],
        'second.bpel': files['process.bpel']
          .replace('name="Second" targetNamespace="urn:trial"', 'name="Trial" targetNamespace="urn:u"')
          .replace('contract.wsdl', 'second.wsdl'),
      },
    });
    assert.deepEqual(
      bundle.manifest.services.map(({ name, process }) => [name, process]),
      [
        ['Trial', 'Trial'],
        ['Second', 'Trial-2'],
      ],
    );
  });
});
