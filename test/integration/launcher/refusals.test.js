import assert from 'node:assert/strict';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { PORTS_PER_GROUP } from '../../../dist/compose/up/limits.js';
import { isAlive } from '../../support/cluster.js';
import { eventually } from '../../support/eventually.js';
import { exampleUnit } from '../../support/examples.js';
import { spawnLockstep } from '../../support/lockstep.js';
import { freePorts } from '../../support/ports.js';
import { scratchFolder } from '../../support/scratch.js';

const PARTNERS = 'http://127.0.0.1:9';

describe('lockstep up says plainly', () => {
  let state, port;

  beforeEach(async () => {
    state = scratchFolder('state');
    port = await freePorts(PORTS_PER_GROUP);
  });

  async function assertRefusal(args, message, { code = 1, env } = {}) {
    const run = spawnLockstep(['up', '--state', state, '--port', port, ...args], { env });
    await eventually(() => run.over || run.stdout.includes('Ready.'), { timeoutMs: 200_000 });
    run.child.kill();
    assert.match(run.stderr, message);
    assert.doesNotMatch(run.stderr, /\n\s+at /, 'no stack trace');
    assert.equal(await run.ended, code);
    assert.equal(existsSync(join(state, 'cluster.json')), false);
    const children = join(state, 'children.json');
    if (existsSync(children)) assert.deepEqual(JSON.parse(readFileSync(children, 'utf8')).filter(isAlive), []);
  }

  it('that Java is missing', () =>
    assertRefusal([], /Java was not found on the PATH.*Install a JDK/, { env: { PATH: state, JAVA_HOME: '' } }));

  it('that Maven is missing, and leaves nothing half made in the cache', async () => {
    const [cache, tools] = [scratchFolder('cache'), scratchFolder('tools')];
    writeFileSync(join(tools, 'java'), '#!/bin/sh\n', { mode: 0o755 });
    await assertRefusal([], /Maven \(mvn\) was not found/, {
      env: { PATH: tools, JAVA_HOME: '', LOCKSTEP_CACHE: cache },
    });
    assert.deepEqual(readdirSync(cache), ['lock']);
  });

  it('which port is taken', async () => {
    const squatter = createServer().listen(port + 1, '127.0.0.1');
    await once(squatter, 'listening');
    const message = new RegExp(`Port ${port + 1}, which replica r2 needs, is already in use`);
    await assertRefusal([], message).finally(() => squatter.close());
  });

  it('that a folder is no unit', () =>
    assertRefusal([scratchFolder('empty')], /not an ODE deployment unit: it has no deploy.xml/));

  it('where a unit cannot be read', () => {
    const unit = exampleUnit('order', PARTNERS, (text) => text.replace('</scope>', ''));
    return assertRefusal([unit], /cannot be replicated:\n.*order\.bpel:\d+: error/);
  });

  describe("why ODE rejected a unit, in ODE's words,", () => {
    const broken = () =>
      exampleUnit('order', PARTNERS, (text) => text.replace('inputVariable="charge"', 'inputVariable="reserve"'));
    it('for a group', () => assertRefusal([broken(), '--replicas', 1], /VariableTypeMismatch/));
    it('for a baseline', () =>
      assertRefusal([broken(), '--baseline', 'memory'], /ODE rejected order:[^]*VariableTypeMismatch/));
  });

  it('why a child does not start', () =>
    assertRefusal(['--baseline', 'logging', '--restart-after', 0], /The engine exited with 1[^]*Too small/i, {
      env: { LOCKSTEP_JAVA_OPTIONS: '-Xms1m -Xmx1m' },
    }));

  it('which setting is wrong', () => {
    const file = join(scratchFolder('settings'), 'settings.yaml');
    writeFileSync(file, 'partners:\n  Payment:\n    policy: twice\n');
    return assertRefusal(['--settings', file], /settings\.yaml is not valid:\n {2}partners\.Payment\.policy/);
  });

  it('that a state folder is of a newer format', () => {
    writeFileSync(join(state, 'group.json'), '{ "format": 2 }');
    return assertRefusal([], /state folder format 2.*knows only up to 1/);
  });

  it('that a state folder is damaged', () => {
    writeFileSync(join(state, 'group.json'), '{ "format": 1, "kind": "gro');
    return assertRefusal([], /group\.json is damaged/);
  });

  it('that an option is wrong', async () => {
    await assertRefusal(['--replicas', 0], /whole number from 1 to 15/, { code: 2 });
    await assertRefusal(['--restart-after', 'soon'], /milliseconds, or "never"/, { code: 2 });
  });
});
