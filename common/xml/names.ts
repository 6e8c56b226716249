export const XML_NAMESPACE = 'http://www.w3.org/XML/1998/namespace';

/** `namespace` is empty when the name has none. */
export interface QName {
  readonly namespace: string;
  readonly local: string;
}

/** `prefix` is empty when the name is written without one. */
export interface PrefixedName extends QName {
  readonly prefix: string;
}

/** `{namespace}local`, or `local` alone when there is no namespace. */
export function formatQName({ namespace, local }: QName): string {
  return namespace === '' ? local : `{${namespace}}${local}`;
}

/** The inverse of `formatQName`. */
export function parseQName(text: string): QName {
  const end = text.lastIndexOf('}');
  return end < 0 ? { namespace: '', local: text } : { namespace: text.slice(1, end), local: text.slice(end + 1) };
}

export function sameQName(one: QName | undefined, other: QName | undefined): boolean {
  return one !== undefined && one.local === other?.local && one.namespace === other.namespace;
}
