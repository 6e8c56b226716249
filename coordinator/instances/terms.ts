/** What an operator can find an instance by: the id of a request that it took, or a value in a correlation key. */
import { digestOf } from '../../common/digest.js';
import { keyValues } from '../../common/manifest.js';
import type { TracedInput } from '../model.js';

export function valuesOf(holders: { keys?: Record<string, string> }[]): string[] {
  return holders.flatMap(({ keys = {} }) => Object.values(keys).flatMap(keyValues));
}

export function termOfRequest(id: string): string {
  return `request ${id}`;
}

export function termOfValue(value: string): string {
  return `value ${value}`;
}

export function termsOf(input: TracedInput): string[] {
  return input.kind === 'request' ? [termOfRequest(input.name), ...new Set(valuesOf([input]).map(termOfValue))] : [];
}

/** How the keys of the rows about a text begin. An instance's number follows. */
export function prefixOf(text: string): string {
  return `${digestOf(text).slice(0, 24)}/`;
}
