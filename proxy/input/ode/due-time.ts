const DURATION = /^P(?:(\d+)Y)?(?:(\d+)M)?(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+\.?\d*|\.\d+)S)?)?$/;
const DEADLINE = /^(\d{4})(?:-(\d\d)(?:-(\d\d)(?:T(\d\d):(\d\d)(?::(\d\d)(\.\d+)?)?)?(?:Z|([+-])(\d\d):?(\d\d))?)?)?$/;
const MINUTE_MS = 60_000;

/**
 * When a timer is due, given the value of its `for` or `until` and the time at which it was set. Nothing when the value
 * is invalid. The calendar is UTC's, so that it does not matter where a replica stands.
 */
export function dueTime(kind: 'for' | 'until', value: string, now: number): number | undefined {
  const due = kind === 'for' ? afterDuration(value.trim(), now) : deadline(value.trim());
  return Number.isFinite(due) ? due : undefined;
}

/** A repeating alarm keeps its beat when it fires a little late, and does not make up for the beats that it has missed. */
export function nextRepeat(interval: string, lastDueAt: number, now: number): number | undefined {
  const onBeat = dueTime('for', interval, lastDueAt);
  return onBeat !== undefined && onBeat > now ? onBeat : dueTime('for', interval, now);
}

function afterDuration(text: string, now: number): number | undefined {
  const fields = DURATION.exec(text);
  if (!fields) return undefined;
  const [years = 0, months = 0, days = 0, hours = 0, minutes = 0] = numbersOf(fields.slice(1, 6));
  const [seconds, fraction] = (fields[6] ?? '').split('.');
  const start = addMonths(now, years * 12 + months);
  return new Date(
    start + ((days * 24 + hours) * 60 + minutes) * MINUTE_MS + Number(seconds) * 1000 + milliseconds(fraction),
  ).getTime();
}

/** A day that the new month lacks becomes its last. */
function addMonths(time: number, months: number): number {
  const date = new Date(time);
  const day = date.getUTCDate();
  date.setUTCMonth(date.getUTCMonth() + months + 1, 0);
  return date.setUTCDate(Math.min(day, date.getUTCDate()));
}

function deadline(text: string): number | undefined {
  const fields = DEADLINE.exec(text);
  if (!fields) return undefined;
  const [, year, month = '1', day = '1', hour, minute, second, fraction, sign, zoneHours, zoneMinutes] = fields;
  const [hours = 0, minutes = 0, seconds = 0] = numbersOf([hour, minute, second]);
  const offsetMinutes = (Number(zoneHours ?? 0) * 60 + Number(zoneMinutes ?? 0)) * (sign === '-' ? -1 : 1);
  const local = Date.UTC(Number(year), Number(month) - 1, Number(day), hours, minutes, seconds);
  return local + milliseconds(fraction?.slice(1)) - offsetMinutes * MINUTE_MS;
}

function numbersOf(fields: (string | undefined)[]): number[] {
  return fields.map((field) => Number(field ?? 0));
}

function milliseconds(fraction = ''): number {
  return Number(fraction.padEnd(3, '0').slice(0, 3));
}
