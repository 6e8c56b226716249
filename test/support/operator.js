import { setTimeout as sleep } from 'node:timers/promises';
import { LockstepError } from '../../dist/common/errors.js';

const POLL_MS = 300;

/**
 * Does for a `Workload` what an operator would: asks the partner what became of each call in doubt, and then supplies
 * the reply or has the call sent again. `admin()` gives an `AdminClient`. `doubts` names the calls that were in doubt.
 */
export function startOperator({ admin, partner, workload }) {
  const doubts = new Set();
  const permitted = new Set();
  let working = true;

  async function settle({ id, instance, call, revision, request, operation, state }) {
    const name = `${request}/${operation}`;
    if (state === 'doubt') doubts.add(name);
    const seen = partner.calls.findLast(
      ({ name, fields }) => name === operation && (fields.orderId ?? fields.bookingId) === request,
    );
    // A paused leader may yet send what the partner has not seen, so this retry may make the call a second time.
    if (!seen && state === 'doubt' && !permitted.has(`${id} ${revision}`)) {
      permitted.add(`${id} ${revision}`);
      workload.events.push({ kind: 'retried', call: name });
    }
    const resolution = seen ? { kind: 'reply', xml: seen.answer.body } : { kind: 'retry' };
    await admin().call('resolveCall', { instance, call, revision, resolution });
  }

  const done = (async () => {
    while (working) {
      try {
        for (const call of (await admin().call('calls', {})).calls) await settle(call);
      } catch (error) {
        // The group may be out of reach, or the call may have settled by itself.
        if (!(error instanceof LockstepError)) throw error;
      }
      await sleep(POLL_MS);
    }
  })();

  return {
    doubts,
    stop() {
      working = false;
      return done;
    },
  };
}
