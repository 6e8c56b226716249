import { LockstepError } from '../common/errors.js';
import type { AdminClient } from '../proxy/admin/client.js';
import type { CallView } from '../proxy/admin/views.js';
import { wrongCall } from './exit.js';

/**
 * Takes `INSTANCE/CALL`, or the instance alone when just one of its calls waits for an operator. It finds the call in
 * a list where it can, since a look at its payload needs a role and is recorded.
 */
export async function findCall(client: AdminClient, id: string): Promise<CallView> {
  const [, number, call] = /^(\d+)(?:\/(.+))?$/s.exec(id) ?? [];
  if (number === undefined) throw wrongCall(`"${id}" is not the id of a call. "lockstep calls" lists them.`);
  const instance = Number(number);
  if (call === undefined) return onlyStuckCall(client, instance);
  const { calls, total } = await client.call('calls', { instance, show: 'open', limit: 1000 });
  const listed = calls.find((each) => each.call === call);
  if (listed) return listed;
  if (total > calls.length) return client.call('call', { instance, call });
  throw new LockstepError('not-found', `The call ${instance}/${call} has been settled, or never existed.`);
}

async function onlyStuckCall(client: AdminClient, instance: number): Promise<CallView> {
  const { calls } = await client.call('calls', { instance });
  const [first] = calls;
  if (!first) throw new LockstepError('not-found', `Instance ${instance} has no call that is in doubt or held.`);
  if (calls.length > 1) throw wrongCall(`Say which call: ${calls.map(({ id }) => id).join(', ')}.`);
  return first;
}
