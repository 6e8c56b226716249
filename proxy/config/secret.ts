import { LockstepError, messageOf } from '../../common/errors.js';
import type { Logger } from '../../common/logger.js';
import { BAD_CONFIG, readText } from './document.js';

/** How long what was read from a file is used before the file is read again. */
export const REREAD_MS = 1000;

/** Turns a secret's text into its value. It throws the reason why it cannot, and never quotes the text. */
export type ParseSecret<Value> = (text: string) => Value;

/** Gives the present value of a secret. It is cheap, and gives the very same value until the secret changes. */
export type Secret<Value> = () => Value;

/**
 * A secret in a file, for a user that must not go on with an old value. It throws, naming the file, for as long as
 * the file is missing or wrong. Nothing is read before the first call.
 *
 * The content is compared and not the file's time, which links and mounted volumes make unreliable.
 */
export function secretFile<Value>(file: string, parse: ParseSecret<Value>, rereadMs = REREAD_MS): Secret<Value> {
  let known: { text: string; value: Value } | undefined;
  let freshUntil = 0;
  return () => {
    if (known && performance.now() < freshUntil) return known.value;
    const text = readText(file).trim();
    try {
      if (text !== known?.text) known = { text, value: parse(text) };
    } catch (cause) {
      throw new LockstepError(BAD_CONFIG, `${file} cannot be used: ${messageOf(cause)}.`, { cause });
    }
    freshUntil = performance.now() + rereadMs;
    return known.value;
  };
}

/** Goes on with the last good value while a secret throws, as it does when its file is half written. */
export function lastGood<Value>(secret: Secret<Value>, logger: Logger, first = secret()): Secret<Value> {
  let value = first;
  let problem: string | undefined;
  let retryAt = 0;
  return () => {
    if (problem !== undefined && performance.now() < retryAt) return value;
    try {
      value = secret();
      problem = undefined;
    } catch (error) {
      const reason = messageOf(error);
      if (reason !== problem) logger.warn({ reason }, 'a secret cannot be read again, so the earlier one stays in use');
      problem = reason;
      retryAt = performance.now() + REREAD_MS;
    }
    return value;
  };
}

/** A secret of the configuration, such as `token` with `tokenFile`. It follows its file, if it came from one. */
export function configuredSecret<Value>(
  text: string,
  file: string | undefined,
  parse: ParseSecret<Value>,
  logger: Logger,
): Secret<Value> {
  const first = parse(text);
  return file === undefined ? () => first : lastGood(secretFile(file, parse), logger, first);
}

/** For a secret of which an old and a new one are valid together: one a line, without blank lines. */
export function linesOf(text: string): string[] {
  return text
    .split('\n')
    .map((line) => line.trim())
    .filter((line) => line !== '');
}
