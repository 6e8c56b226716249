import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { packageFile } from '../../../dist/common/assets.js';
import { startCluster } from '../../support/cluster.js';
import { order } from '../../support/examples.js';
import { scratchFolder } from '../../support/scratch.js';
import { callService } from '../../support/soap-client.js';

const manifest = JSON.parse(readFileSync(packageFile('package.json'), 'utf8'));

// Its dependencies are linked, not installed, since an install may have to compile SQLite.
describe('the package from npm pack, with only its declared dependencies', () => {
  let project, installed, files, cluster;
  const run = (program, ...args) => execFileSync(program, args, { cwd: project, encoding: 'utf8' });

  before(() => {
    project = scratchFolder('project');
    installed = join(project, 'node_modules', manifest.name);
    mkdirSync(installed, { recursive: true });
    run('npm', 'pack', '--silent', '--ignore-scripts', packageFile('.'));
    const tarball = `${manifest.name}-${manifest.version}.tgz`;
    files = run('tar', '-tzf', tarball).trim().split('\n');
    run('tar', '-xzf', tarball, '--strip-components=1', '-C', installed);
    for (const name of Object.keys(manifest.dependencies)) {
      const link = join(project, 'node_modules', name);
      mkdirSync(dirname(link), { recursive: true });
      symlinkSync(packageFile(`node_modules/${name}`), link);
    }
  });
  after(() => cluster?.stop());

  it('holds its licence and types, and no tests, benchmarks or sources', () => {
    assert.ok(files.includes('package/LICENSE'));
    assert.ok(files.includes(join('package', manifest.exports['.'].types)));
    assert.deepEqual(
      files.filter((file) => /^package\/(dist\/)?(test|bench)\/|(?<!\.d)\.ts$/.test(file)),
      [],
    );
  });

  it('tells its version, and exports the transformer', () => {
    assert.equal(run(process.execPath, join(installed, manifest.bin.lockstep), '--version').trim(), manifest.version);
    const program = `import { transformUnit } from '${manifest.name}';
      console.log(transformUnit(process.argv[1]).bundle.manifest.processes[0].class);`;
    const said = run(process.execPath, '--input-type=module', '--eval', program, join(installed, 'examples/booking'));
    assert.equal(said.trim(), 'racing');
  });

  it('runs a unit, and serves its console', async () => {
    const units = [join(installed, 'examples/order')];
    const program = join(installed, manifest.bin.lockstep);
    cluster = await startCluster({ program, units, replicas: 1, args: ['--stub-partners'] });
    assert.equal((await callService(cluster.url('Order'), order('packed-1'))).fields.status, 'accepted');
    for (const path of ['/', '/console/main.js', '/console/style.css']) {
      assert.equal((await fetch(cluster.replica().admin + path)).status, 200, path);
    }
  });
});
