import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { stringify } from 'yaml';
import { loadSidecarConfig } from '../../../dist/proxy/config/sidecar.js';
import { selfSignedCertificate } from '../../support/certificate.js';
import { scratchFolder } from '../../support/scratch.js';

const SECRET = 'the-secret-of-the-peers';
const MINIMAL = {
  id: 'r1',
  labels: { zone: 'Zürich' },
  dataDir: 'data',
  zookeeper: { servers: ['127.0.0.1:2181'] },
  gateway: { listen: '127.0.0.1:8080' },
  admin: { listen: 'localhost:8100' },
  peer: { listen: '[::1]:8120', secret: SECRET },
  engine: {
    url: 'http://127.0.0.1:8081/ode/processes',
    processesDir: '/ode',
    outputProxy: { listen: '127.0.0.1:8140' },
  },
};

function fileWith(content, others = {}) {
  const folder = scratchFolder('config');
  for (const [name, data] of Object.entries({ 'sidecar.yaml': content, ...others })) {
    writeFileSync(join(folder, name), data);
  }
  return join(folder, 'sidecar.yaml');
}

const load = (changes, environment = {}, others = {}) =>
  loadSidecarConfig(fileWith(stringify({ ...MINIMAL, ...changes }), others), environment);

describe("a sidecar's configuration", () => {
  it('is read from YAML or JSON, as any editor writes them', () => {
    const windows = `\uFEFF${stringify(MINIMAL).replaceAll('\n', '\r\n')}`;
    const utf16 = () => Buffer.from(windows, 'utf16le');
    for (const content of [JSON.stringify(MINIMAL, null, '\t'), windows, utf16(), utf16().swap16()]) {
      const file = fileWith(content);
      const { labels, dataDir } = loadSidecarConfig(file, {});
      assert.deepEqual([labels.zone, dataDir], ['Zürich', join(dirname(file), 'data')]);
    }
  });

  it('takes secrets and certificates from files beside it', () => {
    const { cert, key } = selfSignedCertificate('localhost');
    const admin = { ...MINIMAL.admin, tokenFile: 'token', tls: { certFile: 'cert', keyFile: 'key' } };
    const config = load({ admin }, {}, { token: 'a-token-from-a-file\r\n', cert, key });
    assert.deepEqual([config.admin.token, config.admin.tls.key], ['a-token-from-a-file', key.trim()]);
  });

  it('lets the environment override any key, whatever its type', () => {
    const environment = {
      LOCKSTEP_ID: '007',
      LOCKSTEP_DATA_DIR: 'elsewhere',
      LOCKSTEP_ZOOKEEPER_SERVERS: 'a:1, b:2',
      LOCKSTEP_LABELS: '{zone: b}',
      LOCKSTEP_SETTINGS_MAX_NESTING: '9',
      LOCKSTEP_PEER_SECRET_FILE: fileWith('a-secret-from-a-file'),
    };
    const { id, dataDir, zookeeper, labels, settings, peer } = load({}, environment);
    assert.deepEqual(
      [id, dataDir, zookeeper.servers, labels, settings.maxNesting, peer.secret],
      ['007', resolve('elsewhere'), ['a:1', 'b:2'], { zone: 'b' }, 9, 'a-secret-from-a-file'],
    );
  });

  for (const [what, changes, reason] of [
    ['a missing key', { id: undefined }, /id: is required/],
    ['a misspelt key', { gateway: { ...MINIMAL.gateway, lisen: '' } }, /gateway\.lisen: unknown key/],
    ['a wrong item', { zookeeper: { servers: ['nowhere'] } }, /zookeeper\.servers\[0\]: write it as host:port/],
    ['a port out of range', { gateway: { listen: '127.0.0.1:70000' } }, /gateway\.listen: a port is at most/],
    ['a newer format', { format: 2, novelty: true }, /has format 2; this program knows 1/],
    ['a secret given twice', { peer: { ...MINIMAL.peer, secretFile: 'x' } }, /peer\.secret: .*not both/],
    ['a missing secret file', { admin: { ...MINIMAL.admin, tokenFile: 'x' } }, /admin\.token: .*no such file/],
    ['a certificate that is none', { admin: { ...MINIMAL.admin, tls: { cert: 'a', key: 'b' } } }, /admin\.tls: /],
    ['an exposed admin port with no token', { admin: { listen: '192.0.2.1:1' } }, /admin\.token: is required/],
    ['an exposed gateway with no token', { gateway: { listen: 'shop.example:1' } }, /gateway\.listen is beyond/],
    ['a peer port with no secret', { peer: { listen: '192.0.2.1:1' } }, /peer\.secret: is required/],
    ['an address that nobody can reach', { peer: { listen: '0.0.0.0:1', secret: SECRET } }, /peer\.advertise: /],
    ['a policy without its query', { settings: { delivery: { policy: 'verifiable' } } }, /settings\.delivery is/],
  ]) {
    it(`is refused for ${what}`, () => assert.throws(() => load(changes), reason));
  }

  it('gives the place of a syntax error, and does not quote the secret there', () => {
    const file = fileWith(`id: r1\nsecret: "${SECRET}\n`);
    assert.throws(
      () => loadSidecarConfig(file, {}),
      ({ message }) => /sidecar\.yaml:\d+:\d+ is not valid/.test(message) && !message.includes(SECRET),
    );
  });
});
