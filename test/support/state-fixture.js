// What the state folders in test/fixtures/state hold. Run this file to add the one of the present version.
import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { packageFile } from '../../dist/common/assets.js';
import { startCluster } from './cluster.js';
import { book, order } from './examples.js';
import { startPartner } from './partner.js';
import { callService } from './soap-client.js';

const SIXTY_YEARS_SECONDS = 60 * 365 * 86_400;

export const STATE_FIXTURES = packageFile('test/fixtures/state');
export const answeredOrder = order('order-1');
export const openBooking = book('booking-1', SIXTY_YEARS_SECONDS);

export function partnersAt({ url }) {
  const names = ['Inventory', 'Payment', 'Hotel', 'Billing'];
  return Object.fromEntries(names.map((name) => [name, { endpoints: [{ address: url }] }]));
}

async function makeFixture() {
  const partner = await startPartner();
  const cluster = await startCluster({
    units: ['order', 'booking'].map((name) => packageFile(`examples/${name}`)),
    replicas: 1,
    settings: { retentionMs: SIXTY_YEARS_SECONDS * 1000, partners: partnersAt(partner) },
  });
  await callService(cluster.url('Order'), answeredOrder, { id: 'order-1' });
  await callService(cluster.url('Booking'), openBooking);
  await Promise.all([cluster.stop(), partner.stop()]);

  const { version } = JSON.parse(readFileSync(packageFile('package.json'), 'utf8'));
  mkdirSync(STATE_FIXTURES, { recursive: true });
  const kept = ['group.json', 'r1/data', 'zookeeper1/data'];
  execFileSync('tar', [
    '--exclude=ballast',
    '-czf',
    `${STATE_FIXTURES}/${version}.tar.gz`,
    '-C',
    cluster.state,
    ...kept,
  ]);
}

if (process.argv[1] === fileURLToPath(import.meta.url)) await makeFixture();
