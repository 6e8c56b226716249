import { dirname, resolve } from 'node:path';
import { z } from 'zod';
import { LockstepError, messageOf } from '../../common/errors.js';
import { invalid, validated } from '../../common/problems.js';
import { CONFIG_FORMAT } from '../config-schema.js';
import { BAD_CONFIG, isMapping, mappingAt, parseYaml, readMapping, readText, type Mapping } from './document.js';

/**
 * Each of these may instead be given as a file: `token` as `tokenFile`. Where the schema has both keys, the result
 * holds the text and the file's path, so that the file can be read again.
 */
const SECRET_KEYS = ['token', 'secret', 'auth', 'cert', 'key', 'ca', 'groupKey'];
const PATH_KEY = /(Dir|File)$/;

type JsonSchema = z.core.JSONSchema.JSONSchema;

/** A key that holds a value rather than further keys of the schema. */
interface Leaf {
  parents: string[];
  key: string;
  type: JsonSchema['type'];
  keepsFile: boolean;
}

/**
 * Reads a configuration file, lays the environment over it, reads the secrets that it names and validates the whole.
 * Paths in the file count from its folder, and those in the environment from the working folder.
 */
export function loadConfig<T>(file: string, schema: z.ZodType<T>, environment: NodeJS.ProcessEnv): T {
  const content = readMapping(file);
  if (typeof content.format === 'number' && content.format > CONFIG_FORMAT) {
    throw new LockstepError(
      'newer-format',
      `${file} has format ${content.format}; this program knows ${CONFIG_FORMAT}. Upgrade Lockstep.`,
    );
  }
  for (const leaf of leavesOf(z.toJSONSchema(schema, { io: 'input', unrepresentable: 'any' }), [])) {
    try {
      fillIn(content, leaf, dirname(file), environment);
    } catch (error) {
      throw invalid(BAD_CONFIG, file, [`${[...leaf.parents, leaf.key].join('.')}: ${messageOf(error)}`]);
    }
  }
  return validated(schema, content, BAD_CONFIG, file);
}

function leavesOf(schema: JsonSchema, parents: string[]): Leaf[] {
  const properties = schema.properties ?? {};
  const secretFiles = SECRET_KEYS.filter((key) => key in properties).map((key) => `${key}File`);
  return Object.entries(properties).flatMap(([key, child]) => {
    if (typeof child === 'boolean' || secretFiles.includes(key)) return [];
    const shapes = [child, ...(child.oneOf ?? child.anyOf ?? [])].filter((shape) => shape.properties);
    if (shapes.length === 0) return { parents, key, type: child.type, keepsFile: `${key}File` in properties };
    return shapes.flatMap((shape) => leavesOf(shape, [...parents, key]));
  });
}

/** `admin.tokenFile` is `LOCKSTEP_ADMIN_TOKEN_FILE`. */
function variableOf(path: string[]): string {
  return ['lockstep', ...path]
    .join('_')
    .replace(/([a-z])([A-Z])/g, '$1_$2')
    .toUpperCase();
}

function fillIn(content: Mapping, leaf: Leaf, folder: string, environment: NodeJS.ProcessEnv): void {
  const overrides: Mapping = {};
  const keys = SECRET_KEYS.includes(leaf.key) ? [leaf.key, `${leaf.key}File`] : [leaf.key];
  for (const key of keys) {
    const variable = variableOf([...leaf.parents, key]);
    const text = environment[variable];
    if (text) overrides[key] = parseVariable(variable, text, leaf.type);
  }
  const overridden = Object.keys(overrides).length > 0;
  const source = overridden
    ? overrides
    : leaf.parents.reduce<unknown>((parent, key) => (isMapping(parent) ? parent[key] : undefined), content);
  if (!isMapping(source)) return;
  const base = overridden ? '.' : folder;
  const value = valueOf(source, leaf.key, base);
  if (value === undefined) return;
  const file = source[`${leaf.key}File`];
  const holder = mappingAt(content, leaf.parents);
  for (const key of keys) delete holder[key];
  holder[leaf.key] = value;
  if (leaf.keepsFile && typeof file === 'string') holder[`${leaf.key}File`] = resolve(base, file);
}

function parseVariable(variable: string, text: string, type: Leaf['type']): unknown {
  if (type === 'string') return text;
  if (type === 'array' && !text.startsWith('[')) return text.split(',').map((item) => item.trim());
  return parseYaml(text, variable);
}

function valueOf(source: Mapping, key: string, folder: string): unknown {
  const value = source[key];
  const file = SECRET_KEYS.includes(key) ? source[`${key}File`] : undefined;
  if (file === undefined) return PATH_KEY.test(key) && typeof value === 'string' ? resolve(folder, value) : value;
  if (value !== undefined) throw new Error(`give ${key} or ${key}File, not both`);
  if (typeof file !== 'string') throw new Error(`${key}File must be a path`);
  return readText(resolve(folder, file)).trim();
}
