import { Packr } from 'msgpackr';
import type { z } from 'zod';
import { LockstepError, messageOf } from '../common/errors.js';

/** Decoded bytes are copied, so that a small body does not pin the large buffer that it arrived in. */
const packer = new Packr({ useRecords: false, copyBuffers: true, int64AsType: 'number', variableMapSize: true });

export interface Codec<T> {
  encode(value: T): Buffer;
  /** Throws `newer-format` or `damaged`. */
  decode(bytes: Buffer): T;
}

export function pack(value: unknown): Buffer {
  return packer.pack(value);
}

/** One byte that names the format, then MessagePack. */
export function codec<T>(what: string, format: number, schema: z.ZodType<T>): Codec<T> {
  const header = Buffer.of(format);
  return {
    encode: (value) => Buffer.concat([header, pack(value)]),
    decode(bytes) {
      const found = bytes[0] ?? 0;
      if (found > format) {
        const remedy = 'Upgrade Lockstep on this replica.';
        throw new LockstepError(
          'newer-format',
          `A ${what} has format ${found}; this program knows ${format}. ${remedy}`,
        );
      }
      try {
        if (found !== format) throw new Error('it does not begin with a format');
        return schema.parse(packer.unpack(bytes.subarray(1)));
      } catch (error) {
        const why = error instanceof Error && error.name === 'ZodError' ? 'a field is wrong' : messageOf(error);
        throw new LockstepError('damaged', `A ${what} is damaged: ${why.slice(0, 60)}.`, { cause: error });
      }
    },
  };
}
