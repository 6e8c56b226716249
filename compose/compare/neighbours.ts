import { mkdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { basename, dirname, join, resolve, sep } from 'node:path';
import { unescape } from 'node:querystring';
import { elementsOf, pathsIn } from './unit.js';

const DOCUMENT = /\.(bpel|wsdl|xsd|xslt?)$/;
const LOCATION_ATTRIBUTES = ['location', 'schemaLocation', 'href'];

/** Copies what a unit imports from the folders beside it to the same places beside ODE's copy of the unit. */
export function copyNeighbours(unit: string, processesDir: string): void {
  const [own, parent] = [resolve(unit), dirname(resolve(unit))];
  const files = new Set(pathsIn(own, DOCUMENT).map((path) => join(own, path)));
  for (const file of files) {
    const bytes = readFileSync(file);
    const path = file.slice(parent.length);
    if (!path.startsWith(`${sep}${basename(own)}${sep}`)) {
      mkdirSync(dirname(join(processesDir, path)), { recursive: true });
      writeFileSync(join(processesDir, path), bytes);
    }
    const imports = elementsOf(bytes).filter(({ local }) => ['import', 'include', 'redefine'].includes(local));
    for (const location of imports.flatMap((each) =>
      LOCATION_ATTRIBUTES.flatMap((name) => each.attribute(name) ?? []),
    )) {
      const imported = resolve(dirname(file), unescape(location.trim()));
      const isBeside = imported.startsWith(parent + sep) && DOCUMENT.test(imported);
      if (isBeside && statSync(imported, { throwIfNoEntry: false })?.isFile()) files.add(imported);
    }
  }
}
