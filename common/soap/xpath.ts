import type * as Libxml from 'libxml2-wasm';

export type { Libxml };

let loading: Promise<typeof Libxml> | undefined;

/** libxml2 costs time and memory to load, and a group without correlation never needs it. */
export function loadLibxml(): Promise<typeof Libxml> {
  return (loading ??= import('libxml2-wasm'));
}

/** Lends a tree of UTF-8 that a scan has already accepted. No node may outlive `use`. */
export async function withDocument<T>(
  bytes: Buffer,
  use: (document: Libxml.XmlDocument, libxml: typeof Libxml) => T,
): Promise<T> {
  const libxml = await loadLibxml();
  const { XML_PARSE_HUGE, XML_PARSE_NOCDATA, XML_PARSE_NO_XXE } = libxml.ParseOption;
  const option = XML_PARSE_HUGE | XML_PARSE_NOCDATA | XML_PARSE_NO_XXE;
  const document = libxml.XmlDocument.fromBuffer(bytes, { encoding: 'utf-8', option });
  try {
    return use(document, libxml);
  } finally {
    document.dispose();
  }
}

/** An element as XML that stands alone. */
export function serialize(element: Libxml.XmlElement): string {
  const own = element.nsDeclarations;
  for (const [prefix, namespace] of Object.entries(element.namespaces)) {
    if (!Object.hasOwn(own, prefix)) element.addNsDeclaration(namespace, prefix || undefined);
  }
  return element.toString({ format: false });
}
