import { LockstepError } from '../../../common/errors.js';
import type { AttemptResult, Sending } from '../../../replica/ports/partners.js';
import type { Interruption } from '../../http/exchange.js';
import type { PartnerResponse } from '../../http/partner-client.js';
import { classifyHttp, isWholeDespiteLength } from './http-answer.js';
import { bad, isSuccess } from './responses.js';
import { classifyEnvelope, envelopeOf, lackOfSoap } from './soap-answer.js';

export const ACCEPTED: AttemptResult<Buffer> = {
  kind: 'answered',
  reply: { status: 202, headers: {}, body: Buffer.alloc(0) },
};

/** Decides, as ODE would, whether the process can take an HTTP response. */
export async function classify(response: PartnerResponse, sending: Sending): Promise<AttemptResult<Buffer>> {
  const { contract } = sending;
  // All operations of a SOAP service have one address, so it is the service that is missing.
  if (contract?.binding === 'soap' && response.status === 404)
    return { ...bad(response, 'no service is at that address'), trouble: 'unavailable' };
  if (contract?.operation.oneWay)
    return isSuccess(response.status) ? ACCEPTED : bad(response, 'it is not an acceptance');
  try {
    if (contract?.binding !== 'soap') return await classifyHttp(response, sending);
    const lack = lackOfSoap(response);
    if (lack) return bad(response, lack);
    return classifyEnvelope(response, await envelopeOf(response, sending), contract.operation);
  } catch (error) {
    if (!(error instanceof LockstepError)) throw error;
    // The message of the error may quote the payload.
    return bad(response, `its body cannot be read (${error.code})`);
  }
}

/** Whether ODE would go on with a response that has not ended. Its HTTP binding waits for the end, and SOAP does not. */
export async function isEnough(response: PartnerResponse, why: Interruption, sending: Sending): Promise<boolean> {
  const { contract } = sending;
  const readsToEnd = contract?.binding !== 'soap' && !contract?.operation.oneWay;
  if (readsToEnd && (why === 'paused' || !(await isWholeDespiteLength(response)))) return false;
  return (await classify(response, sending)).kind === 'answered';
}
