/** `npm start`: replicates the order example, sends it orders, and kills a replica on the way. */
import { mkdtempSync, rmSync } from 'node:fs';
import type { AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { messageOf } from '../common/errors.js';
import { packageFile } from '../common/assets.js';
import { isFree } from '../compose/ports.js';
import type { Cluster } from '../compose/up/launch.js';
import { DEFAULTS, PORTS_PER_GROUP } from '../compose/up/limits.js';
import { up } from '../compose/up/up.js';
import { closeServer } from '../proxy/listen.js';
import { servePartners } from './partners.js';
import { Tour } from './tour.js';

const PORT_RANGES_TRIED = 20;

async function freePortRange(): Promise<number> {
  for (let range = 0; range < PORT_RANGES_TRIED; range++) {
    const first = DEFAULTS.port + range * 1000;
    const free = await Promise.all(Array.from({ length: PORTS_PER_GROUP }, (_, offset) => isFree(first + offset)));
    if (free.every(Boolean)) return first;
  }
  throw new Error('No range of ports is free. Choose one: npm start -- --port PORT');
}

async function main(): Promise<void> {
  const { values } = parseArgs({ options: { port: { type: 'string' } } });
  const port = values.port === undefined ? await freePortRange() : Number(values.port);
  const state = mkdtempSync(join(tmpdir(), 'lockstep-demo-'));
  const stop = new AbortController();
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => stop.abort());

  const tour = new Tour(state, stop.signal);
  const partners = await servePartners(0, (call) => tour.countCall(call));
  const partnerUrl = `http://127.0.0.1:${(partners.address() as AddressInfo).port}`;
  const boundTo = (path: string) => ({ endpoints: [{ address: `${partnerUrl}/${path}` }] });

  let toured: Promise<void> | undefined;
  const takeTour = async (cluster: Cluster) => {
    try {
      await tour.take(cluster);
      if (process.stdout.isTTY) return console.log('\nThe group stays up until you press Ctrl-C.');
      console.log('\nOn a terminal the group would stay up now.');
    } catch (error) {
      if (!stop.signal.aborted) fail(error);
    }
    stop.abort();
  };
  try {
    await up({
      units: [packageFile('examples/order')],
      state,
      port,
      settings: { partners: { Inventory: boundTo('inventory'), Payment: boundTo('payment') } },
      restartAfterMs: DEFAULTS.restartAfterMs,
      signal: stop.signal,
      say: (line) => console.log(`[lockstep] ${line}`),
      published: (cluster) => void (toured ??= takeTour(cluster)),
    });
  } finally {
    await closeServer(partners);
  }
  // After a failure the logs are worth keeping.
  if (!process.exitCode) rmSync(state, { recursive: true, force: true });
}

function fail(error: unknown): void {
  console.error(`The demonstration failed: ${messageOf(error)}`);
  process.exitCode = 1;
}

await main().catch(fail);
