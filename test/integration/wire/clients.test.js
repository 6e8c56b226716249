import assert from 'node:assert/strict';
import { execFile, spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import soap from 'soap';
import { packageFile } from '../../../dist/common/assets.js';
import { eventually } from '../../support/eventually.js';
import { spawnLockstep } from '../../support/lockstep.js';
import { freePort } from '../../support/ports.js';
import { scratchFolder } from '../../support/scratch.js';
import { answer, elementsOf, event, note, send, startRecorder, textOf, wsa } from '../../support/wire.js';
import { behave, callsSaying, sharedRelay } from './relay.js';

const run = promisify(execFile);

/** The first of `commands` that succeeds with `args`. When none does, the test is skipped. */
function installed(test, what, commands, args) {
  const found = commands.find((command) => spawnSync(command, args).status === 0);
  if (found) return found;
  console.log(`      Skipped, because ${what} is not installed.`);
  test.skip();
}

describe('clients of a group', () => {
  let cluster, depot;
  before(async () => ({ cluster, depot } = await sharedRelay()));
  afterEach(() => (depot.respond = behave));

  const gatewayUrls = (service) => cluster.replicas.map(({ id }) => cluster.url(service, id));

  it('can be built from the served WSDL by npm soap', async () => {
    const client = await soap.createClientAsync(`${cluster.url('Relay')}?wsdl`);
    const [receipt] = await client.relayAsync({ text: 'node é' });
    assert.equal(receipt.text, 'stored node é for 5 €');
    await assert.rejects(
      client.relayAsync({ text: 'refuse node' }),
      ({ root }) => root.Envelope.Body.Fault.detail.refusal.text === 'refuse node',
    );
  });

  it('can be built from the served WSDL by zeep', async function () {
    const python = installed(this, 'Python with zeep', ['python3', '/usr/bin/python3'], ['-c', 'import zeep']);
    const { stdout } = await run(python, [
      packageFile('test/integration/wire/zeep_client.py'),
      `${cluster.url('Relay')}?wsdl`,
    ]);
    assert.deepEqual(JSON.parse(stdout), { receipt: 'stored zeep é for 5 €', refusal: 'refuse zeep' });
  });

  it('can be curl, with a body larger than ZooKeeper takes', async function () {
    installed(this, 'curl', ['curl'], ['--version']);
    const curl = async (...args) =>
      (await run('curl', ['-sSf', '--noproxy', '*', ...args], { maxBuffer: 2 ** 24 })).stdout;
    const address = elementsOf(await curl(`${cluster.url('Relay')}?wsdl`), 'address')[0].attribute('location');
    const said = 'curl '.repeat(400_000);
    const file = join(scratchFolder(), 'request.xml');
    writeFileSync(file, note(said));
    const reply = await curl('-H', 'Content-Type: text/xml', '--data-binary', `@${file}`, address);
    assert.ok(textOf(reply, 'text') === `stored ${said} for 5 €`);
  });

  it('get a stored reply at any gateway, and only with the same credentials', async () => {
    const [first, second, third] = gatewayUrls('Relay');
    const ask = (url, authorization) =>
      send(url, { body: note('stored'), headers: { 'idempotency-key': 'wire-stored', authorization } });
    const { text } = await ask(first, 'Bearer one');
    assert.equal((await ask(second, 'Bearer one')).text, text);
    for (const other of ['Bearer two', undefined])
      assert.equal(textOf((await ask(third, other)).text, 'cause'), 'id-conflict');
    assert.equal(callsSaying(depot, 'stored').length, 1);
  });

  it('can submit at one gateway and fetch the result from another', async () => {
    let release;
    depot.respond = (call, response) => (release = () => behave(call, response));
    const { status, headers } = await send(cluster.url('Relay'), {
      body: note('later'),
      headers: { prefer: 'respond-async' },
    });
    assert.equal(status, 202);
    const poll = () => send(cluster.replicas.at(-1).gateway + headers.location, { method: 'GET' });
    assert.equal((await poll()).status, 202);
    (await eventually(() => release ?? false))();
    await eventually(async () => assert.equal(textOf((await poll()).text, 'text'), 'stored later for 5 €'));
  });

  it('cancel nothing by hanging up', async () => {
    const hangUp = new AbortController();
    depot.respond = (call, response) => {
      hangUp.abort();
      behave(call, response);
    };
    const request = { body: note('gone'), headers: { 'idempotency-key': 'wire-gone' } };
    await assert.rejects(send(cluster.url('Relay'), { ...request, signal: hangUp.signal }), { name: 'AbortError' });
    assert.equal(textOf((await send(cluster.url('Relay'), request)).text, 'text'), 'stored gone for 5 €');
    assert.equal(callsSaying(depot, 'gone').length, 1);
  });

  it('get replies at their ReplyTo and faults at their FaultTo, once those are allowed', async () => {
    const mailbox = await startRecorder((_call, response) => answer(response, '', { status: 202 }));
    const endpoints =
      wsa('ReplyTo', wsa('Address', `${mailbox.url}/replies`)) +
      wsa('FaultTo', wsa('Address', `${mailbox.url}/faults`));
    const ask = (said, id) => send(cluster.url('Relay'), { body: note(said, wsa('MessageID', id) + endpoints) });
    const allow = (addresses) => cluster.lockstep('settings', 'set', `allowedAddresses=${JSON.stringify(addresses)}`);
    const { settings } = await cluster.get('/settings');
    try {
      await allow([]);
      await eventually(
        async () => (await cluster.get('/settings', cluster.replica().id)).settings.allowedAddresses.length === 0,
      );
      assert.equal(textOf((await ask('posted', 'urn:wire:1')).text, 'cause'), 'address-not-allowed');
      await allow([mailbox.url]);
      await eventually(async () => assert.equal((await ask('posted', 'urn:wire:1')).status, 202));
      assert.equal((await ask('refuse posted', 'urn:wire:2')).status, 202);
      await eventually(() => mailbox.calls.length >= 2);
      assert.deepEqual(
        mailbox.calls.map(({ path, text }) => [path, textOf(text, 'RelatesTo'), textOf(text, 'text')]).sort(),
        [
          ['/faults', 'urn:wire:2', 'refuse posted'],
          ['/replies', 'urn:wire:1', 'stored posted for 5 €'],
        ],
      );
    } finally {
      await allow(settings.allowedAddresses);
      await mailbox.stop();
    }
  });

  it('see no loss behind a stand-alone gateway when its replica is frozen, and the next is killed', async () => {
    await cluster.undeployAllBut('Relay');
    const leader = await cluster.leader();
    const [frozen, killed, last] = cluster.replicas.toSorted(
      (one, other) => (one.id === leader) - (other.id === leader),
    );
    const listen = `127.0.0.1:${await freePort()}`;
    const file = join(scratchFolder(), 'gateway.json');
    writeFileSync(file, JSON.stringify({ listen, gateways: [frozen, killed, last].map(({ gateway }) => gateway) }));
    const gateway = spawnLockstep(['gateway', '--config', file]);

    /** Four clients that never retry. The fault strikes while requests are at the partner. */
    async function load(name, strike) {
      let seen = 0;
      depot.respond = (call, response) => {
        if (++seen === 8) strike();
        behave(call, response);
      };
      const client = async (_, number) => {
        for (let count = 0; count < 6; count++) {
          const said = `${name} ${number}.${count}`;
          const { text } = await send(`http://${listen}/ode/processes/Relay`, { body: note(said) });
          assert.equal(textOf(text, 'text'), `stored ${said} for 5 €`, text);
          assert.equal(callsSaying(depot, said).length, 1);
        }
      };
      await Promise.all(Array.from({ length: 4 }, client));
    }

    try {
      await eventually(() => gateway.stdout.includes('listening'));
      await load('frozen', () => cluster.pause(frozen.id, 'sidecar'));
      cluster.resume(frozen.id, 'sidecar');
      await cluster.untilLive();
      await load('killed', () => cluster.kill(killed.id));
      assert.equal(
        (await send(`http://${listen}/ode/processes/Notify`, { body: event('<text>after</text><source/>') })).status,
        202,
      );
      await eventually(() => callsSaying(depot, 'after').length === 1);
      for (const each of [frozen, killed])
        assert.ok(gateway.stdout.includes(`"gateway":"${each.gateway}"`), gateway.stdout);
    } finally {
      cluster.resume(frozen.id, 'sidecar');
      gateway.child.kill('SIGTERM');
      await cluster.untilLive();
    }
    assert.equal(await gateway.ended, 0);
  });
});
