import assert from 'node:assert/strict';
import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect } from 'node:tls';
import { answerCall } from '../../dist/examples/partners.js';
import { splitAddress } from '../../dist/proxy/listen.js';
import { selfSignedCertificate } from '../support/certificate.js';
import { ALL_ENGINES_RUN, startCluster } from '../support/cluster.js';
import { eventually } from '../support/eventually.js';
import { book, callsFor, confirm, exampleUnit, order } from '../support/examples.js';
import { filesIn, newKey, sightingsOf } from '../support/keys.js';
import { runLockstep } from '../support/lockstep.js';
import { startPartner } from '../support/partner.js';
import { scratchFolder } from '../support/scratch.js';
import { callService } from '../support/soap-client.js';
import { Workload } from '../support/workload.js';

const PARTNERS = ['Inventory', 'Payment', 'Hotel', 'Billing'];
const LARGE = 'MARK-large-payload '.repeat(20_000);
/** In the ids, correlation values and payloads of the workload, and in all that this test makes up once it has a key. */
const MARKERS = ['MARK-', 'teapot', 'booking-1', 'order-2'];

describe('the secrets of one group', () => {
  const [oldKey, nextKey] = [newKey(), newKey()];
  let cluster, partner, workload, folder, options, certificates;
  const bookings = [];
  const file = (name) => join(folder, name);
  /** In one step, as a mounted volume or a careful script does. */
  const write = (path, ...lines) => {
    writeFileSync(`${path}.new`, lines.join('\n'));
    renameSync(`${path}.new`, path);
  };
  const call = (service, message, id, replica) => callService(cluster.url(service, replica), message, { id });
  const everyReplica = (work) => Promise.all(cluster.replicas.map(work));
  const untilKey = (key) =>
    eventually(async () => {
      const keys = await cluster.get('/keys');
      assert.deepEqual([keys.key, keys.pending], [key.id, []]);
      return keys;
    });
  const storeFiles = () => [...filesIn(cluster.state)].filter(([name]) => /^r\d\/data\//.test(name));
  const assertNoVoteLost = async () =>
    assert.deepEqual(
      (await cluster.status()).replicas.map(({ lostVotes }) => lostVotes),
      [0, 0, 0],
    );

  before(async () => {
    folder = scratchFolder('secrets');
    certificates = [selfSignedCertificate('old'), selfSignedCertificate('next')];
    write(file('group-key'), oldKey.text);
    const state = scratchFolder('state');
    write(join(state, 'peer-secret'), 'MARK-the-old-peer-secret');
    write(file('partner-token'), 'MARK-old-partner-token');
    write(file('cert'), certificates[0].cert);
    write(file('key'), certificates[0].key);
    write(file('ca'), ...certificates.map(({ cert }) => cert));
    workload = new Workload({ gateways: () => cluster.gateways() });
    partner = await startPartner();
    const env = {
      ...ALL_ENGINES_RUN.env,
      LOCKSTEP_LOG_LEVEL: 'debug',
      ...Object.fromEntries(
        ['cert', 'key', 'ca'].map((name) => [`LOCKSTEP_PEER_TLS_${name.toUpperCase()}_FILE`, file(name)]),
      ),
    };
    options = { env, restartAfter: 200 };
    const auth = { bearerTokenFile: file('partner-token') };
    cluster = await startCluster({
      ...options,
      state,
      units: ['order', 'booking'].map((name) => exampleUnit(name, partner.url)),
      settings: { partners: Object.fromEntries(PARTNERS.map((name) => [name, { auth, policy: 'idempotent' }])) },
    });
    workload.idempotent = new Set(['reserve', 'charge', 'hold', 'bill', 'release']);
  });
  after(() => Promise.all([cluster?.stop(), partner?.stop()]));

  it("let a purge take a customer's data off every disk, while a repeat runs nothing", async () => {
    await call('Booking', book('GONE-1'), 'GONE-book');
    await call('Booking', confirm('GONE-1'), 'GONE-confirm');
    await cluster.untilIdle();
    await eventually(() => new Set(sightingsOf(['GONE-'], storeFiles()).map((at) => /r\d/.exec(at)[0])).size === 3);
    assert.equal((await cluster.lockstep('purge', '--correlation', 'GONE-1')).instances.length, 1);
    await eventually(() => assert.deepEqual(sightingsOf(['GONE-'], storeFiles()), []));
    for (const { fields } of await everyReplica(({ id }) => call('Booking', book('GONE-1'), 'GONE-book', id)))
      assert.match(fields.faultstring, /^purged:/);
    assert.deepEqual(callsFor(partner, 'GONE-1'), ['hold', 'bill']);
  });

  it('can be given a key later, after which the stores hold nothing in clear', async () => {
    await call('Booking', book('EARLY-1'), 'EARLY-book');
    const place = () => call('Order', order('EARLY-2', { item: 'cup', note: 'EARLY-'.repeat(60_000) }), 'EARLY-order');
    const { text } = await place();
    await cluster.stop();
    assert.ok(sightingsOf(['EARLY-'], storeFiles()).some((at) => at.includes('blobs')));
    await cluster.up({ ...options, args: ['--group-key-file', file('group-key')] });
    await untilKey(oldKey);
    assert.deepEqual(sightingsOf(['EARLY-'], storeFiles()), []);
    assert.equal((await place()).text, text);
    assert.equal((await call('Booking', confirm('EARLY-1'), 'EARLY-confirm')).fields.bookingId, 'EARLY-1');
  });

  it('each change under load, with no failed request and no lost vote', async () => {
    partner.respond = (received) =>
      /^MARK-/.test(received.fields.orderId) ? answerCall(received, 1) : workload.respond(received);
    for (let count = 0; count < 6; count++) bookings.push(await workload.book());
    await call('Order', order('MARK-order', { note: LARGE }), 'MARK-id');
    const logOf = ({ id }) => readFileSync(join(cluster.state, id, 'sidecar.log'), 'utf8');
    const logLengths = cluster.replicas.map((replica) => logOf(replica).length);
    const untilAdmin = (token, status) =>
      everyReplica(({ admin }) =>
        eventually(
          async () =>
            (await fetch(`${admin}/events`, { headers: { authorization: `Bearer ${token}` } })).status === status,
        ),
      );
    const listTokens = (...tokens) =>
      write(
        join(cluster.state, 'tokens.yaml'),
        JSON.stringify(tokens.map((token) => ({ name: 'support', role: 'viewer', token }))),
      );
    const load = workload.keepGoing(3, () => workload.mixed(), 100);
    try {
      write(file('group-key'), nextKey.text, oldKey.text);
      write(join(cluster.state, 'peer-secret'), 'MARK-the-next-peer-secret', 'MARK-the-old-peer-secret');
      write(file('cert'), certificates[1].cert);
      write(file('partner-token'), 'MARK-next-partner-token');
      listTokens('MARK-old-admin-token', 'MARK-next-admin-token');
      await untilAdmin('MARK-old-admin-token', 200);
      await untilAdmin('MARK-next-admin-token', 200);
      await eventually(async () => (await cluster.get('/keys')).key === nextKey.id);

      write(file('key'), certificates[1].key);
      write(join(cluster.state, 'peer-secret'), 'MARK-the-next-peer-secret');
      listTokens('MARK-next-admin-token');
      await untilAdmin('MARK-old-admin-token', 401);
      await everyReplica(({ id }) => eventually(async () => (await peerCertificateOf(id)) === 'CN=next'));
      write(file('ca'), certificates[1].cert);
      const { keys } = await untilKey(nextKey);
      assert.deepEqual(
        keys.filter(({ mayGo }) => mayGo).map(({ id }) => id),
        [oldKey.id],
      );
      write(file('group-key'), nextKey.text);
      await eventually(async () => (await cluster.lockstep('keys')).keys.length === 1);
      for (const booking of bookings.splice(3)) await workload.confirm(booking);
    } finally {
      await load.stop();
    }
    // The last bookings may still have calls to make.
    await eventually(() => assert.deepEqual([workload.errors, workload.violations()], [[], []]));
    assert.equal(partner.calls.at(-1).headers.authorization, 'Bearer MARK-next-partner-token');
    for (const [index, replica] of cluster.replicas.entries())
      assert.doesNotMatch(logOf(replica).slice(logLengths[index]), /no longer has any peer\.secret/);
    await assertNoVoteLost();
  });

  async function peerCertificateOf(id) {
    const { peer } = JSON.parse(readFileSync(join(cluster.state, id, 'sidecar.json'), 'utf8'));
    const socket = connect({ ...splitAddress(peer.listen), ...certificates[1], rejectUnauthorized: false });
    try {
      await once(socket, 'secureConnect');
      return new X509Certificate(socket.getPeerCertificate().raw).subject;
    } finally {
      socket.on('error', () => {}).destroy();
    }
  }

  it('are in no file, log, event, metric or backup after failures, and only the new ones are needed', async () => {
    const leader = await cluster.leader();
    const other = cluster.replicas.find(({ id }) => id !== leader).id;
    const load = workload.keepGoing(2, () => workload.order(), 200);
    try {
      await cluster.restart(leader, 'sidecar');
      const { sidecarPid } = cluster.replica(other);
      cluster.pause(other, 'sidecar');
      rmSync(join(cluster.state, other, 'data'), { recursive: true });
      cluster.kill(other, 'sidecar');
      await eventually(() => cluster.replica(other).sidecarPid !== sidecarPid);
      await cluster.untilLive();
    } finally {
      await load.stop();
    }
    const refused = await call('Booking', { ...confirm('MARK-nobody'), name: 'unknown' }, 'MARK-refused');
    assert.equal(refused.name, 'Fault');
    const backup = join(scratchFolder(), 'shop.backup');
    assert.equal((await cluster.lockstep('backup', '--out', backup)).confirmed, true, 'the states agree');
    const verified = await cluster.lockstep('backup', 'verify', backup);
    assert.ok(verified.key === nextKey.id && verified.openInstances >= 3 && verified.blobs >= 2);
    const said = await everyReplica(async ({ id, admin }) => [
      `the metrics and events of ${id}`,
      (await (await fetch(`${admin}/metrics`)).text()) + JSON.stringify(await cluster.get('/events?limit=1000', id)),
    ]);
    for (const booking of bookings) await workload.confirm(booking);
    await assertNoVoteLost();
    assert.deepEqual(workload.violations(), []);

    await cluster.stop();
    const files = filesIn(cluster.state);
    assert.ok([...files.keys()].some((name) => /^zookeeper1\/.*log\.\w+$/.test(name)));
    // These are where a local group is given its secrets.
    for (const name of files.keys())
      if (/^(tokens\.yaml|peer-secret|r\d\/sidecar\.json)$/.test(name)) files.delete(name);
    const places = [...files, ...said, ['the backup', readFileSync(backup)], ['the launcher', cluster.launcher.stdout]];
    assert.deepEqual(sightingsOf([...MARKERS, oldKey.text, nextKey.text], places), []);
  });

  it('keep the group from starting with a wrong key, and nothing changes', async () => {
    const before = filesIn(cluster.state);
    write(file('other-key'), oldKey.text);
    const { code, stdout } = await runLockstep([
      'up',
      '--state',
      cluster.state,
      '--group-key-file',
      file('other-key'),
      '--json',
    ]);
    assert.deepEqual([code, JSON.parse(stdout).error.code], [1, 'wrong-key']);
    const changed = [...filesIn(cluster.state)].filter(([name, content]) => !before.get(name)?.equals(content));
    assert.deepEqual(
      changed.map(([name]) => name),
      [],
    );
  });
});
