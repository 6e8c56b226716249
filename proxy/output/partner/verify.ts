import { randomUUID } from 'node:crypto';
import { formatQName, parseXml, writeElement, type XmlElement } from '../../../common/xml/index.js';
import type { PartnerOperation } from '../../../common/manifest.js';
import type { Verification } from '../../../coordinator/settings.js';
import { addressingBlocks, soapRequest } from '../../../common/soap/addressing.js';
import { toUtf8 } from '../../../common/soap/charset.js';
import { wrapReply } from '../../../common/soap/check-reply.js';
import { ADDRESSING_2005, buildEnvelope, ENVELOPE_NAMESPACE } from '../../../common/soap/index.js';
import { parseMediaType } from '../../../common/soap/media-type.js';
import { charsetOf } from '../../../common/soap/unpack.js';
import { serialize, withDocument } from '../../../common/soap/xpath.js';
import type { Partners, Sending, VerificationResult } from '../../../replica/ports/partners.js';

const PLACEHOLDER = /\{\{(.+?)\}\}/gs;

type Namespaces = Record<string, string>;

/** Asks the partner's query operation whether a call took effect. Only a clear "no" lets the call be sent again. */
export async function verify(
  send: Partners['send'],
  call: Sending,
  verification: Verification,
): Promise<VerificationResult<Buffer>> {
  const { contract } = call;
  const operation = contract?.operations.find(({ name }) => name === verification.operation);
  if (contract?.binding !== 'soap' || !operation || operation.oneWay) {
    return unknown(`the partner has no request-reply SOAP operation named ${verification.operation}`);
  }
  const query = parseXml(verification.query).root;
  const namespaces = namespacesOf(query);
  await fillIn(query, call, namespaces);
  const messageId = `urn:uuid:${randomUUID()}`;
  const headers = addressingBlocks(ADDRESSING_2005, {
    To: call.address,
    Action: operation.soapAction,
    MessageID: messageId,
  });
  const request = soapRequest(buildEnvelope(writeElement(query), headers), operation.soapAction);
  // The query reaches the partner as the call did, with the same HTTP credentials.
  request.headers = { ...call.request.headers, ...request.headers };

  const result = await send({ ...call, messageId, keyed: false, contract: { ...contract, operation }, request });
  if (result.kind !== 'answered') return unknown(`the query failed: ${result.reason}`);
  if (result.reply.status !== 200) return unknown('the partner answered the query with a fault');
  return judge(result.reply.body, contract.operation, verification, namespaces);
}

function unknown(reason: string): VerificationResult<Buffer> {
  return { kind: 'unknown', reason };
}

/** Every XPath of a verification may use `soap` and the prefixes that its query declares. */
function namespacesOf(query: XmlElement): Namespaces {
  const declared = [query, ...query.descendants()].flatMap((element) => [...element.declarations]);
  return { soap: ENVELOPE_NAMESPACE['1.1'], ...Object.fromEntries(declared.filter(([prefix]) => prefix !== '')) };
}

/** Values go into the tree and not into its source, so they stay text. */
function fillIn(query: XmlElement, call: Sending, namespaces: Namespaces): Promise<void> {
  const { headers, body } = call.request;
  return withDocument(toUtf8(body, charsetOf(parseMediaType(headers['content-type']))), (request) => {
    const valueOf = (expression: string): string => {
      if (expression === 'id') return call.messageId;
      // A query about nothing would be answered with "no", and the call would be made twice.
      const found = request.eval(expression, namespaces);
      if (Array.isArray(found) && found.length === 0) throw new Error(`{{${expression}}} finds nothing in the request`);
      return request.eval(`string(${expression})`, namespaces) as string;
    };
    const fill = (text: string) =>
      text.replace(PLACEHOLDER, (_whole, expression: string) => valueOf(expression.trim()));
    for (const element of [query, ...query.descendants()]) {
      for (const attribute of element.attributes) attribute.value = fill(attribute.value);
      for (const child of element.children)
        if (child.kind === 'text' || child.kind === 'cdata') child.text = fill(child.text);
    }
  });
}

function judge(
  answer: Buffer,
  operation: PartnerOperation,
  verification: Verification,
  namespaces: Namespaces,
): Promise<VerificationResult<Buffer>> {
  return withDocument(answer, (document, { XmlElement }): VerificationResult<Buffer> => {
    if (document.eval(`boolean(${verification.happened})`, namespaces) !== true) return { kind: 'notHappened' };
    if (operation.oneWay) return { kind: 'happened', reply: { status: 202, headers: {}, body: Buffer.alloc(0) } };
    if (operation.replyElement === undefined) return { kind: 'happened', reply: wrapReply('', undefined) };
    const element = verification.reply === undefined ? null : document.get(verification.reply, namespaces);
    if (!(element instanceof XmlElement))
      return unknown('the call took effect, but verify.reply finds no element to stand in for its reply');
    const name = formatQName({ namespace: element.namespaceUri, local: element.name });
    if (name === operation.replyElement) return { kind: 'happened', reply: wrapReply(serialize(element), undefined) };
    const fault = operation.faults.find((each) => each.element === name);
    if (fault) return { kind: 'happened', reply: wrapReply(serialize(element), fault.name) };
    return unknown(`the call took effect, but verify.reply does not find ${operation.replyElement}`);
  });
}
