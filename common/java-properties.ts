const ESCAPES: Record<string, string> = { t: '\t', n: '\n', r: '\r', f: '\f' };
const ENTRY = /^((?:\\.|[^ \t\f=:\\])*)[ \t\f]*[=:]?[ \t\f]*(.*)$/s;

export interface Property {
  name: string;
  value: string;
  /** Where the entry begins. */
  line: number;
  /** It has a `\u` without four hexadecimal digits, for which Java rejects the whole file. */
  malformed: boolean;
}

/** The format of java.util.Properties. Of two entries with one name, the later counts. */
export function parseProperties(bytes: Buffer): Map<string, string> {
  return new Map(listProperties(bytes).map(({ name, value }) => [name, value]));
}

/** Every entry in order. Java reads each byte as Latin-1, even those of a byte-order mark. */
export function listProperties(bytes: Buffer): Property[] {
  const properties: Property[] = [];
  let pending = '';
  let line = 0;
  for (const [index, physical] of [...bytes.toString('latin1').split(/\r\n|\r|\n/), ''].entries()) {
    const text = physical.replace(/^[ \t\f]+/, '');
    if (pending === '' && /^(?:[#!]|$)/.test(text)) continue;
    if (pending === '') line = index + 1;
    if (text.replaceAll('\\\\', '').endsWith('\\')) {
      pending += text.slice(0, -1);
      continue;
    }
    const entry = pending + text;
    pending = '';
    const [, name = '', value = ''] = ENTRY.exec(entry) ?? [];
    const malformed = /\\u(?![0-9a-fA-F]{4})/.test(entry.replaceAll('\\\\', '-'));
    properties.push({ name: unescape(name), value: unescape(value), line, malformed });
  }
  return properties;
}

function unescape(text: string): string {
  return text.replace(/\\(?:u([0-9a-fA-F]{4})|(.))/g, (_, code: string | undefined, character: string) =>
    code === undefined ? (ESCAPES[character] ?? character) : String.fromCharCode(parseInt(code, 16)),
  );
}
