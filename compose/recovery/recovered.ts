/** What `lockstep recover` and `lockstep up --recover` share. */
import { randomUUID } from 'node:crypto';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { beginIncarnation, latestStateOf, type Outlook } from '../../coordinator/incarnation.js';
import type { Store } from '../../coordinator/ports.js';
import type { Keyring } from '../../coordinator/sealing/keyring.js';
import { unaccountedFor, type Standing } from '../../coordinator/standing.js';
import { DATABASE_FILE } from '../../coordinator/store/database.js';
import { openStore } from '../../coordinator/store/store.js';

const SHOWN_CALLS = 20;

export interface Recovered extends Outlook {
  /** The sidecar whose store it goes on from. */
  source: string;
  lostNothing: boolean;
  /** The members that may have known more. */
  unaccountedFor: string[];
}

export interface Recovering {
  source: Standing;
  standings: Standing[];
  members: string[];
  assumeLoss?: boolean | undefined;
  dryRun?: boolean | undefined;
}

export function hasStore(dataDir: string): boolean {
  return existsSync(join(dataDir, DATABASE_FILE));
}

export async function withStore<T>(
  dataDir: string,
  keys: Keyring | undefined,
  work: (store: Store) => T | Promise<T>,
): Promise<T> {
  const store = openStore(dataDir, { keys });
  try {
    return await work(store);
  } finally {
    store.close();
  }
}

export function recoverStore(store: Store, { source, standings, members, assumeLoss, dryRun }: Recovering): Recovered {
  const unknown = unaccountedFor(latestStateOf(store).group.members, source, standings);
  const lostNothing = unknown.length === 0 && !assumeLoss;
  const beginning = { cause: 'recover', id: randomUUID(), now: Date.now(), members, lostNothing, dryRun } as const;
  return { ...beginIncarnation(store, beginning), source: source.id, lostNothing, unaccountedFor: unknown };
}

export function describeRecovered(recovered: Recovered): string[] {
  const { incarnation, source, keptUpTo, members, openInstances, openRequests, callsInDoubt, unaccountedFor } =
    recovered;
  const until = new Date(keptUpTo.at).toISOString();
  const more = callsInDoubt.length > SHOWN_CALLS ? `, and ${callsInDoubt.length - SHOWN_CALLS} more` : '';
  const why = unaccountedFor.length > 0 ? `${unaccountedFor.join(', ')} may have known more. ` : '';
  return [
    `Incarnation ${incarnation.number} goes on from the store of ${source}, with the voters ${members.join(', ')}.`,
    `Kept: the log up to position ${keptUpTo.position} (${until}), ${openInstances} open instances and ${openRequests} open requests.`,
    ...(recovered.lostNothing
      ? ['Nothing that a client or a partner has seen is lost, so no partner is paused for this.']
      : [
          `${why}Whatever happened after ${until} is lost, acknowledged requests too.`,
          'All partners start paused ("lockstep partners resume"). The unsafe calls of the kept instances, later ones too, are held in doubt ("lockstep resolve", "lockstep release").',
        ]),
    ...(callsInDoubt.length > 0 ? [`In doubt: ${callsInDoubt.slice(0, SHOWN_CALLS).join(', ')}${more}.`] : []),
  ];
}
