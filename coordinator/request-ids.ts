/**
 * An id from an HTTP header is stored with one character for each of its bytes, so that it matches its repeats whatever
 * their charset. People type and read it as UTF-8.
 */
import { isUtf8 } from 'node:buffer';
import type { StateView } from './state.js';

/** The last byte of some letters, such as "à", reads as a space, and the gateway has trimmed it from the end of an id. */
const TRIMMED_BYTE = '\xa0';

/** Shows the ids in a text as they were typed. A run of bytes that is not UTF-8 is Latin-1, and stays. */
export function asTyped(text: string): string {
  return text.replace(/[\x80-\xff]{2,}|\xc3(?!\w)/g, (run) => {
    const readings = [run, run + TRIMMED_BYTE].map((each) => Buffer.from(each, 'latin1'));
    return readings.find((bytes) => isUtf8(bytes))?.toString('utf8') ?? run;
  });
}

/** The forms in which a typed id may be stored: from a SOAP message, and from a header with or without quotes. */
export function storedFormsOf(typed: string): string[] {
  const bytes = Buffer.from(typed, 'utf8').toString('latin1');
  return [...new Set([typed, bytes, bytes.endsWith(TRIMMED_BYTE) ? bytes.slice(0, -1) : bytes])];
}

/** The form under which the group knows a typed id. One that it does not know is left as it is. */
export function storedIdOf(state: StateView, typed: string): string {
  const forms = storedFormsOf(typed);
  const isKnown = (id: string) =>
    state.requests.has(id) || state.tables.receipts.get(id) !== undefined || state.instances.takerOf(id) !== undefined;
  return (forms.length > 1 ? forms.find(isKnown) : undefined) ?? typed;
}
