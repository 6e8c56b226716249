/** How the commands speak of a backup. */
import type { BackupContents } from '../coordinator/backup/read.js';
import { printable, shortVersion, table, time } from './output.js';

const PROGRESS_EVERY_MS = 2000;

function megabytes(bytes: number): string {
  return `${(bytes / 1e6).toFixed(1)} MB`;
}

/** Says on standard error how far the work has come: when it begins, and then every few seconds. */
export function showProgress(doing: string, signal?: AbortSignal): (soFar: BackupContents) => void {
  let shownAt: number | undefined;
  return ({ group, member, openInstances, rows, blobsRead, blobs, bytes, isUnopened }) => {
    signal?.throwIfAborted();
    if (shownAt === undefined) {
      console.error(printable(`${doing} the group ${group} as ${member} has it, with ${openInstances} open instances`));
    } else if (performance.now() - shownAt >= PROGRESS_EVERY_MS) {
      console.error(
        `  ${megabytes(bytes)} so far: ${isUnopened ? '' : `${rows} rows, `}${blobsRead} of ${blobs} large payloads`,
      );
    } else return;
    shownAt = performance.now();
  };
}

/** Leaves out what only serves progress and restores. */
export function reportOf(file: string, contents: BackupContents) {
  return {
    file,
    ...contents,
    blobsRead: undefined,
    ...(contents.isUnopened && { rows: undefined, receipts: undefined, isUnopened: undefined }),
    stubRules: undefined,
    stubPartners: contents.stubRules !== undefined,
  };
}

export function describeBackup(backup: ReturnType<typeof reportOf>): string {
  const units = backup.units.map(({ unit, version, state, openInstances }) => [
    unit,
    shortVersion(version),
    state,
    openInstances,
  ]);
  return [
    `${backup.file} is a whole backup of the group ${backup.group}, of ${megabytes(backup.bytes)}.`,
    `Taken at ${time(backup.takenAt)} from ${backup.member} (release ${backup.release}), at level ${backup.level} and log position ${backup.position}.`,
    backup.confirmed
      ? 'A majority of the voters had the same state.'
      : 'Its state could not be compared with that of a majority: too few voters sent digests.',
    backup.key ? `It is encrypted with the group key ${backup.key}.` : 'It is not encrypted.',
    ...(backup.stubPartners ? ['The group simulated its partners.'] : []),
    '',
    table(['UNIT', 'VERSION', 'STATE', 'OPEN INSTANCES'], units),
    '',
    `Open instances: ${backup.openInstances}, with ${backup.timers} timers and ${backup.openCalls} open calls`,
    `Unanswered requests: ${backup.openRequests}`,
    ...(backup.receipts === undefined ? [] : [`Receipts of answered requests: ${backup.receipts}`]),
    `Large payloads: ${backup.blobs}, of ${megabytes(backup.blobBytes)}`,
  ].join('\n');
}
