import type { Entry } from '../../coordinator/entries.js';
import type { Store } from '../../coordinator/ports.js';
import type { View } from '../view.js';

/** In an idle group, rows outlast their expiry by about this. */
const IDLE_MS = 5000;

/** Moves the log's time on and does nothing else, at every level: no instance has the number 0. */
export const PASSING_OF_TIME: Entry = { kind: 'timer', instance: 0 };

/** Rows expire by the log's time, which stands still while nothing is logged. Says whether some wait for it to move. */
export function isExpiryOverdue(view: View, store: Store): boolean {
  const [now, { clock }] = [view.logTime(), view.state.group];
  return now - clock >= IDLE_MS && (store.nextExpiry(clock) ?? Infinity) < now;
}
