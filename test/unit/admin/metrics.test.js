import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { packageFile } from '../../../dist/common/assets.js';
import { TrafficWindow } from '../../../dist/proxy/admin/traffic.js';
import { requireTool } from '../../support/tools.js';
import { startFoldedAdmin, stick } from './folded-replica.js';

const RULES = packageFile('compose/alerts.yaml');

describe('metrics', () => {
  let admin;
  const scrape = () => admin.client.call('metrics', {});
  before(async () => (admin = await startFoldedAdmin()));
  after(() => admin.close());

  it('follow the state, and forget a member that has left', async () => {
    stick(admin.log, 'a');
    assert.match(await scrape(), /^lockstep_calls_in_doubt 1$[^]*^lockstep_member_voting\{member="r3"\} 1$/m);
    admin.log.change({ kind: 'removeMember', member: 'r3' });
    assert.doesNotMatch(await scrape(), /member="r3"/);
  });

  it('keep their labels bounded, and lose no count', async () => {
    for (let number = 0; number < 500; number++) admin.metrics.observer.requestAnswered(`s"${number}`, 'reply', 3);
    const series = (await scrape()).split('\n').filter((line) => line.startsWith('lockstep_requests_total'));
    assert.equal(series.length, 101);
    assert.equal(series.at(-1), 'lockstep_requests_total{service="other",answer="reply"} 400');
  });

  it('count how instances ended, from zero, so that the first fault is an increase', async () => {
    assert.match(await scrape(), /^lockstep_instances_ended_total\{how="faulted"\} 0$/m);
    const ended = { how: 'faulted', fault: { name: 'noStock', places: [] } };
    for (let count = 0; count < 2; count++) admin.metrics.observer.instanceEnded({ process: 'order', ended });
    assert.match(await scrape(), /^lockstep_instances_ended_total\{how="faulted"\} 2$/m);
    assert.match(await scrape(), /^lockstep_faults_total\{process="order",fault="noStock"\} 2$/m);
  });

  it('are all documented, and include all that the alert rules read', async () => {
    const exposed = [...(await scrape()).matchAll(/^# TYPE (lockstep_\w+)/gm)].map(([, name]) => name);
    const manual = readFileSync(packageFile('docs/monitoring.md'), 'utf8');
    assert.deepEqual(
      exposed.filter((name) => !manual.includes(`\`${name}\``)),
      [],
    );
    const read = readFileSync(RULES, 'utf8').match(/lockstep_\w+/g);
    assert.deepEqual(
      read.filter((name) => !exposed.includes(name.replace(/_bucket$/, ''))),
      [],
    );
  });

  it('pass promtool, as do the alert rules and their scenario', async function () {
    const promtool = requireTool(this, 'promtool');
    execFileSync(promtool, ['check', 'metrics'], { input: await scrape() });
    execFileSync(promtool, ['check', 'rules', RULES]);
    execFileSync(promtool, ['test', 'rules', packageFile('test/fixtures/admin/alerts.test.yaml')]);
  });

  it('give the console the quantiles of whole intervals', () => {
    let now = 1_000_000;
    const window = new TrafficWindow(() => now);
    for (let durationMs = 100; durationMs > 0; durationMs--) window.add(durationMs);
    assert.equal(window.read().samples.at(-1).requests, 0);
    now += 2000;
    assert.deepEqual(window.read().samples.at(-1), { at: 1_000_000, requests: 100, medianMs: 50, p99Ms: 99 });
  });
});
