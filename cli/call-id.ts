import { LockstepError } from '../common/errors.js';
import type { AdminClient } from '../proxy/admin/client.js';
import type { CallDetail } from '../proxy/admin/views.js';
import { wrongCall } from './exit.js';

/** Takes `INSTANCE/CALL`, or the instance alone when just one of its calls waits for an operator. */
export async function findCall(client: AdminClient, id: string): Promise<CallDetail> {
  const [, number, call] = /^(\d+)(?:\/(.+))?$/s.exec(id) ?? [];
  if (number === undefined) throw wrongCall(`"${id}" is not the id of a call. "lockstep calls" lists them.`);
  const instance = Number(number);
  return client.call('call', { instance, call: call ?? (await onlyStuckCall(client, instance)) });
}

async function onlyStuckCall(client: AdminClient, instance: number): Promise<string> {
  const { calls } = await client.call('calls', { instance });
  const [first] = calls;
  if (!first) throw new LockstepError('not-found', `Instance ${instance} has no call that is in doubt or held.`);
  if (calls.length > 1) throw wrongCall(`Say which call: ${calls.map(({ id }) => id).join(', ')}.`);
  return first.call;
}
