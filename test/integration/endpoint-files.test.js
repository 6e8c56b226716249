import assert from 'node:assert/strict';
import { rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { sharedCluster, startCluster } from '../support/cluster.js';
import { eventually } from '../support/eventually.js';
import { runLockstep } from '../support/lockstep.js';
import { call, mark } from '../support/processes/activities.js';
import { run, startEchoPartner } from '../support/processes/run.js';
import { unitFiles, writeFolder } from '../support/processes/unit.js';

const NAME = 'Configured';
const TOKEN = 'to"k\\en #1 $&';
const PARTNER = `t.${NAME}Partner.ode.`;
const HEADER = `${PARTNER}http.default-headers.`;
const lines = (...entries) => ['alias.t=urn:trial', ...entries].join('\n');

/** It is served under another name, and a copy in a folder shadows its process. */
function writeConfiguredUnit() {
  const filesSaying = (text) =>
    unitFiles({
      name: NAME,
      body: mark(text) + call('echo', "'x'") + call('note', "'y'"),
    });
  const files = filesSaying('top');
  return writeFolder(NAME, {
    ...files,
    'copy/process.bpel': filesSaying('copy')['process.bpel'].replace('"contract.wsdl', '"../contract.wsdl'),
    [`${NAME}.axis2`]: '<service name="Renamed"/>',
    'z.endpoint': lines('shop=unit', `${PARTNER}address=http://127.0.0.1:1/`, `${HEADER}X-Order=top`),
    'a/a.endpoint': lines(
      `${HEADER}X-Order=folder`,
      `${HEADER}X-Token=\${scheme} \${system.token}`,
      `${HEADER}X-Literal=\${undefined}`,
      `${HEADER}X-Misplaced=\${env.ZONE}:\${shop}`,
      'scheme=${word}',
      'word=Bearer',
    ),
  });
}

/** Plain ODE loses such a process when it restarts. */
function writeTypedUnit() {
  const files = unitFiles({
    name: 'Typed',
    attributes: 'xmlns:ode="http://www.apache.org/ode/type/extension"',
    body: `<assign><copy><from expressionLanguage="urn:oasis:names:tc:wsbpel:2.0:sublang:xpath2.0">
      replace(string($ode:processQName), '.*[:}]', '')</from><to variable="log"/></copy></assign>`,
  });
  const descriptor = files['deploy.xml'].replace(/<process [^>]*>/, '<process name="t:Other"><type>t:Typed</type>');
  return writeFolder('Typed', { ...files, 'deploy.xml': descriptor });
}

describe('engine-wide endpoint files and the values of placeholders', () => {
  let partner, baseline, unit, typed, conf, flags;
  before(async () => {
    partner = await startEchoPartner();
    unit = writeConfiguredUnit();
    typed = writeTypedUnit();
    conf = writeFolder('conf', {
      'a.endpoint': lines('shop=first'),
      'b.endpoint': lines('shop=production', 'base=${env.BASE}', `${PARTNER}address=\${base}/\${env.ZONE}`),
    });
    flags = ['--endpoint-file', conf, '--system-property', `token=${TOKEN}`, '--env', `BASE=${partner.url}`];
  });
  after(() => Promise.all([baseline?.stop(), partner?.stop()]));

  async function assertSeen(cluster, zone) {
    partner.calls.length = 0;
    assert.equal(await run(cluster.url('Renamed')), 'copy(x)');
    await eventually(() => partner.calls.length === 2);
    for (const { path, headers } of partner.calls) {
      assert.deepEqual(
        [path, ...['x-order', 'x-token', 'x-literal', 'x-misplaced'].map((name) => headers[name])],
        [`/${zone}`, 'folder', `Bearer ${TOKEN}`, '${undefined}', 'production:production'],
      );
    }
  }

  it('are frozen into the version that a group runs', async () => {
    const cluster = await sharedCluster();
    const refused = await runLockstep(['deploy', unit, ...flags, '--state', cluster.state], { env: { ZONE: 'east' } });
    assert.equal(refused.code, 1);
    assert.match(refused.stderr, /--env ZONE/);
    assert.ok(!refused.stderr.includes(TOKEN));
    for (const zone of ['east', 'west']) {
      await cluster.deploy(unit, typed, ...flags, '--env', `ZONE=${zone}`);
      await assertSeen(cluster, zone);
    }
    assert.equal(await run(cluster.url('Typed')), 'Typed');
  });

  it('give the same on plain ODE, also when it resumes without them', async () => {
    const args = [...flags, '--env', 'ZONE'];
    baseline = await startCluster({ units: [unit, typed], baseline: 'logging', args, env: { ZONE: 'east' } });
    await assertSeen(baseline, 'east');
    assert.equal(await run(baseline.url('Typed')), 'Typed');
    await baseline.stop();
    rmSync(conf, { recursive: true });
    await baseline.up();
    await assertSeen(baseline, 'east');
    assert.equal(statSync(join(baseline.state, 'endpoint-settings.json')).mode & 0o077, 0);
    assert.ok(!baseline.launcher.stdout.includes(TOKEN));
  });
});
