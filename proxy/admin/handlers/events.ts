import { setTimeout as sleep } from 'node:timers/promises';
import { SEVERITIES } from '../../../coordinator/model.js';
import { asTyped } from '../../../coordinator/request-ids.js';
import type { StateView } from '../../../coordinator/state.js';
import { numberKey } from '../../../coordinator/tables.js';
import type { InputOf } from '../routes.js';
import type { Events } from '../views.js';
import type { Handlers } from './context.js';

const POLL_MS = 100;
/** A search holds up the sidecar while it runs. */
export const MAX_ROWS_SEARCHED = 5000;

/** Events have the same numbers on every replica, so a follower can change replicas and miss none. */
export const listEvents: Handlers['events'] = async ({ replica, signal }, query) => {
  const deadline = performance.now() + query.waitMs;
  const isNews = () => replica.state.group.nextEvent - 1 > (query.after ?? -1);
  while (!isNews() && !signal.aborted && performance.now() < deadline) await sleep(POLL_MS);
  return pageOf(replica.state, query);
};

function pageOf(state: StateView, { after, severity, limit }: InputOf<'events'>): Events {
  const range = after === undefined ? { reverse: true } : { after: numberKey(after) };
  const rows = state.tables.events.scan({ ...range, limit: severity === 'info' ? limit : MAX_ROWS_SEARCHED });
  const events = rows
    .map(({ value }) => ({ ...value, message: asTyped(value.message) }))
    .filter((event) => SEVERITIES.indexOf(event.severity) >= SEVERITIES.indexOf(severity))
    .slice(0, limit);
  const newest = state.group.nextEvent - 1;
  if (after === undefined) return { events: events.reverse(), last: newest };
  const lastRead = events.length === limit ? events.at(-1) : rows.at(-1)?.value;
  return { events, last: lastRead?.number ?? Math.max(after, newest) };
}
