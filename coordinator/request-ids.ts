/**
 * An id from an HTTP header is stored with one character for each of its bytes, so that it matches its repeats whatever
 * their charset. People type and read it as UTF-8.
 */
import { isUtf8 } from 'node:buffer';
import type { StateView } from './state.js';

/** Shows the ids in a text as they were typed. A run of bytes that is not UTF-8 is Latin-1, and stays. */
export function asTyped(text: string): string {
  return text.replace(/[\x80-\xff]{2,}/g, (run) => {
    const bytes = Buffer.from(run, 'latin1');
    return isUtf8(bytes) ? bytes.toString('utf8') : run;
  });
}

/** The forms in which a typed id may be stored: from a SOAP message, and from a header. */
export function storedFormsOf(typed: string): string[] {
  return [...new Set([typed, Buffer.from(typed, 'utf8').toString('latin1')])];
}

/** The form under which the group knows a typed id. One that it does not know is left as it is. */
export function storedIdOf(state: StateView, typed: string): string {
  const forms = storedFormsOf(typed);
  const isKnown = (id: string) =>
    state.requests.has(id) || state.tables.receipts.get(id) !== undefined || state.instances.takerOf(id) !== undefined;
  return (forms.length > 1 ? forms.find(isKnown) : undefined) ?? typed;
}
