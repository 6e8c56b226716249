import { linesOf } from '../config/secret.js';

const MIN_CHARACTERS = 16;
const MAX_LINES = 8;
/** The lines, and the whole text. */
export const MAX_SECRETS = MAX_LINES + 1;

/**
 * The secrets in `peer.secret`: one a line. The first release took the whole text for one secret, so that stays valid
 * too. A line that could be guessed is no secret by itself: a short one, a comment, or any line of a PEM block.
 */
export function parsePeerSecrets(text: string): string[] {
  if (text.length < MIN_CHARACTERS) throw new Error(`it must have at least ${MIN_CHARACTERS} characters`);
  const lines = linesOf(text).filter((line) => line.length >= MIN_CHARACTERS && !line.startsWith('#'));
  const isList = lines.length <= MAX_LINES && !text.includes('-----BEGIN');
  return [...new Set([...(isList ? lines : []), text])];
}
