import assert from 'node:assert/strict';
import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { packageFile } from '../../../dist/common/assets.js';
import { ALL_ENGINES_RUN, isAlive, startCluster } from '../../support/cluster.js';
import { eventually } from '../../support/eventually.js';
import { book, callsFor, exampleUnit, order } from '../../support/examples.js';
import { HANG_UP, startPartner } from '../../support/partner.js';
import { firstRelease, hasFirstRelease } from '../../support/released.js';
import { callService } from '../../support/soap-client.js';
import { Workload } from '../../support/workload.js';
import { Talks, writeTalk } from './talk.js';

const CHOOSE_RELEASE = new URL('../../support/choose-release.js', import.meta.url).href;
const describeWithHistory = hasFirstRelease ? describe : describe.skip;

/** A group that release 0.1.0 has started and given its units, and what one whole talk with it looks like. */
async function startReleased(scene, { gateways, env, ...options }) {
  const program = await firstRelease();
  const workload = new Workload({ gateways });
  const talks = new Talks(() => gateways()[0]);
  const respond = (call) => (call.path === '/talk' ? talks : workload).respond(call);
  const partner = (scene.partner = await startPartner({ respond }));
  const units = [writeTalk(partner.url), ...['order', 'booking'].map((name) => exampleUnit(name, partner.url))];
  scene.cluster = await startCluster({ program, units, env: { ...ALL_ENGINES_RUN.env, ...env }, ...options });
  const asReleased = await talks.close(await talks.open());
  assert.deepEqual(
    asReleased.map((line) => /^call with .*callback|^reply 200/.exec(line)?.[0].slice(0, 5)),
    ['call ', 'reply', 'call ', 'reply'],
    asReleased.join('\n'),
  );
  Object.assign(scene, { program, workload, talks, units, asReleased });
}

async function assertNothingWentWrong(cluster, isExcused = () => false) {
  await cluster.untilIdle();
  const { events } = await cluster.admin().call('events', { limit: 1000 });
  const bad = events
    .filter(({ type }) => /^(lostVote|setAside|state[A-Z].*)$/.test(type))
    .filter((event) => !isExcused(event));
  const traced = bad.filter(({ instance }) => instance !== undefined).slice(0, 3);
  const traces = await Promise.all(traced.map(({ instance }) => cluster.lockstep('trace', String(instance))));
  assert.deepEqual(bad, [], JSON.stringify({ bad, traces }, undefined, 1));
}

