import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gatewayConfigSchema } from '../../../dist/proxy/config/gateway.js';
import { startStandaloneGateway } from '../../../dist/proxy/output/standalone/gateway.js';
import { eventually } from '../../support/eventually.js';
import { runLockstep } from '../../support/lockstep.js';
import { recordingLogger } from '../../support/logger.js';
import { freePort } from '../../support/ports.js';
import { scratchFolder } from '../../support/scratch.js';
import { answer, elementsOf, fault, note, send, startRecorder, textOf, WIRE_FORMS, wsa } from '../../support/wire.js';
import { replyWith, startFakeGroup } from './fake-group.js';

describe('the stand-alone gateway', () => {
  let group, broken, gateway, url;
  beforeEach(async () => {
    group = await startFakeGroup();
    broken = await startRecorder((_call, response) => response.destroy());
  });
  afterEach(async () => {
    await gateway?.close();
    await Promise.all([group.close(), broken.stop()]);
  });

  async function start(gateways, options) {
    const listen = `127.0.0.1:${await freePort()}`;
    gateway = await startStandaloneGateway(
      gatewayConfigSchema.parse({ listen, gateways, ...options }),
      recordingLogger(),
    );
    url = `http://${listen}/ode/processes/Relay`;
  }
  const deadUrl = async () => `http://127.0.0.1:${await freePort()}`;
  const post = (body = note('x')) => send(url, { body });

  it('passes every wire form on', async () => {
    await start([group.base]);
    for (const [name, form] of Object.entries(WIRE_FORMS)) {
      const [direct, relayed] = [await send(group.url, form('Zoë')), await send(url, form('Zoë'))];
      assert.deepEqual([relayed.status, relayed.bytes], [direct.status, direct.bytes], name);
    }
  });

  it('passes over a dead gateway and one that dies, with one id, and then stays with the good one', async () => {
    await start([await deadUrl(), broken.url, group.base]);
    assert.deepEqual([(await post()).status, (await post()).status], [200, 200]);
    const [first, second] = group.submitted;
    assert.deepEqual(
      broken.calls.map(({ headers }) => headers['lockstep-request-id']),
      [first.id],
    );
    assert.ok(first.repeatable);
    assert.notEqual(first.id, second.id);
  });

  it('passes over a frozen gateway', async () => {
    broken.respond = () => {};
    await start([broken.url, group.base], { frozenAfterMs: 100 });
    assert.equal((await post()).status, 200);
  });

  it('waits for a slow process at a gateway that answers probes', async () => {
    const probes = () => broken.calls.filter(({ method }) => method === 'GET').length;
    broken.respond = async ({ method }, response) => {
      if (method === 'POST') await eventually(() => probes() >= 2);
      answer(response, 'slow');
    };
    await start([broken.url, group.base], { frozenAfterMs: 1000 });
    assert.equal((await post()).text, 'slow');
  });

  it('tries again while the group refuses for now', async () => {
    const answers = [
      { kind: 'refused', refusal: 'unavailable' },
      { kind: 'refused', refusal: 'noMajority' },
      replyWith(note('done')),
    ];
    group.answer = () => answers.shift();
    await start([group.base]);
    assert.equal(textOf((await post()).text, 'text'), 'done');
    assert.equal(new Set(group.submitted.map(({ id }) => id)).size, 1);
  });

  it('asks each gateway once after a timeout', async () => {
    group.answer = () => ({ kind: 'refused', refusal: 'timeout' });
    await start([group.base, group.base]);
    assert.deepEqual([textOf((await post()).text, 'cause'), group.submitted.length], ['timeout', 2]);
  });

  it("does not try again after a fault, and leaves the client's own id alone", async () => {
    group.answer = () => replyWith(fault(''), 500);
    await start([group.base, broken.url]);
    assert.equal((await post(note('x', wsa('MessageID', 'urn:own')))).status, 500);
    assert.deepEqual([group.submitted.map(({ id }) => id), broken.calls], [['urn:own'], []]);
  });

  it('says that the request has not run only when no try can have arrived', async () => {
    group.refusal = 'overloaded';
    await start([await deadUrl(), group.base], { retryForMs: 1 });
    assert.equal(textOf((await post()).text, 'cause'), 'overloaded');
    await gateway.close();
    await start([broken.url, group.base], { retryForMs: 1 });
    assert.match(textOf((await post()).text, 'faultstring'), /^no-gateway: .*may still run/);
  });

  it('serves the contract with its own address', async () => {
    await start([group.base]);
    const { text } = await send(`${url}?wsdl`, { method: 'GET' });
    assert.equal(elementsOf(text, 'address')[0].attribute('location'), url);
  });

  it('names what is wrong with its configuration', async () => {
    const file = join(scratchFolder(), 'gateway.yaml');
    writeFileSync(file, 'listen: 127.0.0.1:8080\ngateways: [r1]\n');
    const { code, stderr } = await runLockstep(['gateway', '--config', file, '--check']);
    assert.equal(code, 1);
    assert.match(stderr, /gateways/);
  });
});
