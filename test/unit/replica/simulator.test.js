import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { PLANTED_BUGS } from '../../simulator/planted-bugs.js';
import { simulate } from '../../simulator/simulate.js';
import { traceLine } from '../../simulator/trace.js';

const MAIN = fileURLToPath(new URL('../../simulator/main.js', import.meta.url));
const run = (...parameters) => spawnSync(process.execPath, [MAIN, ...parameters], { encoding: 'utf8' });

describe('the simulator', () => {
  it('finds no broken guarantee in 300 seeds', () => {
    const { status, stdout, stderr } = run('--seeds', '300');
    assert.equal(status, 0, stdout + stderr);
    assert.match(stdout, /300 of 300 seeds passed/);
  });

  it('replays a seed exactly', async () => {
    const traceOf = async (seed) => {
      const lines = [];
      await simulate(seed, { trace: (...parts) => lines.push(traceLine(...parts)) });
      return lines;
    };
    for (const seed of [1, 2, 3, 4, 5]) assert.deepEqual(await traceOf(seed), await traceOf(seed));
    assert.notDeepEqual(await traceOf(1), await traceOf(2));
  });

  for (const [name, { breaks }] of Object.entries(PLANTED_BUGS)) {
    it(`catches the planted bug ${name}`, () => {
      const { stdout, stderr } = run('--plant', name, '--seeds', '3000');
      assert.match(stdout, new RegExp(`failed: the guarantee "${breaks}" is broken`), stdout + stderr);
    });
  }
});
