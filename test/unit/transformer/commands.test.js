import assert from 'node:assert/strict';
import { existsSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { runLockstep } from '../../support/lockstep.js';
import { call, wait } from '../../support/processes/activities.js';
import { BODY_LINE, writeUnit } from '../../support/processes/unit.js';
import { scratchFolder } from '../../support/scratch.js';

const unsafeUnit = () =>
  writeUnit({ head: '<extensions><extension namespace="urn:x" mustUnderstand="yes"/></extensions>' });
const contentsOf = (folder) => readdirSync(folder).map((name) => [name, readFileSync(join(folder, name), 'utf8')]);

describe('lockstep check', () => {
  it('gives each class and its reason, and exits with 0', async () => {
    const unit = writeUnit({ body: wait(1) });
    const { code, stdout } = await runLockstep(['check', unit]);
    assert.equal(code, 0);
    assert.ok(
      stdout.includes(`Trial: conversational\n  ${unit}/process.bpel:${BODY_LINE}: <wait> sets a timer`),
      stdout,
    );
  });

  it('reports on every unit as JSON, and exits with 1 if one is refused', async () => {
    const { code, stdout } = await runLockstep(['check', unsafeUnit(), scratchFolder(), writeUnit(), '--json']);
    assert.equal(code, 1);
    assert.deepEqual(
      JSON.parse(stdout).units.map(({ ok, processes, findings }) => [ok, processes[0]?.class, findings[0]?.code]),
      [
        [false, 'unsafe', 'unknown-extension'],
        [false, undefined, 'missing-descriptor'],
        [true, 'straight', undefined],
      ],
    );
  });

  it('fails on a warning only with --strict', async () => {
    const unit = writeUnit({ body: call('echo', '1', { attributes: 'vital="yes"' }) });
    const [lenient, strict] = await Promise.all([
      runLockstep(['check', unit]),
      runLockstep(['check', unit, '--strict']),
    ]);
    assert.deepEqual([lenient.code, strict.code], [0, 1]);
    assert.match(lenient.stdout, /process\.bpel:\d+: warning: <invoke> is marked vital/);
  });

  it('exits with 2 for a folder that does not exist', async () => {
    const { code, stderr } = await runLockstep(['check', join(scratchFolder(), 'none')]);
    assert.equal(code, 2);
    assert.match(stderr, /none is not a folder/);
  });
});

describe('lockstep transform', () => {
  it('writes the unit and its manifest, and replaces an earlier output', async () => {
    const unit = writeUnit();
    const before = contentsOf(unit);
    const out = join(scratchFolder(), 'new', 'out');
    assert.equal((await runLockstep(['transform', unit, '--out', out])).code, 0);
    writeFileSync(join(out, 'stale.bpel'), '');
    const { code, stdout } = await runLockstep(['transform', unit, '--out', out, '--json']);
    assert.equal(code, 0);
    assert.equal(JSON.parse(readFileSync(join(out, 'lockstep.json'))).version, JSON.parse(stdout).version);
    assert.deepEqual([existsSync(join(out, 'process.bpel')), existsSync(join(out, 'stale.bpel'))], [true, false]);
    assert.deepEqual(contentsOf(unit), before);
  });

  it('writes nothing for a unit that it refuses', async () => {
    const out = join(scratchFolder(), 'out');
    const { code, stdout } = await runLockstep(['transform', unsafeUnit(), '--out', out]);
    assert.deepEqual([code, existsSync(out)], [1, false]);
    assert.ok(stdout.includes('process.bpel:2: unsafe:'), stdout);
  });

  it("exits with 2 rather than write into the unit or over the user's files", async () => {
    const [unit, other] = [writeUnit(), writeUnit()];
    const before = [contentsOf(unit), contentsOf(other)];
    const link = join(scratchFolder(), 'link');
    symlinkSync(unit, link);
    const outs = [unit, join(link, 'out'), dirname(unit), other];
    const runs = await Promise.all(outs.map((out) => runLockstep(['transform', unit, '--out', out])));
    assert.deepEqual(
      runs.map(({ code }) => code),
      [2, 2, 2, 2],
    );
    assert.deepEqual([contentsOf(unit), contentsOf(other)], before);
  });
});
