import assert from 'node:assert/strict';
import { canIsolate, runIsolatedTests } from '../../support/site/network.js';

describe('the commands that the examples show', () => {
  it('run on their default ports', async function () {
    if (!canIsolate()) this.skip();
    assert.equal(await runIsolatedTests('walk-through'), 0);
  });
});
