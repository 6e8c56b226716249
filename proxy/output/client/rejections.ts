import type { ErrorCode } from '../../../common/error-codes.js';
import { LockstepError } from '../../../common/errors.js';
import { escapeText } from '../../../common/xml/index.js';
import type { Reply } from '../../../coordinator/messages.js';
import { faultReply, type FaultParts } from '../../../common/soap/index.js';
import type { Refusal } from '../../../replica/ports/requests.js';

/** Names the cause of a fault of the gateway's own, for those who do not read the body. */
export const CAUSE_HEADER = 'lockstep-fault';
const FAULT_NAMESPACE = 'urn:lockstep:faults';
const MAX_QUOTED_CHARACTERS = 200;

interface Treatment {
  status: number;
  code: FaultParts['code'];
  retryAfterSeconds?: number;
}

const CLIENT: Treatment = { status: 500, code: 'Client' };
const SERVER: Treatment = { status: 500, code: 'Server' };
const NOT_RUN: Treatment = { status: 503, code: 'Server', retryAfterSeconds: 1 };
const SEND_AGAIN = 'The request has not run. Send it again.';
const MAY_RUN = 'The request may still run. Send it again with the same id to get its reply.';

/** By the code of the error. Any other code is the client's mistake. */
const TREATMENTS = new Map<ErrorCode, Treatment>([
  ['too-large', { ...CLIENT, status: 413 }],
  ['slow-body', { ...CLIENT, status: 408 }],
  ['unsupported-encoding', { ...CLIENT, status: 415 }],
  ['method-not-allowed', { ...CLIENT, status: 405 }],
  ['not-found', { ...CLIENT, status: 404 }],
  ['version-mismatch', { status: 500, code: 'VersionMismatch' }],
  ['must-understand', { status: 500, code: 'MustUnderstand' }],
  ['overloaded', NOT_RUN],
  ['unavailable', NOT_RUN],
  ['disk-full', { ...NOT_RUN, retryAfterSeconds: 30 }],
  ['no-majority', { status: 504, code: 'Server', retryAfterSeconds: 2 }],
  ['no-gateway', { status: 504, code: 'Server', retryAfterSeconds: 2 }],
  ['timeout', SERVER],
  ['suspended', SERVER],
  ['instance-full', SERVER],
  ['no-reply', SERVER],
  ['internal', SERVER],
]);

const REFUSALS: Record<Refusal, [code: ErrorCode, message: string]> = {
  unknownService: ['unknown-service', 'The service cannot be found: it is not deployed.'],
  overloaded: ['overloaded', `The service is overloaded: too many requests are in progress. ${SEND_AGAIN}`],
  diskFull: ['disk-full', `The service takes no new work because a disk is full. ${SEND_AGAIN}`],
  groupFull: [
    'overloaded',
    `The service starts no instance, since the open ones have reached its limit maxOpenBytes. ${SEND_AGAIN}`,
  ],
  instanceFull: [
    'instance-full',
    'The request has not run: it would take its instance past the limit maxInstanceBytes.',
  ],
  unavailable: [
    'unavailable',
    `The service is unavailable: it has no quorum, or is starting or stopping. ${SEND_AGAIN}`,
  ],
  idConflict: [
    'id-conflict',
    'This Idempotency-Key or MessageID was already used for a different request or by a different caller. Use a new id.',
  ],
  noMajority: ['no-majority', `No majority of replicas is available to agree on a reply. ${MAY_RUN}`],
  timeout: ['timeout', `Timeout: the process gave no reply in time. ${MAY_RUN}`],
  suspended: ['suspended', `The process is waiting for an operator. ${MAY_RUN}`],
  noReply: ['no-reply', 'The process ended without a reply to this request.'],
  noInstance: ['no-instance', 'No process instance takes this request. Check its correlation values.'],
  purged: [
    'purged',
    'A request with this id was handled before, and its reply has been purged. It does not run again.',
  ],
};

export function refused(refusal: Refusal): LockstepError {
  return new LockstepError(...REFUSALS[refusal]);
}

/** Whether the same request would be refused again. */
export function isClientsMistake({ code }: LockstepError): boolean {
  return TREATMENTS.get(code)?.code !== 'Server';
}

/** The SOAP 1.1 fault for an error: its code starts the reason, and stands alone in the detail. */
export function faultFor({ code, message }: LockstepError): Reply<Buffer> {
  const treatment = TREATMENTS.get(code) ?? CLIENT;
  const detail = `<cause xmlns="${FAULT_NAMESPACE}">${escapeText(code)}</cause>`;
  const { headers, body } = faultReply({ code: treatment.code, reason: `${code}: ${message}`, detail });
  headers[CAUSE_HEADER] = code;
  if (treatment.retryAfterSeconds) headers['retry-after'] = String(treatment.retryAfterSeconds);
  if (treatment.status === 405) headers.allow = 'GET, HEAD, POST';
  return { status: treatment.status, headers, body };
}

/** A client's own text, cut to a length fit for a fault. */
export function quoted(text: string): string {
  return `"${text.length > MAX_QUOTED_CHARACTERS ? `${text.slice(0, MAX_QUOTED_CHARACTERS)}…` : text}"`;
}
