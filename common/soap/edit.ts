import { digestOf } from '../digest.js';
import { invariant } from '../errors.js';
import { escapeAttribute, escapeText, parseQName, XML_NAMESPACE, type QName } from '../xml/index.js';
import type { Envelope, Head, Outline } from './envelope.js';

/** Puts `text` in place of a range of bytes. Edits made from one scan are applied together. */
export interface Edit {
  start: number;
  end: number;
  text: string | Buffer;
}

/** Every byte outside the edits stays as it was. Insertions at one offset keep their order. */
export function applyEdits(bytes: Buffer, edits: Edit[]): Buffer {
  if (edits.length === 0) return bytes;
  const pieces: Buffer[] = [];
  let done = 0;
  for (const { start, end, text } of edits.toSorted((one, other) => one.start - other.start || one.end - other.end)) {
    invariant(start >= done, 'edits of one message do not overlap');
    pieces.push(bytes.subarray(done, start), typeof text === 'string' ? Buffer.from(text) : text);
    done = end;
  }
  pieces.push(bytes.subarray(done));
  return Buffer.concat(pieces);
}

export function removeElement({ start, end }: Outline): Edit {
  return { start, end, text: '' };
}

export function replaceElement({ start, end }: Outline, xml: string): Edit {
  return { start, end, text: xml };
}

/** Replaces what an element holds, and keeps its name and attributes. */
export function replaceContent(element: Outline, xml: string | Buffer): Edit {
  const { contentStart, contentEnd, end } = element;
  if (end > contentStart) return { start: contentStart, end: contentEnd, text: xml };
  const text = Buffer.concat([Buffer.from('>'), Buffer.from(xml), Buffer.from(`</${tagName(element)}>`)]);
  return { start: end - '/>'.length, end, text };
}

export function replaceText(element: Outline, text: string): Edit {
  return replaceContent(element, escapeText(text));
}

/** Adds blocks after the last one. They must declare their own namespaces. At most one such edit for each scan. */
export function addHeaders({ header, body, root }: Head, xml: string): Edit {
  if (!header) {
    const name = tagName({ prefix: root.prefix, local: 'Header' });
    return { start: body.start, end: body.start, text: `<${name}>${xml}</${name}>` };
  }
  if (header.end === header.contentStart) return replaceContent(header, xml);
  return { start: header.contentEnd, end: header.contentEnd, text: xml };
}

/** Removes blocks, and the header itself when no block is left. Not to be combined with `addHeaders`. */
export function removeHeaders({ header, headers }: Envelope, blocks: Outline[]): Edit[] {
  const emptied = header && blocks.length > 0 && blocks.length === headers.length;
  return emptied ? [removeElement(header)] : blocks.map(removeElement);
}

/** Renames an element. What it holds keeps its meaning, because no prefix in use is bound anew. */
export function renameElement({ bytes }: Envelope, element: Outline, name: QName): Edit[] {
  let { prefix } = element;
  let declaration = '';
  if (name.namespace !== element.namespace) {
    invariant(name.namespace !== '', 'an element is renamed into a namespace');
    prefix = unusedPrefix(bytes);
    declaration = ` xmlns:${prefix}="${escapeAttribute(name.namespace)}"`;
  }
  const renamed = tagName({ prefix, local: name.local });
  const nameEnd = element.start + 1 + Buffer.byteLength(tagName(element));
  const edits = [{ start: element.start + 1, end: nameEnd, text: renamed + declaration }];
  if (element.end > element.contentStart)
    edits.push({ start: element.contentEnd, end: element.end, text: `</${renamed}>` });
  return edits;
}

/** Writes an element's start tag anew, with other attributes or declarations. */
export function rewriteStartTag(element: Outline, changes: Partial<Pick<Outline, 'attributes' | 'declared'>>): Edit {
  const { attributes, declared } = { ...element, ...changes };
  const declarations = new Map(Object.entries(declared));
  const prefixes = new Map(
    [...declarations].flatMap(([prefix, namespace]) => (prefix ? [[namespace, prefix] as const] : [])),
  );
  prefixes.set('', '').set(XML_NAMESPACE, 'xml');
  const prefixFor = (namespace: string): string => {
    const prefix = prefixes.get(namespace) ?? `a${digestOf(namespace).slice(0, 8)}`;
    if (!prefixes.has(namespace)) declarations.set(prefix, namespace);
    return prefix;
  };
  const written = Array.from(attributes, ([name, value]) => {
    const { namespace, local } = parseQName(name);
    return ` ${tagName({ prefix: prefixFor(namespace), local })}="${escapeAttribute(value)}"`;
  });
  const declaring = Array.from(
    declarations,
    ([prefix, namespace]) => ` xmlns${prefix && ':'}${prefix}="${escapeAttribute(namespace)}"`,
  );
  const ending = element.end === element.contentStart ? '/>' : '>';
  const text = `<${tagName(element)}${declaring.join('')}${written.join('')}${ending}`;
  return { start: element.start, end: element.contentStart, text };
}

/** A copy of an element that stands alone: it declares what its ancestors, from the root down, declared. */
export function copyElement(
  bytes: Buffer,
  ancestors: Outline[],
  element: Outline,
  attributes = element.attributes,
): Buffer {
  const declared = Object.fromEntries([...ancestors, element].flatMap((each) => Object.entries(each.declared)));
  const { text } = rewriteStartTag(element, { attributes, declared });
  return Buffer.concat([Buffer.from(text), bytes.subarray(element.contentStart, element.end)]);
}

/**
 * ODE drops the comments of a SOAP message, and its database joins the text on both sides of one. In memory the two would
 * stay apart, and a query for `text()` would find both.
 */
export function withoutComments(message: Buffer): Buffer {
  if (!message.includes('<!--')) return message;
  // In well-formed XML, only a CDATA section can hold `<!--` without starting a comment.
  const text = message.toString('latin1').replace(/(<!\[CDATA\[.*?\]\]>)|<!--.*?-->/gs, '$1');
  return Buffer.from(text, 'latin1');
}

export function tagName({ prefix, local }: { prefix: string; local: string }): string {
  return prefix === '' ? local : `${prefix}:${local}`;
}

function unusedPrefix(bytes: Buffer): string {
  // A message cannot hold its own digest, so one more pass is the most that any message costs.
  return bytes.includes('xmlns:msg') ? `m${digestOf(bytes).slice(0, 32)}` : 'msg';
}
