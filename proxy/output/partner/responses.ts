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

export function bad(head: ResponseHead, why: string): AttemptResult<Buffer> {
  const type = parseMediaType(headerIn(head, 'content-type')).essence.slice(0, 100);
  return { kind: 'badAnswer', reason: `the partner answered HTTP ${head.status}${type && ` (${type})`}, and ${why}` };
}
