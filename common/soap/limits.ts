import { LockstepError } from '../errors.js';

export interface SizeLimits {
  maxPayloadBytes: number;
  maxNesting: number;
}

export function tooLarge(maxPayloadBytes: number): LockstepError {
  return new LockstepError(
    'too-large',
    `The message is too large: its size exceeds the limit of ${maxPayloadBytes} bytes.`,
  );
}

export function tooDeep(maxNesting: number): LockstepError {
  return new LockstepError(
    'too-deep',
    `The message's nesting is too deep: the limit is a depth of ${maxNesting} elements.`,
  );
}
