/** When a step may end while threads are still ready. These shape outputs, so they belong to the unit's format. */
import type { Receiver } from '../../../common/sites.js';
import type { RunSetup } from './run.js';

export const EFFECTS_PER_STEP = 32;

/**
 * A thread that waits for its turn does not say which requests it expects. Such a request then waits in the log, unless its
 * operation can also start an instance.
 */
export function mayEndEarly({ manifest, sites: { sites, receivers } }: RunSetup): boolean {
  if (manifest.format < 2) return false;
  const starting = receivers.filter(({ starts }) => starts);
  const canStart = (receiver?: Receiver) =>
    starting.some(({ service, operation }) => service === receiver?.service && operation === receiver.operation);
  const listens = sites.filter(
    (site) => site.kind === 'listen' && site.receivers.some((each) => canStart(receivers[each])),
  );
  return listens.length <= 1;
}
