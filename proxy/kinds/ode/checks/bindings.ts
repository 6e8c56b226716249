import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf } from '../../../../common/errors.js';
import { parseXml } from '../../../../common/xml/index.js';
import { packageFile } from '../../../../common/assets.js';
import { ok, warning, type Check } from '../../check.js';

const SUBJECT = 'axis2.xml';

/** Whether ODE's `conf/axis2.xml` has the parameters without which Axis2 fills the heap. */
export function checkBindings(conf: string): Check[] {
  const file = join(conf, SUBJECT);
  if (!existsSync(file)) return [];
  const model = packageFile('compose/ode/replica.axis2.xml');
  let found: string[];
  try {
    found = parametersSetIn(file);
  } catch (error) {
    return [warning(SUBJECT, `${file} cannot be read: ${messageOf(error)}`, `Compare it with ${model} by hand.`)];
  }
  const missing = parametersSetIn(model).filter((name) => !found.includes(name));
  if (missing.length === 0) return [ok(SUBJECT, 'no binding is generated')];
  return [
    warning(
      SUBJECT,
      `it does not set ${missing.join(', ')}: the engine loses up to 30 KB of heap at each invoke`,
      `Copy the parameters of ${model} into ${file}, and empty the processes folder as you restart the engine.`,
    ),
  ];
}

function parametersSetIn(file: string): string[] {
  const parameters = parseXml(readFileSync(file)).root.elements('', 'parameter');
  return parameters.flatMap((each) => (each.text.trim() === 'true' ? (each.attribute('name') ?? []) : []));
}
