import { LockstepError } from '../../../common/errors.js';
import type { PartnerOperation } from '../../../common/manifest.js';
import { formatQName, parseXml } from '../../../common/xml/index.js';
import type { Reply } from '../../../coordinator/messages.js';
import { scanEnvelopeInTurns, soapReply } from '../../../common/soap/index.js';
import { parseMediaType } from '../../../common/soap/media-type.js';
import { charsetOf, decompress, unpackXml } from '../../../common/soap/unpack.js';
import { mustBeUnderstood } from '../../../common/soap/versions.js';
import { endToEnd } from '../../../common/http/headers.js';
import type { AttemptResult, Sending } from '../../../replica/ports/partners.js';

/** Deeper replies would overflow the stack of every engine, on every replay. */
const MAX_REPLY_NESTING = 1000;
/** The statuses at which ODE's HTTP binding never looks for a fault. */
const HTTP_FAILURES = new Set([401, 408, 503, 504]);
const NOTHING = Buffer.alloc(0);

type Result = AttemptResult<Buffer>;

/** Decides, as ODE would, whether the process can take a whole HTTP response. */
export async function classify(response: Reply<Buffer>, { contract, maxReplyBytes }: Sending): Promise<Result> {
  const { status, headers } = response;
  if (contract?.operation.oneWay) {
    return isSuccess(status)
      ? { kind: 'answered', reply: { status: 202, headers: {}, body: NOTHING } }
      : bad(response, 'it is not an acceptance');
  }
  try {
    const body = await decompress(response.body, headers['content-encoding'], maxReplyBytes);
    const reply = { status, headers: endToEnd(headers, 'content-encoding'), body };
    if (contract?.binding === 'soap') return await classifySoap(reply, contract.operation, maxReplyBytes);
    const takes = isSuccess(status) || (contract !== undefined && isHttpFault(reply, contract.operation));
    return takes ? { kind: 'answered', reply } : bad(reply, 'it is neither a success nor a declared fault');
  } catch (error) {
    if (!(error instanceof LockstepError)) throw error;
    // The message of the error may quote the payload.
    return bad(response, `its body cannot be read (${error.code})`);
  }
}

async function classifySoap(
  reply: Reply<Buffer>,
  operation: PartnerOperation,
  maxPayloadBytes: number,
): Promise<Result> {
  if (!isSuccess(reply.status) && reply.status !== 400 && reply.status !== 500)
    return bad(reply, 'SOAP does not answer with that status');
  if (reply.body.length === 0) return bad(reply, 'its body is empty');
  const type = parseMediaType(reply.headers['content-type']);
  const xml = await unpackXml(reply.body, type, { maxPayloadBytes, maxNesting: MAX_REPLY_NESTING });
  const { bytes, version, headers, payload, fault } = await scanEnvelopeInTurns(xml, MAX_REPLY_NESTING);
  if (headers.some((block) => mustBeUnderstood(block, version)))
    return bad(reply, 'it has a header that the engine must understand and does not');
  if (fault && !declares(operation, fault.detail?.children[0]?.name))
    return bad(reply, `it is a SOAP fault that ${operation.name} does not declare`);
  if (!fault && operation.replyElement !== undefined && payload?.name !== operation.replyElement) {
    return bad(reply, `its body does not hold ${operation.replyElement}`);
  }
  return { kind: 'answered', reply: soapReply(fault ? 500 : 200, bytes, version) };
}

function isHttpFault({ status, headers, body }: Reply<Buffer>, operation: PartnerOperation): boolean {
  if (status < 400 || HTTP_FAILURES.has(status) || operation.faults.length === 0) return false;
  const { root } = parseXml(body, { charset: charsetOf(parseMediaType(headers['content-type'])) });
  return declares(operation, formatQName(root));
}

function declares({ faults }: PartnerOperation, element: string | undefined): boolean {
  return element !== undefined && faults.some((fault) => fault.element === element);
}

function isSuccess(status: number): boolean {
  return status >= 200 && status < 300;
}

function bad({ status, headers }: Reply<Buffer>, why: string): Result {
  const type = parseMediaType(headers['content-type']).essence.slice(0, 100);
  return { kind: 'badAnswer', reason: `the partner answered HTTP ${status}${type && ` (${type})`}, and ${why}` };
}
