import assert from 'node:assert/strict';
import { existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { isAlive, startCluster } from '../../support/cluster.js';
import { eventually } from '../../support/eventually.js';
import { callsFor, exampleUnit, order } from '../../support/examples.js';
import { runLockstep } from '../../support/lockstep.js';
import { startPartner } from '../../support/partner.js';
import { callService } from '../../support/soap-client.js';
import { Workload } from '../../support/workload.js';

const MEGABYTE = 1024 * 1024;

describe('a local group', () => {
  let cluster, partner, workload;

  before(async () => {
    workload = new Workload({ gateways: () => cluster.gateways() });
    partner = await startPartner({ respond: workload.respond });
    const units = ['order', 'booking'].map((name) => exampleUnit(name, partner.url));
    cluster = await startCluster({ units, restartAfter: 200 });
  });
  after(() => Promise.all([cluster?.stop(), partner.stop()]));

  /** An order outside the workload, whose calls its history does not expect. */
  const place = (replica, id, fields) => callService(cluster.url('Order', replica), order(id, fields), { id });
  const assertSoundHistory = () => {
    workload.events = workload.events.filter(({ call }) => !call?.startsWith('own-'));
    assert.deepEqual(workload.violations(), []);
  };

  /** With the engine of r3 paused, the reply needs the votes of both r1 and r2. */
  async function confirmWithoutR3(booking) {
    cluster.pause('r3', 'engine');
    await workload.confirm(booking).finally(() => cluster.resume('r3', 'engine'));
    await cluster.untilLive();
    assertSoundHistory();
  }

  it('publishes real processes, with every port within 1,000 of the first', () => {
    const { replicas, zookeeper } = cluster.describe();
    assert.deepEqual(
      replicas.map(({ id }) => id),
      ['r1', 'r2', 'r3'],
    );
    assert.equal(replicas[0].gateway, `http://127.0.0.1:${cluster.port}`);
    assert.equal(new Set(cluster.pids().filter(isAlive)).size, 7);
    for (const address of [...replicas.flatMap((each) => [each.gateway, each.admin]), zookeeper[0].address]) {
      const offset = Number(address.split(':').at(-1)) - cluster.port;
      assert.ok(offset >= 0 && offset < 1000, address);
    }
  });

  it('keeps its secrets from other users', () => {
    for (const file of ['admin-token', 'peer-secret', 'r1/sidecar.json']) {
      assert.equal(statSync(join(cluster.state, file)).mode & 0o077, 0, file);
    }
  });

  it('refuses a second launcher on its folder, and an order without its token', async () => {
    const { code, stderr } = await runLockstep(['up', '--state', cluster.state]);
    assert.equal(code, 1);
    assert.match(stderr, /Another "lockstep up" is already running/);
    const body = JSON.stringify({ kind: 'scale', replicas: 1 });
    const response = await fetch(`http://127.0.0.1:${cluster.port + 130}`, { method: 'POST', body });
    assert.equal((await response.json()).error.code, 'unauthorized');
    assert.equal(cluster.pids().filter(isAlive).length, 7);
  });

  it('gives a repeat the first reply at any gateway, and refuses the id with another body', async () => {
    const replies = await Promise.all(['r1', 'r2', 'r3'].map((replica) => place(replica, 'own-1')));
    replies.push(await place('r2', 'own-1'));
    assert.equal(replies[0].fields.receipt, 'receipt 1 for 24');
    assert.equal(new Set(replies.map(({ text }) => text)).size, 1);
    assert.match((await place('r3', 'own-1', { quantity: '3' })).fields.faultstring, /^id-conflict:/);
    assert.deepEqual(callsFor(partner, 'own-1'), ['reserve', 'charge']);
  });

  it('rebuilds the open instances of an engine that was killed', async () => {
    const booking = await workload.book();
    await cluster.restart('r2', 'engine');
    await confirmWithoutR3(booking);
  });

  it('goes on with a sidecar that restarted beside its live engine', async () => {
    const booking = await workload.book();
    const { enginePid } = cluster.replica('r2');
    await cluster.restart('r2', 'sidecar');
    assert.equal(cluster.replica('r2').enginePid, enginePid);
    await confirmWithoutR3(booking);
  });

  it('recovers a sidecar that lost its disk, payloads beyond the log included', async () => {
    const booking = await workload.book();
    const note = 'large '.repeat(MEGABYTE / 2);
    await place('r1', 'own-2', { note });
    cluster.pause('r2', 'sidecar');
    rmSync(join(cluster.state, 'r2', 'data'), { recursive: true });
    await cluster.restart('r2', 'sidecar');
    assert.ok((await place('r2', 'own-2', { note })).fields.note === note);
    assert.deepEqual(callsFor(partner, 'own-2'), ['reserve', 'charge']);
    await confirmWithoutR3(booking);
  });

  it('carries a payload of just under 32 MB to a partner and back', async () => {
    const note = '0123456789abcdef'.repeat((32 * MEGABYTE - 16_384) / 16);
    const { fields } = await place('r1', 'own-3', { note });
    assert.equal(fields.status ?? fields.faultstring, 'accepted');
    assert.ok(fields.note === note, 'the reply holds the note');
    assert.ok(partner.calls.find((call) => call.fields.orderId === 'own-3').fields.note === note, 'the partner got it');
    await cluster.untilLive();
  });

  it('outvotes and flags an engine that runs a tampered process, whose output nobody sees', async () => {
    await tamper(join(cluster.state, 'r3', 'engine'), '$reserved.body/partners:price *', '1000 *');
    const { enginePid } = cluster.replica('r3');
    const lostVotes = async () => (await cluster.status()).replicas.map((replica) => replica.lostVotes > 0);
    await eventually(async () => {
      await workload.order();
      assert.deepEqual(await lostVotes(), [false, false, true]);
    });
    await eventually(async () => {
      await workload.order();
      return cluster.replica('r3').enginePid !== enginePid;
    });
    assertSoundHistory();
  });

  it('resumes after SIGKILL of everything: open instances go on, overdue timers fire, repeats are answered', async () => {
    const first = await place('r1', 'own-4');
    const [open, expiring] = await Promise.all([workload.book(), workload.book(3)]);
    const overdue = sleep(3000);
    await cluster.crash();
    await overdue;

    await cluster.up({ restartAfter: 200 });
    assert.equal(cluster.replica().gateway, `http://127.0.0.1:${cluster.port}`);
    assert.equal((await place('r3', 'own-4')).text, first.text);
    assert.deepEqual(callsFor(partner, 'own-4'), ['reserve', 'charge']);
    await workload.confirm(open);
    await cluster.untilIdle();
    assert.deepEqual(callsFor(partner, expiring.bookingId), ['hold', 'release']);
    assertSoundHistory();
  });

  it('leaves no process behind when only the launcher is killed', async () => {
    const pids = cluster.pids();
    await cluster.stop('SIGKILL');
    await eventually(() => assert.deepEqual(pids.filter(isAlive), []));
  });
});

/** Edits the order process inside one engine, and has the engine deploy it again. */
async function tamper(engineFolder, from, to) {
  const processes = join(engineFolder, 'ode', 'WEB-INF', 'processes');
  const unit = readdirSync(processes).find((name) => existsSync(join(processes, name, 'order.bpel')));
  const file = join(processes, unit, 'order.bpel');
  const source = readFileSync(file, 'utf8');
  assert.ok(source.includes(from));
  writeFileSync(file, source.replace(from, to));
  const deployments = () => readFileSync(join(engineFolder, 'ode.log'), 'utf8').split(`${unit} successful`).length;
  const before = deployments();
  rmSync(join(processes, unit, 'order.cbp'));
  rmSync(join(processes, `${unit}.deployed`));
  await eventually(() => deployments() > before);
}
