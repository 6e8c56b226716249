import type { Partner, PartnerOperation } from '../../common/manifest.js';
import { parseXml, XmlError } from '../../common/xml/index.js';
import type { Reply } from '../../coordinator/messages.js';
import { wrapReply } from '../../common/soap/check-reply.js';
import { soapReply } from '../../common/soap/index.js';
import { BoundOperation } from './bound-operation.js';
import type { Definitions } from './definitions.js';
import type { Wanted } from './sampler.js';

const MAX_ECHOED_BYTES = 1024 * 1024;

export interface StubCall {
  definitions: Definitions;
  partner: Partner;
  operation: PartnerOperation;
  wanted: Wanted;
}

/** What the WSDL says that the partner answers, or the named fault. Throws `no-sample`. */
export function stubReply({ definitions, partner, operation, wanted }: StubCall, fault?: string): Reply<Buffer> {
  if (operation.oneWay) return { status: 202, headers: {}, body: Buffer.alloc(0) };
  const bound = new BoundOperation(definitions, partner, operation.name);
  if (fault !== undefined) {
    const detail = bound.faultDetail(fault, wanted);
    return partner.binding === 'http' ? soapReply(500, Buffer.from(detail)) : wrapReply(detail, fault);
  }
  if (partner.binding === 'http') return soapReply(200, Buffer.from(bound.httpOutput(wanted)));
  return soapReply(200, bound.envelope('output', operation.replyElement, wanted));
}

/** A reply repeats the request's values under the same names, which is what correlation expects of it. */
export function valuesIn(body: Buffer): Map<string, string> {
  try {
    const elements = body.length > MAX_ECHOED_BYTES ? [] : parseXml(body).root.descendants();
    return new Map(
      elements.flatMap((element) => [
        ...element.attributes.map(({ local, value }) => [local, value] as const),
        ...(element.elements().length === 0 ? [[element.local, element.text] as const] : []),
      ]),
    );
  } catch (error) {
    if (error instanceof XmlError) return new Map();
    throw error;
  }
}
