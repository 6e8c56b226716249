import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createProgram } from '../../../dist/cli/program.js';
import { packageFile } from '../../../dist/common/assets.js';
import { eventually } from '../../support/eventually.js';
import { runLockstep, spawnLockstep } from '../../support/lockstep.js';
import { freePort } from '../../support/ports.js';
import { scratchFolder } from '../../support/scratch.js';
import { startFoldedAdmin, stick, TOKEN } from './folded-replica.js';

function leavesOf(command, path = []) {
  if (command.commands.length === 0) return [{ name: path.join(' '), command }];
  return command.commands.flatMap((child) => leavesOf(child, [...path, child.name()]));
}

describe('the command line', () => {
  let admin;
  const env = { LOCKSTEP_TOKEN: TOKEN };
  const lockstep = (...args) => runLockstep([...args, '--admin', admin.url], { env });
  beforeEach(async () => (admin = await startFoldedAdmin()));
  afterEach(() => admin.close());

  it('gives every command --json, an example in --help, and a place in the manual', () => {
    const manual = readFileSync(packageFile('docs/commands.md'), 'utf8');
    const leaves = leavesOf(createProgram());
    assert.ok(leaves.some(({ name }) => name === 'replica drain'));
    for (const { name, command } of leaves) {
      let help = '';
      command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
      assert.match(help, new RegExp(`--json[^]*Examples?:\n[^]*  lockstep ${name}\\b`));
      assert.ok(manual.includes(`\`${name}`), `docs/commands.md lacks ${name}`);
    }
  });

  it('exits with 2 for a wrong call and 1 for a failure, with no stack trace', async () => {
    const down = `http://127.0.0.1:${await freePort()}`;
    for (const [args, expected, reason] of [
      [['stauts'], 2, /Did you mean status/],
      [['status'], 2, /--state DIR/],
      [['resolve', '1', '--retry', '--fault', '--admin', admin.url], 2, /cannot be used with/],
      [['status', '--admin', down], 1, /nothing listens there/],
      [['calls', '--admin', admin.url], 1, /--token-file/],
      [['sidecar', '--config', 'missing.yaml'], 1, /no such file/],
    ]) {
      const { code, stderr } = await runLockstep(args);
      assert.deepEqual([args, code], [args, expected]);
      assert.match(stderr, reason);
      assert.doesNotMatch(stderr, /^\s+at /m);
    }
  });

  it('gives a failure as JSON too', async () => {
    const { code, stdout } = await lockstep('replica', 'drain', 'r9', '--json');
    assert.deepEqual([code, JSON.parse(stdout).error.code], [1, 'refused']);
  });

  it('sets, unsets and applies settings, and takes back what it showed', async () => {
    const file = join(scratchFolder(), 'settings.yaml');
    const partners = () => admin.log.state.group.settings.partners;
    writeFileSync(file, (await lockstep('settings', 'show')).stdout);
    const { stdout } = await lockstep('settings', 'set', 'maxNesting=9', 'partners.a\\.b.policy=idempotent');
    assert.match(stdout, /^- maxNesting: 200\n\+ maxNesting: 9$/m);
    assert.deepEqual(partners()['a.b'], { policy: 'idempotent' });
    await lockstep('settings', 'unset', 'maxNesting');
    assert.equal(admin.log.state.group.settings.maxNesting, 200);
    await lockstep('settings', 'apply', file);
    assert.deepEqual(Object.keys(partners()), ['idempotent', 'verifiable']);
  });

  it("does not let a client's id steer the terminal", async () => {
    stick(admin.log, 'a\u001b[2J');
    assert.match((await lockstep('calls')).stdout, /for request a\\x1b\[2J/);
  });

  it('ranks events by severity', async () => {
    stick(stick(admin.log, 'a'), 'b', 'badAnswer');
    const { events } = JSON.parse((await lockstep('events', '--ranked', '--limit', 3, '--json')).stdout);
    assert.deepEqual(
      events.map(({ severity }) => severity),
      ['critical', 'error', 'info'],
    );
  });

  it('follows events across the loss of the replica that it asked', async () => {
    const other = await startFoldedAdmin({ log: admin.log });
    const args = ['events', '--follow', '--severity', 'error', '--json', '--admin', `${other.url},${admin.url}`];
    const follower = spawnLockstep(args, { env });
    const seen = () =>
      follower.stdout
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line).instance);
    try {
      stick(admin.log, 'a');
      await eventually(() => assert.deepEqual(seen(), [1])).finally(() => other.close());
      stick(admin.log, 'b');
      await eventually(() => assert.deepEqual(seen(), [1, 2]));
    } finally {
      follower.child.kill();
    }
  });
});
