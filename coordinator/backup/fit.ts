/** Whether a backup can run where it is to be restored, and what its operator should know. */
import { LockstepError } from '../../common/errors.js';
import type { BackupHeader } from './sections.js';

/** `service` is absent for a group that runs units. `remedy` says how to give the group the backup's kind. */
export function requireSameKind(
  { service: held }: BackupHeader,
  service: BackupHeader['service'],
  remedy: string,
): void {
  if (held === service) return;
  const name = (mode: typeof held) => (mode ? `a ${mode} service` : 'BPEL units');
  throw new LockstepError(
    'other-kind',
    `The backup holds ${name(held)}, and this group would run ${name(service)}. ${remedy}`,
  );
}

/** Partners keep the callback addresses that they were given, and a replay must give them out unchanged. */
export function callbackWarning(
  { gateways, openInstances, service }: BackupHeader,
  newGateways: string[],
): string | undefined {
  const moved = gateways.filter((gateway) => !newGateways.includes(gateway));
  if (openInstances === 0 || service || moved.length === 0) return undefined;
  return `Open instances may have told partners to call back at ${moved.join(', ')}. Forward those addresses to the restored group.`;
}
