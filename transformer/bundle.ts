import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { digestOf } from '../common/digest.js';
import { LockstepError } from '../common/errors.js';
import { MANIFEST_FILE, type Bundle, type Files, type Manifest } from '../common/manifest.js';
import { parseXml, writeXml } from '../common/xml/index.js';
import { WSDL, XSD } from './namespaces.js';
import { isWithin } from './unit/files.js';
import type { Unit } from './unit/model.js';

/** Raise it whenever the same unit would give an output that behaves differently. */
const TRANSFORMER_FORMAT = 2;

/**
 * How a document was saved does not count, so that a checkout with other line ends is the same version. Of the
 * engine-wide files and the values of placeholders, only what they come to for the unit's ports counts.
 */
export function versionOf(unit: Unit, originals: ReadonlyMap<string, Buffer>): string {
  const files = [...originals].map(([path, bytes]) => {
    return [path, digestOf(unit.documents.has(path) ? writeXml(parseXml(bytes)) : bytes)];
  });
  const settings = unit.processes
    .flatMap(({ provides, invokes }) => [...provides.values(), ...invokes.values()])
    .map((endpoint) => [...endpoint.settings]);
  return digestOf(JSON.stringify([TRANSFORMER_FORMAT, unit.name, files, settings]));
}

/** The user's own WSDL and schemas. */
export function contractsOf(unit: Unit, originals: ReadonlyMap<string, Buffer>): Files {
  const isContract = (path: string): boolean =>
    path.endsWith('.xsd') || [WSDL, XSD].includes(unit.documents.get(path)?.root.namespace ?? '');
  return Object.fromEntries([...originals].filter(([path]) => isContract(path)));
}

export function bundleOf(unit: Unit, manifest: Manifest, contracts: Files): Bundle {
  const written = [...unit.documents].map(([path, tree]): [string, Buffer] => [path, Buffer.from(writeXml(tree))]);
  const files = [...unit.files, ...written].sort(([one], [other]) => (one < other ? -1 : 1));
  // Through JSON, so that a manifest that was stored equals one that was just made.
  return {
    manifest: JSON.parse(JSON.stringify(manifest)) as Manifest,
    transformed: Object.fromEntries(files),
    contracts,
  };
}

/** Writes what the engine runs, and the manifest beside it. */
export function writeBundle(bundle: Bundle, directory: string): void {
  const root = resolve(directory);
  const manifest = Buffer.from(`${JSON.stringify(bundle.manifest, null, 2)}\n`);
  for (const [path, bytes] of Object.entries({ ...bundle.transformed, [MANIFEST_FILE]: manifest })) {
    const target = join(root, path);
    if (!isWithin(root, target)) throw new LockstepError('bad-bundle', `the bundle's file ${path} lies outside it`);
    mkdirSync(dirname(target), { recursive: true });
    writeFileSync(target, bytes);
  }
}
