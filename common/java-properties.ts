import { decodeXml } from './xml/index.js';

const ESCAPES: Record<string, string> = { t: '\t', n: '\n', r: '\r', f: '\f' };

/** The format of java.util.Properties. */
export function parseProperties(bytes: Buffer): Map<string, string> {
  const properties = new Map<string, string>();
  let pending = '';
  for (const physical of [...decodeXml(bytes, 'latin1').split(/\r\n|\r|\n/), '']) {
    const line = pending + physical.trimStart();
    if (pending === '' && /^(?:[#!]|$)/.test(line)) continue;
    const continues = line.replaceAll('\\\\', '').endsWith('\\');
    pending = continues ? line.slice(0, -1) : '';
    if (continues) continue;
    const [, key = '', value = ''] = /^((?:\\.|[^\s=:\\])*)\s*[=:]?\s*(.*)$/s.exec(line) ?? [];
    properties.set(unescape(key), unescape(value));
  }
  return properties;
}

function unescape(text: string): string {
  return text.replace(/\\(?:u([0-9a-fA-F]{4})|(.))/g, (_, code: string | undefined, character: string) =>
    code === undefined ? (ESCAPES[character] ?? character) : String.fromCharCode(parseInt(code, 16)),
  );
}
