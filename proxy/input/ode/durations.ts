export const DURATION = /^P(?:(\d+)Y)?(?:(\d+)M)?(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+\.?\d*|\.\d+)S)?)?$/;
export const MINUTE_MS = 60_000;

/** A day that the new month lacks becomes its last. */
export function addMonths(time: number, months: number): number {
  const date = new Date(time);
  const day = date.getUTCDate();
  date.setUTCMonth(date.getUTCMonth() + months + 1, 0);
  return date.setUTCDate(Math.min(day, date.getUTCDate()));
}

/** Adds the rest of a duration to a time that already has its years and months. NaN beyond the calendar. */
export function afterMonths(start: number, duration: RegExpExecArray): number {
  const [days = 0, hours = 0, minutes = 0] = numbersOf(duration.slice(3, 6));
  const [seconds, fraction] = (duration[6] ?? '').split('.');
  return new Date(
    start + ((days * 24 + hours) * 60 + minutes) * MINUTE_MS + Number(seconds) * 1000 + milliseconds(fraction),
  ).getTime();
}

export function numbersOf(fields: (string | undefined)[]): number[] {
  return fields.map((field) => Number(field ?? 0));
}

export function milliseconds(fraction = ''): number {
  return Number(fraction.padEnd(3, '0').slice(0, 3));
}
