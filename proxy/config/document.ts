import { readFileSync } from 'node:fs';
import { LineCounter, parseDocument } from 'yaml';
import { LockstepError, messageOf } from '../../common/errors.js';

export const BAD_CONFIG = 'bad-config';

export type Mapping = Record<string, unknown>;

export function isMapping(value: unknown): value is Mapping {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

const REASONS: Record<string, string> = {
  ENOENT: 'there is no such file',
  EISDIR: 'it is a folder',
  EACCES: 'permission is denied',
};

export function readBytes(file: string): Buffer {
  try {
    return readFileSync(file);
  } catch (error) {
    const why = REASONS[(error as NodeJS.ErrnoException).code ?? ''] ?? messageOf(error);
    throw new LockstepError('cannot-read', `${file} cannot be read: ${why}.`, { cause: error });
  }
}

function encodingOf([first, second]: Buffer): string {
  if ((first === 0xff && second === 0xfe) || second === 0) return 'utf-16le';
  return (first === 0xfe && second === 0xff) || first === 0 ? 'utf-16be' : 'utf-8';
}

/** Takes what editors on any system write: UTF-8 or UTF-16, with or without a byte order mark. */
export function readText(file: string): string {
  const bytes = readBytes(file);
  try {
    return new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes).replaceAll('\r\n', '\n');
  } catch (error) {
    throw new LockstepError('cannot-read', `${file} cannot be read: it is neither UTF-8 nor UTF-16.`, { cause: error });
  }
}

/** JSON is YAML too. An error gives the place and not the line's text, which may hold a secret. */
export function parseYaml(text: string, source: string): unknown {
  const lineCounter = new LineCounter();
  const document = parseDocument(text, { lineCounter, prettyErrors: false });
  const [error] = document.errors;
  if (error) {
    const { line, col } = lineCounter.linePos(error.pos[0]);
    throw new LockstepError(BAD_CONFIG, `${source}:${line}:${col} is not valid YAML or JSON: ${error.message}.`);
  }
  try {
    return document.toJS();
  } catch (cause) {
    throw new LockstepError(BAD_CONFIG, `${source} is not valid YAML: ${messageOf(cause)}.`, { cause });
  }
}

export function readMapping(file: string): Mapping {
  const content = parseYaml(readText(file), file) ?? {};
  if (isMapping(content)) return content;
  throw new LockstepError(BAD_CONFIG, `${file} must hold keys and their values, in YAML or JSON.`);
}

/** The mapping at a path. What is missing on the way is made. */
export function mappingAt(root: Mapping, path: string[]): Mapping {
  return path.reduce((parent, key) => {
    const child = Object.hasOwn(parent, key) ? parent[key] : undefined;
    if (isMapping(child)) return child;
    const made = {};
    Object.defineProperty(parent, key, { value: made, enumerable: true, writable: true, configurable: true });
    return made;
  }, root);
}
