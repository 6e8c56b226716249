import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ENGINE_TIME_ZONE, timeZoneFileOf } from '../time-zone.js';
import { ok, warning, type Check } from '../../check.js';

const SUBJECT = "The engine's time zone";
const UTC = /^(Etc\/)?(UTC|UCT|GMT|Universal|Zulu)$/;

/** Reads the zone where the bundled engine and Tomcat keep it. An engine with neither runs in the machine's. */
export function checkTimeZone(
  webInf: string,
  machineZone = new Intl.DateTimeFormat().resolvedOptions().timeZone,
): Check {
  const read = (file: string): string => (existsSync(file) ? readFileSync(file, 'utf8') : '');
  const script = read(join(webInf, '..', '..', '..', 'bin', 'setenv.sh')).replace(/^\s*#.*/gm, '');
  const inTomcat = [...script.matchAll(/-Duser\.timezone=["']?([\w/+:-]+)/g)].at(-1)?.[1];
  const given = inTomcat ?? read(timeZoneFileOf(join(webInf, '..', '..'))).trim();
  const found = given || `${machineZone}, this machine's`;
  if (UTC.test(given || machineZone)) return ok(SUBJECT, found);
  return warning(
    SUBJECT,
    `${found}: replicas, or a replay after a change of summer time, can compare dates differently`,
    `Start every engine with -Duser.timezone=${ENGINE_TIME_ZONE}, once no open instance has compared times without a zone.`,
  );
}
