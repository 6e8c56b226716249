import type { IncomingMessage } from 'node:http';
import { headerOf } from '../../../common/http/headers.js';
import { unquote } from '../../../common/soap/media-type.js';
import { parseQName } from '../../../common/xml/index.js';
import type { Glance, ServiceView } from '../../../replica/ports/requests.js';
import { operationByAction } from './dispatch.js';
import { chosenId } from './identity.js';

/** A header and the start of a payload are looked for only in this much of a message. */
const HEAD_BYTES = 16 * 1024;
const BODY_START = /<(?:[\w.-]+:)?Body[\s>]/;
const MESSAGE_ID = /<(?:[\w.-]+:)?MessageID(?:\s[^<>]*)?>\s*([!-%'-;=-~]+)\s*<\//;

/**
 * What can be told of a request without parsing it, so that an overloaded gateway can refuse it for next to nothing.
 * Nothing when that could miss a repeat: such a request is parsed, and judged then.
 */
export function glanceAt(request: IncomingMessage, body: Buffer, { service }: ServiceView): Glance | undefined {
  const { headers } = request;
  const head = headers['content-encoding'] === undefined ? body.toString('latin1', 0, HEAD_BYTES) : '';
  const bodyAt = head.search(BODY_START);
  if (bodyAt === -1) return undefined;
  const soapHeader = head.slice(0, bodyAt);
  const messageId = MESSAGE_ID.exec(soapHeader)?.[1];
  // A message of a reliable sequence is known by its number, and carries acknowledgements.
  if (soapHeader.includes('Sequence') || (messageId === undefined && soapHeader.includes('MessageID')))
    return undefined;

  const action = unquote(headerOf(headers, 'soapaction') ?? '');
  const asked = action ? operationByAction(service, action) : undefined;
  const mentioned = () =>
    service.operations.filter(
      ({ element }) => element === undefined || head.includes(parseQName(element).local, bodyAt),
    );
  return { id: chosenId(request, messageId), operations: asked ? [asked] : mentioned() };
}
