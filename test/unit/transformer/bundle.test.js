import assert from 'node:assert/strict';
import { XmlDocument } from 'libxml2-wasm';
import { manifestSchema, plainKeyName } from '../../../dist/common/manifest.js';
import { writeMessage } from '../../../dist/examples/soap.js';
import { transformUnit } from '../../../dist/transformer/index.js';
import { generateProcess } from '../../support/processes/generator.js';
import { savedFiles } from '../../support/processes/saved-forms.js';
import { NAMESPACE, unitFiles, writeFolder, writeUnit } from '../../support/processes/unit.js';

const conversation = {
  variables: '<variable name="more" messageType="t:more"/>',
  body: '<receive partnerLink="client" operation="more" variable="more"><correlations><correlation set="id"/></correlations></receive>',
};

function bundleOf(folder) {
  const { bundle, findings } = transformUnit(folder);
  assert.deepEqual(findings, []);
  return bundle;
}

function evaluate({ part, query = '.', namespaces }, envelope) {
  const document = XmlDocument.fromString(envelope);
  try {
    return document.get(part).get(query, namespaces).content;
  } finally {
    document.dispose();
  }
}

describe('a bundle', () => {
  it('has the same bytes for the same files, wherever they lie', () => {
    for (const seed of [1, 2, 3]) {
      assert.deepEqual(bundleOf(writeUnit(generateProcess(seed))), bundleOf(writeUnit(generateProcess(seed))));
    }
  });

  it('has a version that changes with any file but those that ODE leaves behind', () => {
    const version = (files) => bundleOf(writeUnit({ files })).manifest.version;
    assert.equal(version({ 'process.cbp': 'compiled' }), version({}));
    assert.notEqual(version({ 'table.xml': '<a/>' }), version({ 'table.xml': '<b/>' }));
  });

  it('keeps comments, and the contracts byte for byte', () => {
    const files = savedFiles('Utf16', { head: '<!-- the reason -->' });
    const { transformed, contracts } = bundleOf(writeFolder('Trial', files));
    assert.match(transformed['process.bpel'].toString(), /<!-- the reason -->/);
    assert.deepEqual(contracts, { 'contract.wsdl': files['contract.wsdl'], 'extra.xsd': files['extra.xsd'] });
  });

  for (const form of ['ByteOrderMark', 'Utf16', 'Utf16BigEndian', 'Latin1', 'Crlf']) {
    it(`is the same for a unit saved as ${form}`, () => {
      const [saved, clean] = [form, 'Clean'].map((each) => bundleOf(writeFolder('Trial', savedFiles(each, {}))));
      // An XML declaration takes a line of its own, and so moves the lines of all activities.
      for (const { transformed } of [saved, clean])
        transformed['lockstep-sites.json'] = String(transformed['lockstep-sites.json']).replace(
          /("line"|"activity":"\w+):\d+/g,
          '',
        );
      assert.deepEqual([saved.manifest, saved.transformed], [clean.manifest, clean.transformed]);
    });
  }
});

describe('a manifest', () => {
  it('describes the services, and what a new instance expects', () => {
    const { manifest } = bundleOf(writeUnit(conversation));
    assert.deepEqual(manifestSchema.parse(manifest), manifest);
    const [service] = manifest.services;
    const [KEY] = Object.keys(service.operations[0].keys);
    assert.equal(plainKeyName(KEY), 'id({urn:trial}id)');
    assert.deepEqual([manifest.unit, service.name, service.wsdl], ['Trial', 'Trial', 'contract.wsdl']);
    assert.deepEqual(
      service.operations.map(({ name, element, starts, keys, expects }) => [
        name,
        element,
        starts,
        Object.keys(keys),
        expects,
      ]),
      [
        ['run', '{urn:trial}run', true, [KEY], [{ service: 'Trial', operation: 'more', keys: [KEY] }]],
        ['more', '{urn:trial}more', false, [KEY], []],
      ],
    );
  });

  it('gives a key another name exactly when its aliases change', () => {
    const keyOf = (options) =>
      Object.keys(bundleOf(writeUnit({ ...conversation, ...options })).manifest.services[0].operations[1].keys)[0];
    assert.equal(keyOf({ end: '<exit/>' }), keyOf({}));
    assert.notEqual(keyOf({ aliasQuery: 't:other' }), keyOf({}));
  });

  it('lists the active processes of a unit, wherever their files lie', () => {
    const files = {};
    const entries = ['One', 'Two', 'Off'].map((name) => {
      const own = unitFiles({ name, ...(name === 'Two' && conversation) });
      files[`${name}/process.bpel`] = own['process.bpel'];
      files[`${name}/contract.wsdl`] = own['contract.wsdl'];
      const entry = /<process.*<\/process>/s.exec(own['deploy.xml'])[0];
      return entry.replace('<provide', `<active>${name !== 'Off'}</active>$&`);
    });
    files['deploy.xml'] = unitFiles({})['deploy.xml'].replace(/<process.*<\/process>/s, entries.join(''));
    const { bundle, findings } = transformUnit(writeFolder('Several', files));
    assert.deepEqual(
      findings.map(({ code }) => code),
      ['inactive-process'],
    );
    assert.deepEqual(bundle.manifest.processes, [
      { name: 'One', class: 'straight' },
      { name: 'Two', class: 'conversational' },
    ]);
    assert.deepEqual(
      bundle.manifest.services.map(({ wsdl }) => wsdl),
      ['One/contract.wsdl', 'Two/contract.wsdl'],
    );
    assert.equal(bundle.transformed['Off/process.bpel'], undefined);
  });

  it('describes the partners, with their faults', () => {
    const [partner] = bundleOf(writeUnit()).manifest.partners;
    assert.deepEqual(
      [partner.name, partner.binding, partner.address],
      ['TrialPartner', 'soap', 'http://127.0.0.1:1/Trial'],
    );
    assert.deepEqual(
      partner.operations.map(({ name, oneWay, faults }) => [name, oneWay, faults]),
      [
        ['echo', false, []],
        ['ask', false, [{ name: 'refused', element: '{urn:trial}refused' }]],
        ['note', true, []],
      ],
    );
  });

  it('takes addresses and timeouts from .endpoint files, the most specific first', () => {
    const settings = String.raw`# A comment \
      alias.t = urn\:trial
      host=127.0.0.1:2
      mex.timeout=1000
      t.TrialPartner.Port.ode.address=http://${'${host}'}/\
          caf\u00e9
      t.TrialPartner.ode.address=http://127.0.0.1:3/
      t.TrialPartner.ode.mex.timeout: 2000
      t.TrialPartner.Other.ode.mex.timeout=3000`;
    const { services, partners } = transformUnit(writeUnit({ files: { 'conf/a.endpoint': settings } })).bundle.manifest;
    assert.deepEqual(
      [partners[0].address, partners[0].timeoutMs, services[0].timeoutMs],
      ['http://127.0.0.1:2/café', 2000, 1000],
    );
  });

  const aliasOf = (folder) => Object.values(bundleOf(folder).manifest.services[0].operations[1].keys)[0][0];
  const request = writeMessage({ namespace: NAMESPACE, name: 'more', fields: { other: 'no', text: 'found' } });

  for (const aliasQuery of [
    't:text',
    '/t:text',
    '//t:text',
    '*[. != /t:other and 4 div 2 * 1 = 2]',
    '/t:none | /t:text',
  ]) {
    it(`reads the alias ${aliasQuery} from the part, as ODE does`, () => {
      assert.equal(evaluate(aliasOf(writeUnit({ ...conversation, aliasQuery })), request), 'found');
    });
  }

  const envelope = (content) =>
    `<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/" xmlns:t="urn:trial">${content}</s:Envelope>`;
  const rebound = (change) =>
    writeUnit({ ...conversation, files: { 'contract.wsdl': change(unitFiles({})['contract.wsdl']) } });

  it('finds the part of an RPC request', () => {
    const unit = rebound((wsdl) =>
      wsdl.replace('"document"', '"rpc"').replaceAll('<soap:body', '$& namespace="urn:trial"'),
    );
    const body = '<s:Body><t:more><body><t:more><t:text>found</t:text></t:more></body></t:more></s:Body>';
    assert.equal(evaluate(aliasOf(unit), envelope(body)), 'found');
  });

  it('finds a part in a header', () => {
    const header =
      '<input><soap:body use="literal" parts=""/><soap:header message="t:more" part="body" use="literal"/>';
    const unit = rebound((wsdl) =>
      wsdl.replace(/(soapAction="more"\/>\s*)<input><soap:body use="literal"\/>/, `$1${header}`),
    );
    assert.equal(
      evaluate(aliasOf(unit), envelope('<s:Header><t:x/><t:more><t:text>found</t:text></t:more></s:Header><s:Body/>')),
      'found',
    );
  });
});
