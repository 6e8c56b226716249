import assert from 'node:assert/strict';
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { readItem, writeItem } from '../../dist/bench/messages.js';
import { packageFile } from '../../dist/common/assets.js';
import { parseXml, writeXml } from '../../dist/common/xml/index.js';
import { startCluster } from '../support/cluster.js';
import { eventually } from '../support/eventually.js';
import { startPartner } from '../support/partner.js';
import { scratchFolder } from '../support/scratch.js';
import { postSoap } from '../support/soap-client.js';

/** Two of the benchmark's processes: a conversation in a loop, and a straight one that makes ten calls. */
function writeUnit(partnerUrl) {
  const [source, unit] = [packageFile('bench/unit'), join(scratchFolder('unit'), 'long-instances')];
  for (const file of ['account.bpel', 'ten-calls.bpel']) cpSync(join(source, file), join(unit, file));
  const contract = readFileSync(join(source, 'bench.wsdl'), 'utf8');
  writeFileSync(join(unit, 'bench.wsdl'), contract.replaceAll('http://127.0.0.1:9/worker', partnerUrl));
  const descriptor = parseXml(readFileSync(join(source, 'deploy.xml')));
  for (const process of descriptor.root.elements()) {
    if (!['b:Account', 'b:TenCalls'].includes(process.attribute('name'))) process.remove();
  }
  writeFileSync(join(unit, 'deploy.xml'), writeXml(descriptor));
  return unit;
}

describe('an instance with a long history', () => {
  let cluster, partner;
  before(async () => {
    partner = await startPartner({
      respond: ({ text }) => ({ status: 200, body: writeItem('result', readItem(text)) }),
    });
    // The limits would hit other tests' instances in a shared group.
    cluster = await startCluster({ units: [writeUnit(partner.url)], replicas: 1 });
  });
  after(() => Promise.all([partner?.stop(), cluster?.stop()]));

  const send = (service, operation, id, text) =>
    postSoap(cluster.url(service), writeItem(operation, { id, text }), {
      action: operation,
      id: operation === 'start' ? id : undefined,
    });
  const ask = async (...parameters) => readItem((await send('Account', ...parameters)).text).text;
  const lostVotes = async () => (await cluster.status()).replicas.map((replica) => replica.lostVotes);

  async function withSetting(name, value, story) {
    await cluster.lockstep('settings', 'set', `${name}=${value}`);
    await story().finally(() => cluster.lockstep('settings', 'unset', name));
  }

  it('goes on from its saved state on a new engine, when its older inputs are gone', () =>
    withSetting('maxKeptSteps', 2, async () => {
      await ask('start', 'long-1', '0');
      for (let count = 1; count <= 24; count++) assert.equal(await ask('add', 'long-1', 'x'), String(count));
      const trace = await cluster.lockstep('trace', 'long-1');
      assert.match(JSON.stringify(trace), /saves a state/);
      await cluster.restart('r1', 'engine');
      assert.deepEqual([await ask('add', 'long-1', 'x'), await ask('close', 'long-1', '')], ['25', '25']);
      assert.deepEqual(await lostVotes(), [0]);
    }));

  it('gets historyTooLong in place of the call that is one too many', () =>
    withSetting('maxReplaySteps', 4, async () => {
      assert.match((await send('TenCalls', 'start', 'long-2', '')).text, /historyTooLong/);
      assert.equal(partner.calls.length, 3);
    }));

  it('is refused a request that would overfill it, and faults once its state alone does', () =>
    withSetting('maxInstanceBytes', 40_000, async () => {
      await ask('start', 'long-3', '0');
      const { status, headers, text } = await send('Account', 'add', 'long-3', 'x'.repeat(40_000));
      assert.deepEqual([status, headers['lockstep-fault']], [500, 'instance-full']);
      assert.match(text, /maxInstanceBytes/);
      assert.deepEqual([await ask('add', 'long-3', 'x'), await ask('close', 'long-3', '')], ['1', '1']);

      // The process holds this text twice.
      await ask('start', 'long-4', 'x'.repeat(30_000));
      const ending = async () => JSON.stringify(await cluster.lockstep('trace', 'long-4'));
      await eventually(async () => assert.match(await ending(), /"faulted"/));
    }));

  it('goes on in a group that is too full for a new one', async () => {
    await ask('start', 'long-5', '0');
    await withSetting('maxOpenBytes', 100, async () => {
      const { status, text } = await send('Account', 'start', 'long-6', '0');
      assert.equal(status, 503);
      assert.match(text, /overloaded: .*maxOpenBytes/);
      const { openBytes, maxOpenBytes } = await cluster.status();
      assert.ok(openBytes > maxOpenBytes && maxOpenBytes === 100);
      assert.equal(await ask('close', 'long-5', ''), '0');
    });
  });
});
