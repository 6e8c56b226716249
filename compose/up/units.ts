import { existsSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import { setImmediate as yieldToSignals } from 'node:timers/promises';
import { LockstepError } from '../../common/errors.js';
import type { Bundle } from '../../common/manifest.js';
import { locatedIn } from '../../transformer/findings.js';
import { formatFinding, transformUnit, type UnitOptions } from '../../transformer/index.js';

export function requireUnits(units: string[]): void {
  const byName = new Map<string, string>();
  for (const unit of units) {
    if (!existsSync(join(unit, 'deploy.xml'))) {
      const why = existsSync(unit) ? 'it has no deploy.xml' : 'there is no such folder';
      throw new LockstepError('not-a-unit', `${unit} is not an ODE deployment unit: ${why}.`);
    }
    const name = basename(resolve(unit));
    const twin = byName.get(name);
    if (twin)
      throw new LockstepError('twin-units', `${twin} and ${unit} are both named ${name}. Rename or leave out one.`);
    byName.set(name, unit);
  }
}

/** Says every finding, and then fails if any unit was refused. */
export async function transformUnits(
  units: string[],
  { say, signal, unitOptions }: { say: (line: string) => void; signal: AbortSignal; unitOptions?: UnitOptions },
): Promise<Bundle[]> {
  const bundles: Bundle[] = [];
  const refusals: string[] = [];
  for (const unit of units) {
    await yieldToSignals(undefined, { signal });
    const { bundle, findings } = transformUnit(unit, unitOptions);
    const lines = findings.map((finding) => formatFinding(locatedIn(unit, finding)));
    if (bundle) {
      bundles.push(bundle);
      lines.forEach((line) => say(line));
    } else {
      refusals.push(`${unit} cannot be replicated:`, ...lines);
    }
  }
  if (refusals.length > 0) throw new LockstepError('unit-refused', refusals.join('\n'));
  return bundles;
}
