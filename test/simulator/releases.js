/** Sidecars of the first release beside those of this one, and the operator's way from the one to the other. */
import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { LockstepError } from '../../dist/common/errors.js';
import { FIRST_LEVEL, FIRST_RELEASE, LATEST_LEVEL } from '../../dist/common/levels.js';
import { THIS_RELEASE } from '../../dist/common/release.js';
import { peerCodec } from '../../dist/replica/peers/messages.js';
import { Replica } from '../../dist/replica/replica.js';

const isNewer = (bytes) => bytes !== undefined && bytes[0] > FIRST_LEVEL;

/** This release's code, which says that it is the first and, like that one, gives up at any newer format. */
function imitateFirstRelease(options) {
  const { log, store, network } = options;
  const readable = (bytes) => {
    if (isNewer(bytes)) options.onFatal(new LockstepError('newer-format', 'It met a newer format.'));
    return !isNewer(bytes);
  };
  const follow = log.follow.bind(log);
  log.follow = (reader) =>
    follow({
      next: () => reader.next(),
      bookmark: () => reader.bookmark(),
      record: (position, record) => readable(record) && reader.record(position, record),
      atEnd: () => reader.atEnd(),
      truncated: (firstPosition) => reader.truncated(firstPosition),
    });
  const listen = network.listen.bind(network);
  network.listen = (listener) =>
    listen({
      ...listener,
      message: (from, bytes) =>
        isNewer(bytes) || isNewer(peerCodec.decode(bytes).record) || listener.message(from, bytes),
    });
  const get = store.get.bind(store);
  store.get = (table, key) => {
    const value = get(table, key);
    if (isNewer(value)) throw new LockstepError('newer-format', 'It met a newer format.');
    return value;
  };
  return new Replica({ ...options, release: FIRST_RELEASE });
}

/** Each makes a replica from its options. */
export const RELEASES = {
  first: imitateFirstRelease,
  latest: (options) => new Replica({ ...options, release: THIS_RELEASE }),
};

/** Runs the first release's own code from now on, from a checkout that has been built. */
export async function useFirstReleaseIn(folder) {
  const load = (path) => import(pathToFileURL(join(resolve(folder), 'dist', path)));
  assert.ok(existsSync(join(folder, 'dist/proxy/replica/replica.js')), `${folder} holds no build of release 0.1.0`);
  const [released, errors] = await Promise.all([load('proxy/replica/replica.js'), load('common/errors.js')]);
  // The fakes and the two releases throw at each other.
  for (const each of [LockstepError, errors.LockstepError]) {
    Object.defineProperty(each, Symbol.hasInstance, { value: (error) => error?.name === 'LockstepError' });
  }
  RELEASES.first = (options) => new released.Replica(options);
}

/** A sidecar of the first release may stop for a newer format, but only once the log holds one. */
export function isTooOld(world, release, error) {
  return release === 'first' && error.code === 'newer-format' && world.ensemble.records.some(isNewer);
}

export const UPGRADE = { kind: 'upgrade', level: LATEST_LEVEL };

async function restartAs(release, machine) {
  machine.release = release;
  if (machine.isRunning && machine.downMs < Infinity && !machine.isRetired) await machine.stop({ downMs: 100 });
}

/** In any order and at any moment, as no runbook would have it. */
export const RELEASE_CHANGES = {
  goForward: (world, operator, machine) => restartAs('latest', machine),
  goBack: (world, operator, machine) => restartAs('first', machine),
  upgrade: (world, operator) => operator.change(UPGRADE),
  async upgradeAll(world, operator) {
    await Promise.all(world.machines.map((machine) => restartAs('latest', machine)));
    for (let tries = 0; tries < 10 && !(await operator.change(UPGRADE)); tries++) await world.sleep(200);
  },
};

/** Whatever has been done so far, the group must be able to reach the latest level. */
export async function finishUpgrade(world, operator) {
  world.release = 'latest';
  while (world.state?.group.level !== LATEST_LEVEL) {
    for (const machine of world.machines) if (machine.runs !== 'latest') await restartAs('latest', machine);
    await operator.change(UPGRADE);
    await world.sleep(200);
  }
  await Promise.all(world.machines.filter(({ runs }) => runs !== 'latest').map((each) => restartAs('latest', each)));
}

/** The level rises with the first record of a newer format, so an older sidecar never stops for less. */
export function assertFormatFits(record, state) {
  assert.ok(record[0] <= state.level, `a record of format ${record[0]} is in the log at level ${state.level}`);
}
