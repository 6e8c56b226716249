const REFERENCES: Record<string, string> = {
  '&': '&amp;',
  '<': '&lt;',
  '>': '&gt;',
  '"': '&quot;',
  '\t': '&#9;',
  '\n': '&#10;',
  '\r': '&#13;',
};

// Each class also matches what XML 1.0 cannot hold at all, which becomes U+FFFD so that output is always well-formed.
const IN_TEXT = /[&<>]|[^\t\n\u0020-\uD7FF\uE000-\uFFFD\u{10000}-\u{10FFFF}]/gu;
const IN_ATTRIBUTE = /[&<>"]|[^\u0020-\uD7FF\uE000-\uFFFD\u{10000}-\u{10FFFF}]/gu;

const reference = (character: string): string => REFERENCES[character] ?? '\uFFFD';

export function escapeText(text: string): string {
  return text.replace(IN_TEXT, reference);
}

/** For a value between double quotes. */
export function escapeAttribute(value: string): string {
  return value.replace(IN_ATTRIBUTE, reference);
}

/** An XPath 1.0 expression for a string. XPath has no escapes, so a text with both kinds of quote is concatenated. */
export function xpathLiteral(text: string): string {
  if (!text.includes("'")) return `'${text}'`;
  if (!text.includes('"')) return `"${text}"`;
  return `concat('${text.split("'").join(`', "'", '`)}')`;
}
