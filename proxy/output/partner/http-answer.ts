/** Answers to operations of the HTTP binding, whose head the process sees too, and to calls with no contract. */
import { LockstepError } from '../../../common/errors.js';
import { endToEnd, REASON_PHRASE } from '../../../common/http/headers.js';
import { withoutDeclaration } from '../../../common/soap/charset.js';
import { inTurns } from '../../../common/soap/slices.js';
import { StreamParser } from '../../../common/soap/stream-parser.js';
import { decompress } from '../../../common/soap/unpack.js';
import { encodingOf, formatQName } from '../../../common/xml/index.js';
import type { AttemptResult, Sending } from '../../../replica/ports/partners.js';
import type { PartnerResponse } from '../../http/partner-client.js';
import { framingOf, type Field } from '../../http/response-reader.js';
import { charsetIn, decodeText } from './decode.js';
import { bad, declares, headerIn, isSuccess } from './responses.js';

/** The statuses at which ODE's HTTP binding never looks for a fault. */
const HTTP_FAILURES = new Set([401, 408, 503, 504]);
/** The head is logged with the reply, in a record of bounded size. */
const MAX_LOGGED_HEAD_BYTES = 256 * 1024;
const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;
const PRINTABLE = /^[\t -~\x80-\xff]*$/;

export async function classifyHttp(
  response: PartnerResponse,
  { contract, maxReplyBytes, unitFormat = 1 }: Sending,
): Promise<AttemptResult<Buffer>> {
  const { status } = response;
  const plain = await uncompressed(response, maxReplyBytes);
  if (!isSuccess(status)) {
    const mayBeFault = status >= 400 && status < 600 && !HTTP_FAILURES.has(status);
    if (!mayBeFault || !contract || !declares(contract.operation, await rootOf(plain)))
      return bad(response, 'it is neither a success nor a declared fault');
  }
  const headers = contract && unitFormat >= 2 ? headAsWritten(plain) : endToEnd(joined(plain.fields.map(inLowerCase)));
  const fields = Object.entries(headers);
  if (!fields.every(([name, value]) => (name === REASON_PHRASE || TOKEN.test(name)) && PRINTABLE.test(value)))
    return bad(response, 'it has a header that the engine cannot keep');
  if (JSON.stringify(headers).length > MAX_LOGGED_HEAD_BYTES)
    return bad(response, `its headers exceed ${MAX_LOGGED_HEAD_BYTES} bytes`);
  return { kind: 'answered', reply: { status, headers, body: plain.body } };
}

/** ODE overlooks a body that is shorter than its Content-Length. Only in XML can one see that nothing is missing. */
export async function isWholeDespiteLength(response: PartnerResponse): Promise<boolean> {
  return typeof framingOf(response) === 'number' && (await rootOf(response)) !== undefined;
}

/** ODE ignores the Content-Encoding, so a body that is not what that header says is taken as it is. */
async function uncompressed(response: PartnerResponse, maxBytes: number): Promise<PartnerResponse> {
  const body = await decompress(response.body, headerIn(response, 'content-encoding'), maxBytes).catch((error) => {
    if (error instanceof LockstepError && error.code !== 'too-large') return response.body;
    throw error;
  });
  if (body === response.body) return response;
  return { ...response, body, fields: response.fields.filter(([name]) => name.toLowerCase() !== 'content-encoding') };
}

/** The name of the root element, if the body is well-formed XML. */
async function rootOf(response: PartnerResponse): Promise<string | undefined> {
  const parser = new DocumentParser(withoutDeclaration(Buffer.from(textOf(response))));
  let root: string | undefined;
  const open = ({ uri, local }: { uri: string; local: string }) => (root ??= formatQName({ namespace: uri, local }));
  try {
    await inTurns(parser.read({ open, text() {}, close() {} }));
    return root;
  } catch (error) {
    if (error instanceof LockstepError) return undefined;
    throw error;
  }
}

/** Outside SOAP, a document may have a DOCTYPE. */
class DocumentParser extends StreamParser {
  override on(...[event, handler]: Parameters<StreamParser['on']>): void {
    if (event !== 'doctype') super.on(event, handler);
  }
}

function textOf(response: PartnerResponse): string {
  const { body } = response;
  try {
    return decodeText(body, encodingOf(body, charsetIn(headerIn(response, 'content-type'))));
  } catch {
    // ODE too falls back on its default when it does not know the charset.
    return body.toString();
  }
}

/** Each name in its own case, the reason phrase, and those headers of the connection that can hold for the engine's. */
function headAsWritten(response: PartnerResponse): Record<string, string> {
  const { fields, reason, body } = response;
  const kept = endToEnd(joined(fields.map(inLowerCase)));
  const written = (name: string) => fields.find(([each]) => each.toLowerCase() === name.toLowerCase())?.[0] ?? name;
  const connection = headerIn(response, 'connection') ?? '';
  const framing: Field =
    framingOf(response) === 'chunked'
      ? [written('Transfer-Encoding'), 'chunked']
      : [written('Content-Length'), String(body.length)];
  return joined([
    ...fields.filter(([name]) => Object.hasOwn(kept, name.toLowerCase())),
    ...(/^(close|keep-alive)$/i.test(connection) ? [[written('Connection'), connection] satisfies Field] : []),
    framing,
    [REASON_PHRASE, reason],
  ]);
}

function inLowerCase([name, value]: Field): Field {
  return [name.toLowerCase(), value];
}

function joined(fields: Field[]): Record<string, string> {
  const values = new Map<string, string>();
  for (const [name, value] of fields) values.set(name, values.has(name) ? `${values.get(name)}, ${value}` : value);
  return Object.fromEntries(values);
}
