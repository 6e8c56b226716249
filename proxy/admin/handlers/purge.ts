import { setImmediate as nextTurn } from 'node:timers/promises';
import { isPurged } from '../../../coordinator/fold/purge.js';
import { FIRST_STEP_ENTRIES } from '../../../coordinator/instances/past-rows.js';
import { storedFormsOf, storedIdOf } from '../../../coordinator/request-ids.js';
import { instancesCorrelatedBy, instanceThatTook } from '../../../coordinator/search/search.js';
import type { StateView } from '../../../coordinator/state.js';
import { numberKey } from '../../../coordinator/tables.js';
import { badRequest } from '../input.js';
import type { InputOf } from '../routes.js';
import { earlierResult, notFound, preview, refused, type Context, type Handlers } from './context.js';
import { requireCurrent } from './status.js';

const MAX_INSTANCES = 10_000;
/** What one change holds, so that its fold keeps no request waiting. */
const BATCH = { instances: 50, requests: 200 };
const PAGE_ROWS = 100;
const NAMED_OPEN = 10;

/** The log gets the numbers of instances, and not the value that they were found by. */
export const purge: Handlers['purge'] = async (context, { dryRun, ...choice }) => {
  const { replica, actor, changeId } = context;
  if (Object.values(choice).filter((each) => each !== undefined).length !== 1)
    throw badRequest('Give one of instance, request and correlation.');
  const earlier = dryRun ? undefined : earlierResult(context);
  if (earlier) return { ...earlier, instances: [], open: [] };
  requireCurrent(replica);
  if (choice.request !== undefined && storedFormsOf(choice.request).some((id) => isPurged(replica.state, id)))
    return { applied: false, summary: 'That request has been purged already', instances: [], open: [] };

  const { instances, open, requests, isPartial } = choose(replica.state, choice);
  requests.push(...(await untracedRequestsOf(context, instances)));
  // The last record stays in ZooKeeper longest, so those with requests' ids go first.
  const changes = [
    ...batchesOf(requests, BATCH.requests).map((batch) => ({ kind: 'purge' as const, instances: [], requests: batch })),
    ...batchesOf(instances, BATCH.instances).map((batch) => ({
      kind: 'purge' as const,
      instances: batch,
      requests: [],
    })),
  ];
  for (const change of changes) {
    preview(context, change);
    await nextTurn();
  }
  for (const change of dryRun ? [] : changes)
    await replica.change(change, actor, change === changes.at(-1) ? changeId : undefined);
  return { applied: !dryRun, summary: summaryOf(instances, open, isPartial), instances, open };
};

function choose(state: StateView, { instance, request: typed, correlation }: Omit<InputOf<'purge'>, 'dryRun'>) {
  const request = typed === undefined ? undefined : storedIdOf(state, typed);
  const one = request === undefined ? instance : instanceThatTook(state, request);
  const found =
    correlation === undefined ? [one ?? []].flat() : instancesCorrelatedBy(state, correlation, MAX_INSTANCES);
  const open = found.filter((number) => state.instances.has(number));
  const instances = found.filter((number) => state.tables.traces.get(numberKey(number)));
  // A request that no instance took has only its receipt.
  const requests =
    request !== undefined && instances.length === 0 && state.tables.receipts.get(request) ? [request] : [];
  if (instances.length === 0 && open.length > 0)
    throw refused(`${describeOpen(open)}. Only a finished one can be purged`);
  if (request !== undefined && state.requests.has(request)) throw refused('that request still waits for an instance');
  if (instances.length + requests.length === 0)
    throw notFound(
      'Nothing is kept of such an instance: there was none, or it has been purged, or retentionMs is over.',
    );
  return { instances, open, requests, isPartial: found.length === MAX_INSTANCES };
}

/** The trace of a long instance has dropped its older requests, whose receipts only a search finds. */
async function untracedRequestsOf({ replica, signal }: Context, instances: number[]): Promise<string[]> {
  const long = new Set(
    instances.filter((number) => {
      const { omitted, trail } = replica.state.tables.traces.get(numberKey(number)) ?? {};
      return omitted !== undefined || (trail?.keptFrom ?? 0) > FIRST_STEP_ENTRIES;
    }),
  );
  const ids: string[] = [];
  for (let after: string | undefined; long.size > 0; await nextTurn()) {
    signal.throwIfAborted();
    const page = replica.state.tables.receipts.scan({ after, limit: PAGE_ROWS });
    for (const { value } of page) if (value.instance !== undefined && long.has(value.instance)) ids.push(value.id);
    if (page.length < PAGE_ROWS) break;
    after = page.at(-1)?.key;
  }
  return ids;
}

function batchesOf<Item>(items: Item[], size: number): Item[][] {
  return Array.from({ length: Math.ceil(items.length / size) }, (_, n) => items.slice(n * size, (n + 1) * size));
}

function describeOpen(open: number[]): string {
  const named = open.slice(0, NAMED_OPEN).join(', ') + (open.length > NAMED_OPEN ? ' and more' : '');
  return open.length > 1 ? `instances ${named} are still open` : `instance ${named} is still open`;
}

function summaryOf(instances: number[], open: number[], isPartial: boolean): string {
  const [first] = instances;
  const what =
    first === undefined ? 'the request' : instances.length > 1 ? `${instances.length} instances` : `instance ${first}`;
  const stays = open.length > 0 ? `, but ${describeOpen(open)}` : '';
  return `All that is kept of ${what} is purged${stays}${isPartial ? '. There may be more: purge again' : ''}`;
}
