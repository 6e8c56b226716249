import assert from 'node:assert/strict';
import { once } from 'node:events';
import { copyFileSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { packageFile } from '../../../dist/common/assets.js';
import { checkBindings } from '../../../dist/proxy/kinds/ode/checks/bindings.js';
import { checkConnector } from '../../../dist/proxy/kinds/ode/checks/connector.js';
import { checkEngineSettings } from '../../../dist/proxy/kinds/ode/checks/engine-settings.js';
import { checkTimeZone } from '../../../dist/proxy/kinds/ode/checks/time-zone.js';
import { checkEncryption } from '../../../dist/compose/doctor/secrets.js';
import { openStore } from '../../../dist/coordinator/store/store.js';
import { checkZooKeeper } from '../../../dist/compose/doctor/zookeeper.js';
import { timeZoneOfFolder } from '../../../dist/proxy/kinds/ode/time-zone.js';
import { keyringOf, newKey } from '../../support/keys.js';
import { runLockstep } from '../../support/lockstep.js';
import { freePorts } from '../../support/ports.js';
import { scratchFolder } from '../../support/scratch.js';

const subjects = (checks, verdict) => checks.filter((check) => check.verdict === verdict).map(({ subject }) => subject);

describe('the doctor', () => {
  it('warns of a group beyond loopback with no key, and finds a key that does not open the store', () => {
    const [key, dataDir, local] = [newKey(), scratchFolder('data'), { listen: '127.0.0.1:1' }];
    const config = { dataDir, gateway: local, admin: local, peer: local, zookeeper: { servers: [local.listen] } };
    const found = (changes) =>
      checkEncryption({ ...config, ...changes }).map((each) => `${each.verdict} ${each.subject}`);
    assert.deepEqual(found({}), []);
    assert.deepEqual(found({ zookeeper: { servers: ['zk.example:2181'] } }), ['warning groupKey']);
    assert.deepEqual(found({ groupKey: key.text, peer: { listen: 'r1.example:1' } }), [
      'ok groupKey',
      'warning peer.tls',
    ]);
    openStore(dataDir, { keys: keyringOf(key) }).close();
    assert.deepEqual([found({}), found({ groupKey: newKey().text })], [['problem groupKey'], ['problem groupKey']]);
  });

  it('finds what bites in an ODE as shipped, and its remedies cure it', () => {
    const conf = scratchFolder('conf');
    const checks = checkEngineSettings(conf, 500);
    assert.deepEqual(subjects(checks, 'problem'), [
      'ode-axis2.http.connection-manager.max-per-host',
      'ode-axis2.http.connection-manager.max-total',
      'ode-axis2.mex.inmem.ttl',
      'ode.scheduler.immediateTransactionRetryLimit',
      'ServiceClient.autoOperationCleanup',
      'mex.timeout',
      'http.socket.timeout',
    ]);
    const cures = checks.flatMap(({ remedy }) => remedy?.match(/^Set (\S+)/)[1] ?? []);
    for (const file of ['ode-axis2.properties', 'cure.endpoint']) {
      writeFileSync(join(conf, file), [...cures, 'ode-axis2.db.mode=INTERNAL'].join('\r\n'));
    }
    assert.deepEqual(
      subjects(checkEngineSettings(conf, 500), 'ok'),
      checks.map(({ subject }) => subject),
    );
  });

  it("finds an engine that is not in UTC, by Tomcat's options or else by the machine", () => {
    const tomcat = scratchFolder('tomcat');
    const verdictIn = (machineZone) => checkTimeZone(join(tomcat, 'webapps/ode/WEB-INF'), machineZone).verdict;
    assert.deepEqual([verdictIn('UTC'), verdictIn('Europe/London')], ['ok', 'warning']);
    mkdirSync(join(tomcat, 'bin'));
    writeFileSync(join(tomcat, 'bin/setenv.sh'), 'CATALINA_OPTS="-Duser.timezone=Etc/UTC"\n# -Duser.timezone=CET');
    assert.equal(verdictIn('Europe/London'), 'ok');
  });

  it("finds a new bundled engine in UTC, and one from before in the machine's zone", () => {
    const [fresh, used] = [scratchFolder('engine'), scratchFolder('engine')];
    writeFileSync(join(used, 'output.log'), '');
    assert.deepEqual([fresh, used].map(timeZoneOfFolder), ['Etc/UTC', undefined]);
    const verdictOf = (folder) => checkTimeZone(join(folder, 'ode/WEB-INF'), 'Asia/Tokyo').verdict;
    assert.deepEqual([fresh, used].map(verdictOf), ['ok', 'warning']);
  });

  it("finds too few threads on the connector of the engine's port", () => {
    const tomcat = scratchFolder('tomcat');
    const verdictsOn = (port) =>
      checkConnector(join(tomcat, 'webapps/ode/WEB-INF'), port, 500).map(({ verdict }) => verdict);
    assert.deepEqual(verdictsOn('8080'), []);
    mkdirSync(join(tomcat, 'conf'));
    const content = `<Executor name="pool" maxThreads="150"/><Connector port="8080"/>
      <!-- <Connector port="8081"/> --><Connector port="8081" maxThreads="10000" keepAliveTimeout="-1"/>
      <Connector port="8082" executor="pool" maxThreads="10000" keepAliveTimeout="-1"/>`;
    writeFileSync(
      join(tomcat, 'conf/server.xml'),
      `<?xml version="1.0"?><Server><Service>${content}</Service></Server>`,
    );
    assert.deepEqual(['8080', '8081', '8082', '8083'].map(verdictsOn), [
      ['problem', 'warning'],
      ['ok', 'ok'],
      ['problem', 'ok'],
      ['warning'],
    ]);
  });

  it('finds a timeout that overflows, a bounded pool and a shared database, whose password it does not show', () => {
    const conf = scratchFolder('conf');
    copyFileSync(packageFile('compose/ode/replica.endpoint'), join(conf, 'a.endpoint'));
    writeFileSync(join(conf, 'z.endpoint'), 'http.socket.timeout = 99999999999');
    const settings = [
      'ode-axis2.threads.pool.size: 50',
      'ode-axis2.db.int.jdbcurl=jdbc:mysql://db/ode?password=hunter2',
    ];
    writeFileSync(join(conf, 'ode-axis2.properties'), settings.join('\n'));
    const checks = checkEngineSettings(conf, 500);
    const verdictOf = (key) => checks.find(({ subject }) => subject.endsWith(key)).verdict;
    const verdicts = ['mex.timeout', 'socket.timeout', 'threads.pool.size', 'jdbcurl'].map(verdictOf);
    assert.deepEqual(verdicts, ['ok', 'problem', 'problem', 'warning']);
    assert.doesNotMatch(JSON.stringify(checks), /hunter2/);
  });

  it('finds a header that the engine would add to its votes, and does not show its value', () => {
    const conf = scratchFolder('conf');
    writeFileSync(join(conf, 'a.endpoint'), 'p.Pay.ode.http.default-headers.Authorization=Bearer hunter2');
    const check = checkEngineSettings(conf, 500).find(({ subject }) => subject.endsWith('Authorization'));
    assert.match(check.remedy, /partners\.NAME\.auth/);
    assert.doesNotMatch(JSON.stringify(check), /hunter2/);
  });

  it('finds an axis2.xml that lets the heap fill', () => {
    const conf = scratchFolder('conf');
    const findingsOn = (content) => {
      writeFileSync(join(conf, 'axis2.xml'), content);
      return checkBindings(conf).map(({ verdict, found }) => `${verdict}: ${found}`)[0];
    };
    assert.deepEqual(checkBindings(conf), []);
    const partly = `<axisconfig><parameter name="disableREST" locked="true">false</parameter>
      <!-- <parameter name="disableSOAP11">true</parameter> --><parameter name="disableSOAP12"> true </parameter></axisconfig>`;
    assert.match(findingsOn(partly), /^warning: it does not set disableREST, disableSOAP11:/);
    assert.match(findingsOn('<axisconfig>'), /^warning: .* cannot be read/);
    assert.match(findingsOn(readFileSync(packageFile('compose/ode/replica.axis2.xml'))), /^ok/);
  });

  it('finds ZooKeeper servers that are no ensemble', async () => {
    const server = createServer((socket) => socket.once('data', () => socket.end('Mode: standalone\n')));
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const servers = Array(3).fill(`127.0.0.1:${server.address().port}`);
    const checks = await checkZooKeeper({ servers, sessionTimeoutMs: 6000 }).finally(() => server.close());
    assert.equal(checks.filter(({ verdict, found }) => verdict === 'problem' && /standalone/.test(found)).length, 3);
  });

  it('exits with 1 and names each part that is not there', async () => {
    const folder = scratchFolder('replica');
    const port = await freePorts(6);
    const at = (offset) => ({ listen: `127.0.0.1:${port + offset}` });
    mkdirSync(join(folder, 'lib'));
    writeFileSync(join(folder, 'lib', 'openjpa-1.2.1.jar'), '');
    const engine = {
      url: `http://${at(4).listen}/ode/processes`,
      processesDir: 'processes',
      restartCommand: ['restart ode'],
    };
    const config = {
      id: 'r1',
      dataDir: 'data',
      zookeeper: { servers: [at(5).listen] },
      gateway: at(0),
      admin: at(1),
      peer: { ...at(2), secret: 'sixteen or more letters' },
      engine: { ...engine, outputProxy: at(3) },
    };
    writeFileSync(join(folder, 'sidecar.json'), JSON.stringify(config));
    const { code, stdout } = await runLockstep(['doctor', '--config', join(folder, 'sidecar.json'), '--json']);
    const { checks } = JSON.parse(stdout);
    const missing = ['engine.url', 'engine.processesDir', 'engine.restartCommand', `ZooKeeper ${at(5).listen}`];
    assert.deepEqual(subjects(checks, 'problem'), missing);
    assert.ok(subjects(checks, 'warning').includes('OpenJPA'));
    assert.equal(code, 1);
  });
});
