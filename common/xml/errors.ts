import { LockstepError } from '../errors.js';

export type XmlErrorCode = 'xml-encoding' | 'xml-malformed' | 'xml-doctype' | 'xml-too-deep';

/** Why some bytes are not XML that Lockstep accepts. The message does not repeat the line. */
export class XmlError extends LockstepError {
  constructor(
    override readonly code: XmlErrorCode,
    message: string,
    readonly line = 1,
  ) {
    super(code, message);
    this.name = 'XmlError';
  }
}
