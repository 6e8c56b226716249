import type { XmlElement } from '../../common/xml/index.js';

/** Moves a tree from one namespace to another. Prefixes are rebound, so names in text and attribute values follow. */
export function renameNamespace(root: XmlElement, from: string, to: string): void {
  for (const element of [root, ...root.descendants()]) {
    for (const named of [element, ...element.attributes]) if (named.namespace === from) named.namespace = to;
    for (const [prefix, namespace] of element.declarations)
      if (namespace === from) element.declarations.set(prefix, to);
  }
}
