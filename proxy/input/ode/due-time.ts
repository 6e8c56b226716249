/** Reads durations and deadlines as ODE's `Duration` and `ISO8601DateParser` do in UTC, with their oddities. */
import { dueTimeOfFormat1 } from './due-time-format-1.js';
import { addMonths, afterMonths, DURATION, MINUTE_MS, numbersOf } from './durations.js';

const MAX_INT = 2 ** 31 - 1;
/** The end of JavaScript's calendar. A timer beyond it never fires either. */
const LAST_TIME = 8.64e15;

/** Java's lenient `SimpleDateFormat` skips blanks before a field, takes any number, and ignores what follows the last. */
const FIELD = String.raw`[ \t]*(-?\d+)`;
const DATE_TIME = `${FIELD}-${FIELD}-${FIELD}T${FIELD}:${FIELD}:${FIELD}\\.${FIELD}(?!\\d)`;
const DATES = new Map([
  [4, new RegExp(`^${FIELD}`)],
  [7, new RegExp(`^${FIELD}-${FIELD}`)],
  [10, new RegExp(`^${FIELD}-${FIELD}-${FIELD}`)],
]);
const ZONE = /^[ \t]*(?:([+-])(\d\d)(\d\d)|GMT([+-])(\d\d?):(\d\d)|GMT(?![+-])|UTC)/i;

/**
 * When a timer is due, given the value of its `for` or `until` and the time at which it was set. Nothing when the value
 * is invalid. The calendar is UTC's, so that it does not matter where a replica stands. `format` is the unit's.
 */
export function dueTime(kind: 'for' | 'until', value: string, now: number, format: number): number | undefined {
  if (format === 1) return dueTimeOfFormat1(kind, value, now);
  const due = kind === 'for' ? afterDuration(value, now) : deadline(value.trim());
  if (due === undefined) return undefined;
  return Number.isNaN(due) ? LAST_TIME : Math.min(due, LAST_TIME);
}

/** A repeating alarm keeps its beat when it fires a little late, and does not make up for the beats that it has missed. */
export function nextRepeat(interval: string, lastDueAt: number, now: number, format: number): number | undefined {
  const onBeat = dueTime('for', interval, lastDueAt, format);
  return onBeat !== undefined && onBeat > now ? onBeat : dueTime('for', interval, now, format);
}

function afterDuration(text: string, now: number): number | undefined {
  const fields = DURATION.exec(text);
  const whole = fields && numbersOf(fields.slice(1, 6));
  if (!fields || !whole || whole.some((each) => each > MAX_INT)) return undefined;
  const [years = 0, months = 0] = whole;
  return afterMonths(addMonths(addMonths(now, years * 12), months), fields);
}

function deadline(text: string): number | undefined {
  const date = DATES.get(text.length);
  const completed = date ? text : complete(text);
  const fields = completed === undefined ? null : (date ?? new RegExp(`^${DATE_TIME}`)).exec(completed);
  if (!fields) return undefined;
  const [year = 0, month = 1, day = 1, hours = 0, minutes = 0, seconds = 0, millis = 0] = fields.slice(1).map(Number);
  const offset = fields.input.length > 23 ? offsetMinutes(fields.input.slice(fields[0].length)) : 0;
  if (offset === undefined) return undefined;
  return (
    new Date(0).setUTCFullYear(year, month - 1, day) +
    (hours * 60 + minutes - offset) * MINUTE_MS +
    seconds * 1000 +
    millis
  );
}

/** ODE fills in seconds and milliseconds by their position. It pads a short fraction on the left, so `.5` is 5 ms. */
function complete(written: string): string | undefined {
  let text = written;
  const insert = (position: number, part: string) => (text = text.slice(0, position) + part + text.slice(position));
  if (text.length >= 16 && text[16] !== ':') insert(16, ':00');
  if (text.length >= 19 && text[19] !== '.') insert(19, '.000');
  if (text.length < 20) return undefined;
  for (let padded = 0; padded < 2; padded++) {
    const [minus, plus] = [text.lastIndexOf('-'), text.lastIndexOf('+')];
    if (text.length < 22 || (minus > 19 && minus < 23) || (plus > 0 && plus < 23)) insert(20, '0');
  }
  if (text.length === 24 && text[23] === 'Z') return `${text.slice(0, 23)}+0000`;
  return text.length === 29 && text[26] === ':' ? text.slice(0, 26) + text.slice(27) : text;
}

function offsetMinutes(zone: string): number | undefined {
  const fields = ZONE.exec(zone);
  if (!fields) return undefined;
  const [sign, hours = 0, minutes = 0] = fields.slice(1).filter(Boolean);
  if (Number(hours) > 23 || Number(minutes) > 59) return undefined;
  return (Number(hours) * 60 + Number(minutes)) * (sign === '-' ? -1 : 1);
}
