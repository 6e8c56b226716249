/** How much each sidecar knows of a log that is gone, and whether together they know all that anyone acted on. */
import type { Bookmark } from './bookmark.js';
import type { Group } from './model.js';
import type { Store } from './ports.js';
import { storedGroupOf } from './state.js';

export interface Standing {
  id: string;
  /** The number of its incarnation. */
  incarnation: number;
  /** How far its checkpoint and its journal reach. */
  position: number;
  /** It is certain that it never folded a later record. */
  isWhole: boolean;
}

/** Reads one row only. */
export function storedBookmarkOf(store: Store): Bookmark {
  const { incarnation, lastRecord } = storedGroupOf(store) ?? {};
  return { position: store.position(), incarnation, lastRecord };
}

export function standingOf(id: string, store: Store): Standing {
  const { position, incarnation } = storedBookmarkOf(store);
  const { records, isWhole } = store.journal.read(position);
  return { id, incarnation: incarnation?.number ?? 1, position: position + records.length, isWhole };
}

/** Sorts the most advanced first. */
export function byAdvance(a: Standing, b: Standing): number {
  return b.incarnation - a.incarnation || b.position - a.position;
}

/**
 * The members that may have acted on a record which `source` lacks. A replica acknowledges a request, or sends a call,
 * only after it has folded the record. So with none of them, nothing was lost that a client or a partner could know of.
 */
export function unaccountedFor(members: Group['members'], source: Standing, standings: Standing[]): string[] {
  const isAccountedFor = (id: string) =>
    standings.some(
      (each) =>
        each.id === id && each.isWhole && each.incarnation === source.incarnation && each.position <= source.position,
    );
  return members.filter(({ id, role }) => role !== 'standby' && !isAccountedFor(id)).map(({ id }) => id);
}
