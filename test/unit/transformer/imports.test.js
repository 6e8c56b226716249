import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { readContract } from '../../../dist/common/soap/contracts.js';
import { withFetchedImports } from '../../../dist/compose/fetch-imports.js';
import { closeServer } from '../../../dist/proxy/listen.js';
import { transformUnit } from '../../../dist/transformer/index.js';
import { runLockstep } from '../../support/lockstep.js';
import { unitFiles, writeFolder } from '../../support/processes/unit.js';

const importing = (location) => (location ? `<xsd:include schemaLocation="${location}"/>` : '');
const schema = (location) =>
  `<xsd:schema xmlns:xsd="http://www.w3.org/2001/XMLSchema">${importing(location)}</xsd:schema>`;

/** A unit whose WSDL includes a schema, in a folder that also holds `beside`. */
function unitIncluding(location, beside = {}) {
  const files = unitFiles({});
  files['contract.wsdl'] = files['contract.wsdl'].replace('<xsd:complexType', `${importing(location)}$&`);
  const inside = Object.entries(files).map(([path, content]) => [`Trial/${path}`, content]);
  return join(writeFolder('project', { ...Object.fromEntries(inside), ...beside }), 'Trial');
}

/** The documents that a client reaches from `?wsdl`. */
const served = ({ contracts }) =>
  [...readContract(contracts, 'contract.wsdl').keys()].map((path) => path.replace(/-\w{12}\./, '.'));

function assertRefused({ findings }, code, why) {
  assert.deepEqual(
    findings.map((finding) => finding.code),
    [code],
  );
  assert.match(findings[0].message, why);
}

describe('imports from outside a unit', () => {
  const shared = {
    'shared/a b.xsd': schema('deep/b.xsd'),
    'shared/deep/b.xsd': schema('../a%20b.xsd'),
    'shared/unused.xsd': '<',
  };

  it('copies what a sibling folder gives, and nothing else, for the engine and for ?wsdl', () => {
    const { bundle } = transformUnit(unitIncluding('../shared/a b.xsd', shared));
    assert.deepEqual(served(bundle), ['contract.wsdl', 'imported/a_20b.xsd', 'imported/b.xsd']);
    assert.deepEqual(served({ contracts: bundle.transformed }), served(bundle));
    assert.equal(Object.keys(bundle.contracts).length, 3);
  });

  it('counts the copies in the version, but not where the project lies', () => {
    const versionOf = (beside) => transformUnit(unitIncluding('../shared/a b.xsd', beside)).bundle.manifest.version;
    assert.equal(versionOf(shared), versionOf({ ...shared, 'shared/unused.xsd': '' }));
    assert.notEqual(versionOf(shared), versionOf({ ...shared, 'shared/deep/b.xsd': schema() }));
  });

  it('follows a location back into the unit', () => {
    const beside = { 'a.xsd': schema('Trial/own.xsd'), 'Trial/own.xsd': schema() };
    const { bundle } = transformUnit(unitIncluding('../a.xsd', beside));
    assert.deepEqual(served(bundle), ['contract.wsdl', 'imported/a.xsd', 'own.xsd']);
  });

  it('copies no other kind of file', () => {
    assertRefused(transformUnit(unitIncluding('../a.xml', { 'a.xml': '<a/>' })), 'outside-unit', /is not a WSDL/);
    assertRefused(transformUnit(unitIncluding('../a', { 'a/b': '' })), 'outside-unit', /not a file/);
  });

  describe('by URL', () => {
    const answers = {
      '/moved': (response) => response.writeHead(302, { location: '/new/a?xsd=1' }).end(),
      '/new/a?xsd=1': (response) => response.end(schema('b.xsd')),
      '/new/b.xsd': (response) => response.end(`<!DOCTYPE schema PUBLIC "any" "unread.dtd">${schema()}`),
      '/local': (response) => response.end(schema(`file://${unitIncluding()}/contract.wsdl`)),
      '/loop': (response) => response.writeHead(302, { location: '/loop' }).end(),
      '/large': (response) => response.end(Buffer.alloc(33 * 1024 * 1024)),
      '/silent': () => undefined,
      '/gone': (response) => response.writeHead(404).end(),
    };
    let server, url, asked;

    before(async () => {
      server = createServer((request, response) => (asked.push(request.url), answers[request.url](response)));
      await once(server.listen(0, '127.0.0.1'), 'listening');
      url = `http://127.0.0.1:${server.address().port}`;
    });
    beforeEach(() => (asked = []));
    after(() => closeServer(server));

    async function fetched(path, timeoutMs) {
      const unit = unitIncluding(url + path);
      return transformUnit(unit, await withFetchedImports([unit], {}, timeoutMs));
    }

    it('fetches each document once, relative to where a redirect led', async () => {
      assert.deepEqual(served((await fetched('/moved')).bundle), [
        'contract.wsdl',
        'imported/moved.xsd',
        'imported/b.xsd',
      ]);
      assert.deepEqual(asked, ['/moved', '/new/a?xsd=1', '/new/b.xsd']);
    });

    it('fetches only with the flag', async () => {
      const unit = unitIncluding(`${url}/moved`);
      assert.match((await runLockstep(['check', unit])).stdout, /--fetch-imports/);
      assert.deepEqual(asked, []);
      assert.equal((await runLockstep(['check', unit, '--fetch-imports'])).code, 0);
    });

    const failures = { '/local': /may name/, '/loop': /redirects/, '/large': /32 MiB/, '/gone': /HTTP 404/ };
    for (const [path, why] of Object.entries(failures)) {
      it(`says why ${path} cannot be used`, async () => assertRefused(await fetched(path), 'outside-unit', why));
    }

    it('gives up on a silent server', async () =>
      assertRefused(await fetched('/silent', 50), 'outside-unit', /take more than/));
  });
});
