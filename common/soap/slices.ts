import { setImmediate } from 'node:timers/promises';

/** How much of a message is read before heartbeats and other requests get their turn. */
export const SLICE_BYTES = 64 * 1024;

/** Work on a message that pauses between slices, and gives a result at the end. */
export type Sliced<Result = void> = Generator<void, Result, undefined>;

export async function inTurns<Result>(work: Sliced<Result>): Promise<Result> {
  for (;;) {
    const step = work.next();
    if (step.done) return step.value;
    await setImmediate();
  }
}

/** For code that cannot wait. */
export function atOnce<Result>(work: Sliced<Result>): Result {
  for (;;) {
    const step = work.next();
    if (step.done) return step.value;
  }
}

/** Where the slice of UTF-8 that begins at `start` ends: never inside a character. */
export function endOfSlice(bytes: Buffer, start: number): number {
  let end = Math.min(start + SLICE_BYTES, bytes.length);
  while (((bytes[end] ?? 0) & 0xc0) === 0x80) end++;
  return end;
}
