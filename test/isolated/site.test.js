// Run by test/integration/launcher/deployment.test.js, inside namespaces of its own.
import assert from 'node:assert/strict';
import { eventually } from '../support/eventually.js';
import { callsFor, exampleUnit, order } from '../support/examples.js';
import { startPartner } from '../support/partner.js';
import { HUB } from '../support/site/network.js';
import { startSite, ZOOKEEPERS } from '../support/site/site.js';
import { callService } from '../support/soap-client.js';
import { Workload } from '../support/workload.js';

describe("the Compose file's services, each host in a network namespace", () => {
  let site, partner, workload, gateways;

  before(async () => {
    site = await startSite();
    gateways = site.gateways();
    workload = new Workload({ gateways: () => gateways });
    partner = await startPartner({ host: HUB, respond: workload.respond });
    await Promise.all(['order', 'booking'].map((name) => site.deploy(exampleUnit(name, partner.url))));
    await site.untilLive();
  });

  it('pass the doctor, which only warns that this trial group has no key', async () => {
    const { code, stdout } = await site.exec('sidecar1', 'doctor', '--config', '/srv/lockstep/sidecar.yaml', '--json');
    const { checks } = JSON.parse(stdout);
    // How fast ZooKeeper answers, and the limits of the machine, are not the files' doing.
    const ofTheFiles = checks.filter(({ subject }) => !/^(ZooKeeper |open files|dataDir)/.test(subject));
    assert.deepEqual(
      ofTheFiles.filter(({ verdict }) => verdict !== 'ok').map(({ subject, verdict }) => `${verdict}: ${subject}`),
      ['warning: groupKey'],
    );
    assert.equal(checks.filter(({ found }) => /^(leader|follower),/.test(found)).length, 3);
    assert.equal(code, 0);
  });

  it('serve requests while the leader is cut off, which answers nothing by itself and catches up afterwards', async () => {
    const open = await workload.book();
    const leader = await site.leader();
    const cutOff = `http://replica${leader}:8080`;
    site.network.cut(`replica${leader}`, [...ZOOKEEPERS, ...site.hosts()]);
    const majority = site.admin(site.numbers.filter((number) => number !== leader));
    gateways = site.gateways().filter((gateway) => gateway !== cutOff);

    await Promise.all(Array.from({ length: 6 }, () => workload.order()));
    assert.notEqual((await majority.call('status', {})).leader, `r${leader}`);
    await eventually(async () => (await site.admin([leader]).call('status', {})).ready === false);
    const refused = await callService(`${cutOff}/ode/processes/Order`, order('stranded-1'));
    assert.match(refused.fields.faultstring, /^(unavailable|no-majority):/);

    site.network.heal();
    await site.untilLive();
    gateways = [cutOff];
    await workload.confirm(open);
    assert.deepEqual(callsFor(partner, 'stranded-1'), []);
    assert.deepEqual(workload.errors, []);
    assert.deepEqual(workload.violations(), []);
  });

  it('have a hung engine replaced through the restart command, and rebuilt', async () => {
    const open = await workload.book();
    const hung = site.pid('replica2');
    process.kill(hung, 'SIGSTOP');
    await eventually(() => site.pid('replica2') !== hung);
    await site.untilLive();
    // Without the engine of r3, a reply needs the vote of the new engine.
    process.kill(site.pid('replica3'), 'SIGSTOP');
    await workload.confirm(open);
    assert.deepEqual(workload.violations(), []);
  });
});
