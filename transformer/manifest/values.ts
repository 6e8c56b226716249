import { formatQName, type QName } from '../../common/xml/index.js';
import type { Endpoint } from '../unit/model.js';

/** The first item of each identity, in order. */
export function distinct<T>(items: T[], identityOf: (item: T) => string): T[] {
  const first = new Map<string, T>();
  for (const item of items) if (!first.has(identityOf(item))) first.set(identityOf(item), item);
  return [...first.values()];
}

export function optionalQName(name: QName | undefined): string | undefined {
  return name && formatQName(name);
}

/** ODE too falls back on its default when the setting is not a number. */
export function timeoutOf({ settings }: Endpoint): number | undefined {
  const timeoutMs = Number(settings.get('mex.timeout'));
  return Number.isSafeInteger(timeoutMs) && timeoutMs > 0 ? timeoutMs : undefined;
}
