import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { packageFile } from '../../../dist/common/assets.js';
import { PORTS_PER_GROUP } from '../../../dist/compose/up/limits.js';
import { freePorts } from '../../support/ports.js';

describe('the demonstration of npm start', () => {
  it('serves orders through the death of the leader, and exits when it has no terminal', async () => {
    const args = [packageFile('dist/examples/demo.js'), '--port', String(await freePorts(PORTS_PER_GROUP))];
    const { stdout } = await promisify(execFile)(process.execPath, args);
    assert.match(stdout, /Killing r\d, the leader[^]*order-5 \(saucer\) through r\d: accepted, receipt 9 for 24/);
    assert.equal(stdout.match(/order-1 \(teapot\) through r\d: accepted, receipt 2 for 24/g).length, 2);
    assert.match(stdout, /Inventory\.reserve 5, Payment\.charge 4\.\nCalls made twice: 0/);
  });
});
