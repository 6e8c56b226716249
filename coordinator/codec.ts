import { Packr } from 'msgpackr';
import { z } from 'zod';
import { LockstepError, messageOf } from '../common/errors.js';
import { FIRST_LEVEL, LATEST_LEVEL, needOf } from '../common/levels.js';

/** Decoded bytes are copied, so that a small body does not pin the large buffer that it arrived in. */
const packer = new Packr({ useRecords: false, copyBuffers: true, int64AsType: 'number', variableMapSize: true });

/** Compiling a schema takes tens of milliseconds, and then saves about two fifths of each decoding. */
const COMPILE_AFTER = 2000;

export interface Codec<T> {
  /**
   * Writes the format of a group's level, and throws `level-too-low` if the value holds anything of a later one.
   * Without a level, it writes the oldest format that can hold the value.
   */
  encode(value: T, level?: number): Buffer;
  /** Throws `newer-format` or `damaged`. */
  decode(bytes: Buffer): T;
}

export function pack(value: unknown): Buffer {
  return packer.pack(value);
}

/**
 * One byte that names the format, then MessagePack. A format has the number of its level. Each only adds to the one
 * before, with the additions marked by `since`, so one schema reads them all.
 */
export function codec<T>(what: string, schema: z.ZodType<T>): Codec<T> {
  let parser = schema;
  let decoded = 0;
  return {
    encode(value, level) {
      const need = level === LATEST_LEVEL ? undefined : needOf(schema, value);
      const format = level ?? need?.level ?? FIRST_LEVEL;
      if (need && need.level > format) {
        const message = `In a ${what}, ${need.path.join('.')} needs level ${need.level}, and the group is at level ${format}.`;
        throw new LockstepError('level-too-low', message);
      }
      return Buffer.concat([Buffer.of(format), pack(value)]);
    },
    decode(bytes) {
      const found = bytes[0] ?? 0;
      if (found > LATEST_LEVEL) {
        const remedy = 'Upgrade Lockstep on this replica.';
        throw new LockstepError(
          'newer-format',
          `A ${what} has format ${found}; this program knows ${LATEST_LEVEL}. ${remedy}`,
        );
      }
      try {
        if (found < FIRST_LEVEL) throw new Error('it does not begin with a format');
        if (++decoded === COMPILE_AFTER) parser = z.compile(schema);
        return parser.parse(packer.unpack(bytes.subarray(1)));
      } catch (error) {
        const why = error instanceof Error && error.name === 'ZodError' ? 'a field is wrong' : messageOf(error);
        throw new LockstepError('damaged', `A ${what} is damaged: ${why.slice(0, 60)}.`, { cause: error });
      }
    },
  };
}
