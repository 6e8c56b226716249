/** Reads `.endpoint` files as ODE's `HierarchicalProperties` does. No finding quotes a value, since it may be a secret. */
import { unescape } from 'node:querystring';
import { listProperties, type Property } from '../../common/java-properties.js';
import { sameQName, type QName } from '../../common/xml/index.js';
import { refuse, type Findings, type Place } from '../findings.js';
import type { EndpointFile, UnitOptions } from '../options.js';
import { readEngineFiles } from './engine-files.js';
import { byOdeOrder } from './file-order.js';
import { expand, isOutside, placeholdersIn, type Expansion } from './placeholders.js';

/** Stands in a value for the folder that its file has on an engine, which differs from one engine to the next. */
export const ENGINE_FOLDER = '\0folder\0';

/** One entry of a file. Its key is `[alias.service.[port.]ode.]name`. */
export interface Setting {
  name: string;
  /** With its placeholders. */
  text: string;
  service?: QName;
  port?: string;
  at: Place;
  engineWide: boolean;
}

export function isEndpointFile(path: string): boolean {
  return path.endsWith('.endpoint') || `/${path}`.endsWith('/endpoint-configuration.properties');
}

export function appliesTo({ service, port }: Setting, target: { service: QName; name: string }): boolean {
  return !service || (sameQName(service, target.service) && (port === undefined || port === target.name));
}

export class EndpointSettings {
  /** In the order in which ODE reads them: the unit's files, then the engine's. */
  readonly all: Setting[];
  readonly #general: Map<string, string>;
  readonly #placeholders: Set<string>;
  readonly #options: UnitOptions;

  constructor(unitFiles: ReadonlyMap<string, Buffer>, options: UnitOptions, findings: Findings) {
    const own = [...unitFiles].filter(([path]) => isEndpointFile(path)).map(([path, bytes]) => ({ path, bytes }));
    this.all = [
      ...own.sort((one, other) => byOdeOrder(one.path, other.path)).flatMap((file) => read(file, false, findings)),
      ...readEngineFiles(options).flatMap((file) => read(file, true, findings)),
    ];
    this.#general = new Map(this.all.filter(({ service }) => !service).map(({ name, text }) => [name, text]));
    this.#placeholders = new Set(this.all.flatMap(({ text }) => placeholdersIn(text)));
    this.#options = options;
  }

  /** A port's setting beats its service's, which beats a general one. Only between equals does the later file win. */
  of(port: { service: QName; name: string }): Setting[] {
    const rank = (setting: Setting): number => Number(!!setting.service) + Number(setting.port !== undefined);
    const applying = this.all.filter((each) => appliesTo(each, port)).sort((one, other) => rank(one) - rank(other));
    return [...new Map(applying.map((setting) => [setting.name, setting])).values()];
  }

  expand({ text }: Setting): Expansion {
    return expand(text, (name) => this.#general.get(name), this.#options);
  }

  /** Whether a file has `${name}`. */
  hasPlaceholder(name: string): boolean {
    return this.#placeholders.has(name);
  }
}

function read({ path, bytes }: EndpointFile, engineWide: boolean, findings: Findings): Setting[] {
  const properties = new Map(listProperties(bytes).map((property) => [property.name, property]));
  return [...properties.values()].flatMap((property) => {
    const at = { file: path, line: property.line };
    const setting = findings.attempt(() => {
      requireSound(property, at);
      if (property.name.startsWith('alias.')) return undefined;
      const key = parseKey(property.name, (alias) => properties.get(`alias.${alias}`)?.value ?? alias, at);
      const text = /\.(?:file|path)$/.test(key.name) ? resolvePath(property.value, at) : property.value;
      return { ...key, text, at, engineWide };
    });
    return setting ?? [];
  });
}

function requireSound({ name, malformed }: Property, at: Place): void {
  if (malformed) refuseEntry(at, 'it has a \\u without four hexadecimal digits', 'Write a backslash as \\\\.');
  if (!isOutside(name)) return;
  refuseEntry(at, 'no key may begin with "system." or "env."', 'Give the value with --system-property or --env.');
}

function parseKey(
  key: string,
  namespaceOf: (alias: string) => string,
  at: Place,
): Pick<Setting, 'name' | 'service' | 'port'> {
  const end = key.indexOf('.ode.');
  if (end <= 0) return { name: key };
  const steps = key.slice(0, end).split('.');
  // Java drops the empty strings at the end of a split.
  while (steps.at(-1) === '') steps.pop();
  const [alias, local, port, surplus] = steps;
  if (alias === undefined || local === undefined || surplus !== undefined) {
    refuseEntry(
      at,
      'its key has ".ode." but not the form ALIAS.SERVICE[.PORT].ode.NAME',
      'Name the namespace in a line alias.ALIAS=NAMESPACE. A service or port with a dot cannot be named.',
    );
  }
  return { name: key.slice(end + '.ode.'.length), service: { namespace: namespaceOf(alias), local }, port };
}

/** ODE reads such a value as a URI relative to the file, before any placeholder is expanded, and keeps its path. */
function resolvePath(value: string, at: Place): string {
  const [, scheme, authority, path = ''] = /^([a-z][a-z0-9+.-]*:)?(\/\/[^/?#]*)?([^?#]*)/i.exec(value) ?? [];
  const isAbsolute = authority !== undefined || path.startsWith('/');
  if (/[ \t\r\n"<>\\^`{|}]|%(?![0-9a-f]{2})/i.test(value) || (scheme && !isAbsolute)) {
    refuseEntry(
      at,
      'a key that ends in ".file" or ".path" needs a URI as its value, with no space, backslash or placeholder',
      'Correct the value, or rename the key.',
    );
  }
  return (isAbsolute ? '' : ENGINE_FOLDER) + unescape(path);
}

function refuseEntry(at: Place, why: string, remedy: string): never {
  refuse({ code: 'bad-setting', at, message: `ODE deploys no unit with this line: ${why}`, remedy });
}
