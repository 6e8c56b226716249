import { open } from 'node:fs/promises';

const RECORD_START = /^(?:\d{4}-\d\d-\d\d|\d\d:\d\d:\d\d|(?:DEBUG|INFO|WARN|ERROR|FATAL)\b)/;
const STACK_FRAME = /^\s+(?:at |\.\.\. \d+ more)/;
const MAX_READ_BYTES = 1024 * 1024;
const MAX_REASON_CHARACTERS = 4000;

/** The size of the log, which is where its next record will start. */
export async function endOfLog(file: string | undefined): Promise<number> {
  return (await readLog(file, Infinity)).size;
}

/** Why ODE rejected a folder, if its log has said so since `offset`. */
export async function rejectionIn(
  file: string | undefined,
  offset: number,
  folder: string,
): Promise<string | undefined> {
  const lines = (await readLog(file, offset)).text.split('\n');
  const record = lines.findLastIndex((line) => line.includes(`Deployment of ${folder} failed`));
  if (record < 0) return undefined;
  const following = lines.slice(record + 1);
  const end = following.findIndex((line) => RECORD_START.test(line));
  const reason = following.slice(0, end < 0 ? undefined : end).filter((line) => !STACK_FRAME.test(line));
  // The exception follows its record in a write of its own.
  return reason.join('\n').trim().slice(0, MAX_REASON_CHARACTERS) || undefined;
}

async function readLog(file: string | undefined, offset: number): Promise<{ size: number; text: string }> {
  const handle = file === undefined ? undefined : await open(file).catch(() => undefined);
  if (!handle) return { size: 0, text: '' };
  try {
    const { size } = await handle.stat();
    if (offset === Infinity) return { size, text: '' };
    // A log that has shrunk was rolled over.
    const start = Math.max(offset > size ? 0 : offset, size - MAX_READ_BYTES);
    const { buffer, bytesRead } = await handle.read(Buffer.alloc(size - start), 0, size - start, start);
    return { size, text: buffer.toString('utf8', 0, bytesRead) };
  } finally {
    await handle.close();
  }
}
