import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ANSWERS_TO } from '../../support/answers/catalogue.js';
import { startRawPartner } from '../../support/answers/raw-partner.js';
import { listen, writeListener } from '../../support/answers/unit.js';
import { sharedCluster } from '../../support/cluster.js';
import { eventually } from '../../support/eventually.js';
import { scratchFolder } from '../../support/scratch.js';

const credentialsOf = ({ headers }) => Buffer.from(headers['proxy-authorization'].split(' ')[1], 'base64').toString();

describe("a unit's transport settings on a group", () => {
  let partner, proxy, cluster;

  before(async () => {
    [partner, proxy, cluster] = await Promise.all([startRawPartner(), startRawPartner(), sharedCluster()]);
    const settings = [
      'alias.t=urn:example:answers',
      't.document.ode.http.proxy.host=127.0.0.1',
      `t.document.ode.http.proxy.port=${proxy.port}`,
      't.document.ode.http.proxy.user=unit',
      't.document.ode.http.proxy.password=hush-of-unit',
      't.document.ode.http.request.gzip=true',
      't.get.ode.http.socket.timeout=200',
    ];
    await cluster.deploy(writeListener(partner.url, settings.join('\n')));
  });

  after(async () => {
    for (const key of ['delivery.proxy', 'partners.document', 'partners.rpc'])
      await cluster.lockstep('settings', 'unset', key);
    await Promise.all([partner.stop(), proxy.stop()]);
  });

  async function routeOf(what) {
    const [[, expected, answer]] = ANSWERS_TO[what];
    for (const server of [partner, proxy]) Object.assign(server, { answer, calls: [] });
    assert.equal(await listen(cluster.url('Listener'), what), expected);
    return [...partner.calls.map(() => 'direct'), ...proxy.calls.map(credentialsOf)].join();
  }

  async function lastTrace() {
    const { instances } = await cluster.get('/instances?show=all&process=Listener&limit=1');
    return JSON.stringify(await cluster.lockstep('trace', String(instances[0].number)));
  }

  it('gives up a partner that is silent for longer than the socket timeout', async () => {
    partner.answer = { bytes: '', then: 'stay' };
    assert.equal(await listen(cluster.url('Listener'), 'get'), 'failure');
    assert.match(await lastTrace(), /nothing came for 200 ms/);
  });

  it('holds a call until its token is there, sends it then, and shows a viewer all but the token', async () => {
    const tokenFile = join(scratchFolder(), 'token');
    const viewer = { name: 'support', role: 'viewer', token: 'the-token-of-a-viewer' };
    writeFileSync(join(cluster.state, 'tokens.yaml'), JSON.stringify([viewer]));
    const read = async (path) => {
      const headers = { authorization: `Bearer ${viewer.token}` };
      return (await fetch(cluster.replica().admin + path, { headers })).text();
    };
    try {
      await cluster.lockstep('settings', 'set', `partners.rpc.auth.bearerTokenFile=${tokenFile}`);
      Object.assign(partner, { answer: ANSWERS_TO.rpc[0][2], calls: [] });
      const answered = listen(cluster.url('Listener'), 'rpc').catch(() => undefined);
      await eventually(async () => (await read('/calls?show=held')).includes(`the file ${tokenFile} is missing`));
      assert.equal(partner.calls.length, 0);

      writeFileSync(tokenFile, 'hush-of-partner\n');
      await eventually(async () => assert.match(await lastTrace(), /ended: completed/));
      await answered;
      assert.deepEqual(
        partner.calls.map(({ headers }) => headers.authorization),
        ['Bearer hush-of-partner'],
      );
      assert.doesNotMatch((await lastTrace()) + (await read('/events')) + (await read('/settings')), /hush-/);
    } finally {
      // With no named token, changes are recorded under the stated actor alone, as other tests expect.
      writeFileSync(join(cluster.state, 'tokens.yaml'), '');
      await eventually(async () => (await read('/events')).includes('unauthorized'));
    }
  });

  it("takes the partner's proxy before the unit's, and that before the group's, and shows no password", async () => {
    const routes = async () => [await routeOf('post'), await routeOf('document')];
    assert.deepEqual(await routes(), ['direct', 'unit:hush-of-unit']);
    assert.equal(proxy.calls[0].headers['content-encoding'], 'gzip');

    const passwordFile = join(scratchFolder(), 'password');
    writeFileSync(passwordFile, 'hush-of-group\n');
    const live = JSON.stringify({ host: '127.0.0.1', port: proxy.port, user: 'group', passwordFile });
    await cluster.lockstep('settings', 'set', `delivery.proxy=${live}`);
    assert.deepEqual(await routes(), ['group:hush-of-group', 'unit:hush-of-unit']);

    await cluster.lockstep('settings', 'set', 'partners.document.proxy=false');
    assert.deepEqual(await routes(), ['group:hush-of-group', 'direct']);

    const shown = await Promise.all(['/settings', '/units', '/events'].map((path) => cluster.get(path)));
    assert.match(JSON.stringify(shown), /passwordFile/);
    assert.doesNotMatch(JSON.stringify(shown) + (await lastTrace()), /hush-of/);
  });
});
