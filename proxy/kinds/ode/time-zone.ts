import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

/**
 * The zone of every replica's JVM. Saxon compares a time without a zone at the JVM's offset of the moment, so only a
 * zone without summer time lets a replay give what the first run gave.
 */
export const ENGINE_TIME_ZONE = 'Etc/UTC';

export function timeZoneFileOf(engineFolder: string): string {
  return join(engineFolder, 'time-zone');
}

/**
 * The zone of a lone engine, which its folder remembers. Undefined stands for the machine's: an engine that has run
 * without the file keeps that zone, because its group's open instances began in it.
 */
export function timeZoneOfFolder(folder: string): string | undefined {
  const file = timeZoneFileOf(folder);
  if (!existsSync(file) && !existsSync(join(folder, 'output.log'))) writeFileSync(file, `${ENGINE_TIME_ZONE}\n`);
  return (existsSync(file) && readFileSync(file, 'utf8').trim()) || undefined;
}
