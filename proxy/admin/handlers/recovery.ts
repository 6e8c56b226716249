import { badRequest } from '../input.js';
import type { Status } from '../views.js';
import { earlierResult, perform, type AdminReplica, type Handlers } from './context.js';

export function recoveryStatusOf(
  replica: AdminReplica,
): Pick<Status, 'incarnation' | 'restoredInstances' | 'logProblem'> {
  const { group, instances } = replica.state;
  const restoredInstances = group.incarnation?.lost ? instances.restored.size : 0;
  return { incarnation: group.incarnation?.number ?? 1, restoredInstances, logProblem: replica.logProblem };
}

export const release: Handlers['release'] = (context, { instance, partner, all, dryRun }) => {
  if ([instance, partner, all].filter((each) => each !== undefined).length !== 1)
    throw badRequest('Give one of instance, partner and all.');
  if (context.replica.state.group.incarnation?.lost)
    return perform(context, { kind: 'release', instance, partner }, dryRun);
  return earlierResult(context) ?? { applied: false, summary: 'No call is held back because of a restore' };
};
