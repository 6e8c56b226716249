/** How an instance ended, and the event by which operators hear of a fault. */
import { LOCKSTEP_NAMESPACE } from '../../common/namespace.js';
import type { EndingFault } from '../messages.js';
import type { Ended, Instance } from '../model.js';
import type { State } from '../state.js';

const ABORTED = `{${LOCKSTEP_NAMESPACE}}aborted`;

/** One fault of one process gets this many events in a row, and then one an interval. The metrics count them all. */
const EVENTS = { burst: 1000, intervalMs: 60_000 };
const MAX_TALLIES = 100;

export type Ending = Omit<Ended, 'at'>;

/**
 * An instance that has learnt of its cancellation ends as `cancelled`, whether or not it caught the fault. Only another
 * fault, such as one of its compensation, still makes it `faulted`.
 */
export function endingOf({ cancelled, inbox }: Instance, { how, fault }: Ending): Ending {
  const hasLearnt = cancelled !== undefined && (inbox.first?.order ?? Infinity) > cancelled.order;
  if (hasLearnt && how !== 'discarded' && (fault?.name ?? ABORTED) === ABORTED) return { how: 'cancelled' };
  return fault ? { how, fault } : { how };
}

/** Such as `the fault {urn:loans}noFunds in PayOut (loan.bpel, line 52)`. */
export function describeFault(fault: EndingFault | undefined): string {
  const places = fault?.places.map(({ activity, file, line }) => `${activity} (${file}, line ${line})`) ?? [];
  const name = fault?.name === undefined ? 'a fault' : `the fault ${fault.name}`;
  return places.length > 0 ? `${name} in ${places.join(' or ')}` : name;
}

export function reportFault(state: State, { number, process, ended }: Instance): void {
  const { group } = state;
  const kind = `${process} ${ended?.fault?.name ?? ''}`;
  const tallies = group.faultEvents?.filter(({ paidUntil }) => paidUntil > group.clock) ?? [];
  const tally = tallies.find((each) => each.kind === kind) ?? { kind, paidUntil: group.clock, unreported: 0 };
  group.faultEvents = [...tallies.filter((each) => each !== tally).slice(1 - MAX_TALLIES), tally];
  if (tally.paidUntil - group.clock > (EVENTS.burst - 1) * EVENTS.intervalMs) {
    tally.unreported += 1;
    return;
  }
  const others = tally.unreported > 0 ? ` So did ${tally.unreported} more since the last such event.` : '';
  const message = `Instance ${number} of ${process} ended with ${describeFault(ended?.fault)}.${others}`;
  tally.paidUntil += EVENTS.intervalMs;
  tally.unreported = 0;
  state.report({ severity: 'error', type: 'instanceFaulted', instance: number, message });
}
