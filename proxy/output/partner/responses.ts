import type { PartnerOperation } from '../../../common/manifest.js';
import { parseMediaType } from '../../../common/soap/media-type.js';
import type { AttemptResult } from '../../../replica/ports/partners.js';
import { valuesOf, type ResponseHead } from '../../http/response-reader.js';

/** The values of a repeated header are joined, as in ODE. `name` is in lower case. */
export function headerIn(head: ResponseHead, name: string): string | undefined {
  return valuesOf(head, name).join(', ') || undefined;
}

export function isSuccess(status: number): boolean {
  return status >= 200 && status < 300;
}

export function declares({ faults }: PartnerOperation, element: string | undefined): boolean {
  return element !== undefined && faults.some((fault) => fault.element === element);
}

/** What a partner, or the proxy before it, answers to every call for as long as it cannot serve. */
const UNAVAILABLE = new Set([429, 502, 503, 504]);
const REJECTIONS = new Map([
  [401, 'Unauthorized: it wants credentials, or other ones'],
  [403, 'Forbidden: it does not allow this caller the call'],
]);

/** The failure that a status of 401 or 403 stands for. */
export function rejectionIn({ status }: ResponseHead): { reason: string; credentials: 'rejected' } | undefined {
  const meaning = REJECTIONS.get(status);
  if (meaning === undefined) return undefined;
  return { reason: `the partner answered HTTP ${status} ${meaning}`, credentials: 'rejected' };
}

export function bad(head: ResponseHead, why: string): AttemptResult<Buffer> & { kind: 'badAnswer' } {
  const rejection = rejectionIn(head);
  if (rejection) return { kind: 'badAnswer', ...rejection };
  const type = parseMediaType(headerIn(head, 'content-type')).essence.slice(0, 100);
  const reason = `the partner answered HTTP ${head.status}${type && ` (${type})`}, and ${why}`;
  return { kind: 'badAnswer', reason, ...(UNAVAILABLE.has(head.status) && { trouble: 'unavailable' }) };
}
