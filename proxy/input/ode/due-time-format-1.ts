import { addMonths, afterMonths, DURATION, milliseconds, MINUTE_MS, numbersOf } from './durations.js';

const DEADLINE = /^(\d{4})(?:-(\d\d)(?:-(\d\d)(?:T(\d\d):(\d\d)(?::(\d\d)(\.\d+)?)?)?(?:Z|([+-])(\d\d):?(\d\d))?)?)?$/;

/** How units of format 1 read a timer's value. It is more lenient than ODE, and their instances replay by it. */
export function dueTimeOfFormat1(kind: 'for' | 'until', value: string, now: number): number | undefined {
  const due = kind === 'for' ? afterDuration(value.trim(), now) : deadline(value.trim());
  return Number.isFinite(due) ? due : undefined;
}

function afterDuration(text: string, now: number): number | undefined {
  const fields = DURATION.exec(text);
  if (!fields) return undefined;
  const [years = 0, months = 0] = numbersOf(fields.slice(1, 3));
  return afterMonths(addMonths(now, years * 12 + months), fields);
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
