import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { fairShareMs } from '../../../dist/proxy/input/ode/crowding.js';
import { Health } from '../../../dist/proxy/input/ode/health.js';
import { eventually } from '../../support/eventually.js';

describe('an engine that leaves its health check unanswered', () => {
  let server, health, news, held;

  beforeEach(async () => {
    [news, held] = [[], []];
    server = createServer((_request, response) => (news.length === 0 ? response.end() : held.push(response)));
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const config = { url: `http://127.0.0.1:${server.address().port}/ode/processes`, hangTimeoutMs: 1000 };
    health = new Health(config, async () => true, { up: () => news.push('up'), down: (cause) => news.push(cause) });
    await eventually(() => news.length > 0);
  });

  afterEach(async () => {
    await health.close();
    server.close().closeAllConnections();
  });

  /** What the watcher has heard when the answer comes only after so many sweeps. */
  async function newsAfter(sweeps, sweep) {
    const checked = health.check();
    await eventually(() => held.length > 0);
    for (let count = 0; count < sweeps; count += 1) sweep();
    held[0].end();
    await checked;
    return news;
  }

  it('is hung after its timeout on a quiet machine', async () => {
    assert.deepEqual(await newsAfter(11, () => health.sweep(fairShareMs(100, 0.5))), ['up', 'hung']);
  });

  it('is given longer on a crowded one', async () => {
    assert.deepEqual(await newsAfter(70, () => health.sweep(fairShareMs(100, 8))), ['up']);
  });

  it('is hung in the end, however crowded the machine', async () => {
    assert.deepEqual(await newsAfter(161, () => health.sweep(fairShareMs(100, 1000))), ['up', 'hung']);
  });

  it('is not hung while it sends other messages', async () => {
    const sweep = () => {
      health.heard();
      health.sweep(100);
      health.sweep(100);
    };
    assert.deepEqual(await newsAfter(100, sweep), ['up']);
  });
});
