import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { digestOf } from '../../dist/common/digest.js';
import { eventually } from '../support/eventually.js';
import { exampleUnit } from '../support/examples.js';
import { startOperator } from '../support/operator.js';
import { startPartner } from '../support/partner.js';
import { HUB } from '../support/site/network.js';
import { ZOOKEEPERS } from '../support/site/site.js';
import { Workload } from '../support/workload.js';
import { disasters } from './disasters.js';
import { faults } from './faults.js';
import { changeRelease, finishUpgrade } from './releases.js';

const TRY_TIMEOUT_MS = 2000;
const CLIENT_PAUSE_MS = 100;
const CALM_MS = 1000;
/** Conversations that are open from before the first fault until after the last. */
const LONG_BOOKINGS = 10;

/** Loads the site and injects one fault after another. Resolves with what was seen. */
export async function runChaos(site, options, say) {
  const workload = new Workload({ gateways: () => site.gateways(), tryTimeoutMs: TRY_TIMEOUT_MS });
  const partner = await startPartner({ host: HUB, respond: workload.respond });
  await Promise.all(['order', 'booking'].map((name) => site.deploy(exampleUnit(name, partner.url))));
  await declareIdempotent(site, workload, 'Hotel', 'release');
  const operator = startOperator({ admin: () => site.admin(), partner, workload });

  const longBookings = await Promise.all(Array.from({ length: LONG_BOOKINGS }, () => workload.book()));
  const startLoad = () => workload.keepGoing(options.clients, () => workload.mixed(), CLIENT_PAUSE_MS);
  let load = startLoad();
  /** For a fault that loses requests, about which the checker could say nothing. */
  const whileQuiet = async (fault) => {
    await load.stop();
    await fault();
    load = startLoad();
  };
  const injected = [];
  let failure;
  try {
    await injectFaults({ site, partner, workload, whileQuiet, injected }, options, say);
    await load.stop();
    await Promise.all(longBookings.map((booking) => workload.confirm(booking)));
    await eventually(async () => assert.equal((await site.admin().call('status', {})).openInstances, 0));
    const { replicas } = await site.admin().call('status', {});
    assert.deepEqual(
      replicas.filter(({ lostVotes }) => lostVotes > 0),
      [],
      'a replica lost a vote',
    );
    const { events } = await site.admin().call('events', { severity: 'critical', limit: 1000 });
    assert.deepEqual(
      events.filter(({ type }) => type.startsWith('state')),
      [],
      'states differed',
    );
  } catch (error) {
    failure = error;
  }
  await operator.stop();
  return {
    workload,
    injected,
    failure,
    doubts: operator.doubts.size,
    violations: workload.violations({ settled: !failure }),
  };
}

async function declareIdempotent(site, workload, partner, operation) {
  const { revision, settings } = await site.admin().call('settings', {});
  settings.partners[partner] = { operations: { [operation]: { policy: 'idempotent' } } };
  await site.admin().call('setSettings', { revision, settings });
  workload.idempotent.add(operation);
}

async function injectFaults({ site, partner, workload, whileQuiet, injected }, { seed, durationMs, only, mixed }, say) {
  const random = randomFrom(seed);
  const pick = (items) => items[Math.floor(random() * items.length)];
  const names = Object.keys(faults).filter((name) => name.includes(only));
  const endsAt = performance.now() + durationMs;
  // Drawn like cards, so that every kind comes before any comes twice.
  let deck = [];
  let isMixed = mixed;
  for (let serial = 1; isMixed || performance.now() < endsAt; serial++) {
    if (isMixed) {
      isMixed = performance.now() < endsAt - durationMs / 2;
      const name = isMixed ? 'change the release of a sidecar' : 'finish the upgrade';
      say(name);
      injected.push({ name, at: performance.now() });
      await (isMixed ? changeRelease(site, pick(site.numbers)) : finishUpgrade(site));
    }
    if (deck.length === 0) deck = names;
    // The first release cannot be recovered or restored.
    const name = pick(deck.filter((each) => !isMixed || !(each in disasters)));
    if (name === undefined) continue;
    deck = deck.filter((other) => other !== name);
    const leader = await site.leader();
    const replica = pick([leader, pick(site.numbers.filter((number) => number !== leader))]);
    const turn = { site, partner, serial, replica, zookeeper: pick(ZOOKEEPERS), holdMs: pick([500, 2000, 4000, 8000]) };
    say(`${name} (r${replica}${replica === leader ? ', the leader' : ''}; ${turn.zookeeper}; ${turn.holdMs} ms)`);
    injected.push({ name, at: performance.now() });
    await faults[name]({ ...turn, workload, whileQuiet });
    await site.untilLive();
    const answered = workload.answeredAt.length;
    await Promise.all([sleep(CALM_MS), eventually(() => workload.answeredAt.length > answered)]);
  }
}

function randomFrom(seed) {
  let draws = 0;
  return () => Number.parseInt(digestOf(`${seed} ${draws++}`).slice(0, 8), 16) / 2 ** 32;
}
