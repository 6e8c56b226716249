import assert from 'node:assert/strict';
import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { eventually } from '../../support/eventually.js';
import { runLockstep, spawnLockstep } from '../../support/lockstep.js';
import { scratchFolder } from '../../support/scratch.js';

/** Notes each run, leaves a file in the output folder, and then does as the files beside it say. */
const FAKE_MAVEN = `#!/bin/sh
here=$(dirname "$0")
for last; do :; done
touch "\${last#-DoutputDirectory=}/library.jar"
echo run >>"$here/runs"
while [ -e "$here/stall" ]; do sleep 0.05; done
if [ -e "$here/fail" ]; then echo '[ERROR] Could not transfer artifact'; exit 1; fi
echo '[INFO] Downloaded from central: https://repository.example/library.jar (12 kB at 1 MB/s)'
`;

describe('the cache of ODE and ZooKeeper', () => {
  let tools, cache, env;

  beforeEach(() => {
    [tools, cache] = [scratchFolder('tools'), scratchFolder('cache')];
    writeFileSync(join(tools, 'mvn'), FAKE_MAVEN, { mode: 0o755 });
    writeFileSync(join(tools, 'java'), '#!/bin/sh\n', { mode: 0o755 });
    env = { PATH: `${tools}:${process.env.PATH}`, JAVA_HOME: '', LOCKSTEP_CACHE: cache };
  });

  const entries = () => readdirSync(cache).map((name) => name.split('-')[0]);
  const mavenRuns = () => readFileSync(join(tools, 'runs'), 'utf8').trim().split('\n').length;

  async function stalledFetch() {
    writeFileSync(join(tools, 'stall'), '');
    const fetching = spawnLockstep(['engine', 'fetch'], { env });
    await eventually(() => existsSync(join(tools, 'runs')));
    return fetching;
  }

  it('is filled once by two processes at the same time, with progress', async () => {
    const first = await stalledFetch();
    const second = spawnLockstep(['engine', 'fetch'], { env });
    await eventually(() => second.stderr.includes('Waiting for another Lockstep'));
    rmSync(join(tools, 'stall'));
    assert.deepEqual(await Promise.all([first.ended, second.ended]), [0, 0]);
    assert.match(first.stderr, /library\.jar \(12 kB\)/);
    assert.equal(mavenRuns(), 2, 'one run for ODE and one for ZooKeeper');
  });

  it('takes nothing from a process that was killed halfway', async () => {
    const killed = await stalledFetch();
    killed.child.kill('SIGKILL');
    await killed.ended;
    rmSync(join(tools, 'stall'));
    assert.equal((await runLockstep(['engine', 'fetch'], { env })).code, 0);
    assert.equal(mavenRuns(), 3);
    assert.deepEqual(entries(), ['host', 'lock', 'ode', 'zookeeper']);
  });

  it("keeps nothing of a fetch that failed, and shows Maven's reason", async () => {
    writeFileSync(join(tools, 'fail'), '');
    const { code, stderr } = await runLockstep(['engine', 'fetch'], { env });
    assert.equal(code, 1);
    assert.match(stderr, /mvn failed:\n\[ERROR\] Could not transfer artifact/);
    assert.deepEqual(entries(), ['lock']);
  });
});