describeWithHistory('release 0.1.0 and this one in one group under load (needs the git history)', () => {
  const scene = {};
  const [openTalks, openBookings] = [[], []];
  let serving = 'r2';
  let load;
  /** When each replica's first sidecar had ended. */
  const replacedAt = {};

  const gateways = () => [scene.cluster.replica(serving).gateway];
  const releases = async () => (await scene.cluster.status('r1')).replicas.map(({ release }) => release);

  /** Leaves conversations open for later, and has one from its start to its end. */
  async function converse() {
    const { talks, workload, asReleased } = scene;
    openTalks.push(await talks.open());
    openBookings.push(await workload.book());
    assert.deepEqual(await talks.close(await talks.open()), asReleased);
  }

  async function restart(id, program) {
    const { cluster, workload } = scene;
    serving = id === 'r1' ? 'r2' : 'r1';
    await eventually(() => workload.inFlightAt(cluster.replica(id).gateway) === 0);
    writeFileSync(join(cluster.state, id, 'program'), program ?? packageFile('bin/lockstep.js'));
    const { sidecarPid } = cluster.replica(id);
    const ended = eventually(() => !isAlive(sidecarPid)).then(() => (replacedAt[id] ??= Date.now()));
    await Promise.all([cluster.restart(id, 'sidecar', 'SIGTERM'), ended]);
    await converse();
  }

  /**
   * Release 0.1.0 votes for whatever its engine says, even a passing failure. While r3 runs that release too, a vote that
   * r1 or r2 loses under it is lost to the same code, and so shows no difference between releases.
   */
  const isAmongTheOld = ({ type, replica, at }) => type === 'lostVote' && replica !== 'r3' && at < replacedAt[replica];

  before(async () => {
    await startReleased(scene, { gateways, restartAfter: 100, env: { NODE_OPTIONS: `--import=${CHOOSE_RELEASE}` } });
    load = scene.workload.keepGoing(2, () => scene.workload.mixed(), 200);
    await converse();
  });
  after(async () => {
    await load?.stop().catch(() => undefined);
    await Promise.all([scene.cluster?.stop(), scene.partner?.stop()]);
  });

  it('has its sidecars upgraded in turn, with each release leading the other', async () => {
    await restart('r1');
    assert.deepEqual(await releases(), ['0.2.0', '0.1.0', '0.1.0']);
    await scene.cluster.admin().call('handOver', { member: 'r1' });
    await converse();
    await restart('r2');
    await restart('r3');
    assert.deepEqual(await releases(), ['0.2.0', '0.2.0', '0.2.0']);
  });

  it('lets one go back, which holds the level down, and forward again', async () => {
    await restart('r3', scene.program);
    await assert.rejects(scene.cluster.admin().call('upgrade', {}), /r3 runs release 0.1.0/);
    assert.deepEqual(await scene.talks.close(openTalks.pop()), scene.asReleased);
    await restart('r3');
  });

  it('has its level raised, and still runs the old unit as it did', async () => {
    assert.equal((await scene.cluster.lockstep('upgrade')).level, 2);
    await converse();
  });

  it('takes the same folder again as a unit of format 2, which handles data otherwise', async () => {
    const { cluster, talks, units, asReleased } = scene;
    await cluster.deploy(units[0]);
    const seen = await talks.close(await talks.open());
    assert.match(asReleased[1], /nodes>2 a</);
    assert.match(seen[1], /nodes>1 ab</);
  });

  it('finishes every conversation on restarted engines, with no lost vote and no repeated call', async () => {
    const { cluster, talks, workload, asReleased } = scene;
    await load.stop();
    await Promise.all(['r1', 'r2', 'r3'].map((id) => cluster.restart(id, 'engine')));
    for (const id of openTalks) assert.deepEqual(await talks.close(id), asReleased);
    await Promise.all(openBookings.map((booking) => workload.confirm(booking)));
    await assertNothingWentWrong(cluster, isAmongTheOld);
    assert.deepEqual([workload.errors, workload.violations()], [[], []]);
    await eventually(async () => {
      const { position, replicas } = await cluster.status();
      for (const { soundness } of replicas) assert.deepEqual(soundness, { verdict: 'confirmed', position });
    });
  });
});

describeWithHistory('a state folder that release 0.1.0 left in a crash (needs the git history)', () => {
  const scene = {};
  after(() => Promise.all([scene.cluster?.stop(), scene.partner?.stop()]));

  it('resumes with its conversations, a timer, a call in doubt and a blob', async () => {
    await startReleased(scene, { gateways: () => scene.cluster.gateways(), replicas: 1 });
    const { cluster, partner, talks, asReleased } = scene;
    const ids = [await talks.open(), await talks.open(`<t:padding>${'x'.repeat(300_000)}</t:padding>`)];
    assert.ok(readdirSync(join(cluster.state, 'r1/data/blobs')).length > 0);
    const { respond } = partner;
    partner.respond = (call) => (call.name === 'charge' ? HANG_UP : respond(call));
    const placeOrder = () => callService(cluster.url('Order'), order('order-1'), { id: 'order-1' });
    placeOrder().catch(() => undefined);
    await eventually(async () => assert.equal((await cluster.status()).callsInDoubt, 1));
    await callService(cluster.url('Booking'), book('booking-2', 3));
    await cluster.crash();
    assert.deepEqual(callsFor(partner, 'booking-2'), ['hold']);

    partner.respond = respond;
    await cluster.up(ALL_ENGINES_RUN);
    assert.equal((await cluster.status()).level, 2);
    for (const id of ids) assert.deepEqual(await talks.close(id), asReleased);
    await eventually(() => assert.deepEqual(callsFor(partner, 'booking-2'), ['hold', 'release']));
    const [{ instance, call, revision, state }] = (await cluster.admin().call('calls', {})).calls;
    assert.deepEqual([state, callsFor(partner, 'order-1')], ['doubt', ['reserve', 'charge']]);
    const xml = respond(partner.calls.find(({ name }) => name === 'charge')).body;
    await cluster.admin().call('resolveCall', { instance, call, revision, resolution: { kind: 'reply', xml } });
    await assertNothingWentWrong(cluster);
    assert.equal((await placeOrder()).fields.status, 'accepted');
    assert.deepEqual(callsFor(partner, 'order-1'), ['reserve', 'charge']);
  });
});
