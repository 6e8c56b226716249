import { messageOf } from '../../../common/errors.js';
import type { Bundle } from '../../../common/manifest.js';
import { bundleCodec } from '../../../coordinator/bodies.js';
import { previousVersionOf, versionsOf } from '../../../coordinator/fold/units.js';
import type { StateView } from '../../../coordinator/state.js';
import { badRequest } from '../input.js';
import type { Units } from '../views.js';
import { perform, preview, type Handlers } from './context.js';

function listUnits(state: StateView): Units {
  const versions = [...state.versions.values()].sort(
    (a, b) => a.manifest.unit.localeCompare(b.manifest.unit) || b.staging - a.staging,
  );
  return {
    units: versions.map(({ manifest, state: versionState, deployedAt, rejection }) => ({
      ...{ unit: manifest.unit, version: manifest.version, state: versionState, deployedAt, rejection },
      openInstances: state.openInstancesOf.get(manifest.version) ?? 0,
      processes: manifest.processes,
      services: manifest.services.map(({ name }) => name),
      partners: manifest.partners.map(({ name }) => name),
    })),
  };
}

/** Names in a bundle become paths in every engine's folder. */
function staysInside(path: string): boolean {
  return path.split(/[/\\]/).every((part) => !['', '.', '..'].includes(part) && !part.includes('\0'));
}

function readBundle(upload: Buffer): Bundle {
  let bundle: Bundle;
  try {
    bundle = bundleCodec.decode(upload);
  } catch (error) {
    throw badRequest(`The body is not a unit as "lockstep deploy" sends it. ${messageOf(error)}`);
  }
  const { manifest, transformed, contracts } = bundle;
  const names = [manifest.unit, manifest.version, ...Object.keys(transformed), ...Object.keys(contracts)];
  const escaping = names.find((name) => !staysInside(name));
  if (escaping !== undefined) throw badRequest(`The name "${escaping}" leads out of the unit's folder.`);
  return bundle;
}

export const unitHandlers: Pick<Handlers, 'units' | 'deploy' | 'rollback'> = {
  units: ({ replica }) => listUnits(replica.state),

  async deploy(context, { dryRun }) {
    const { replica, upload, actor } = context;
    const bundle = readBundle(upload);
    const { unit, version } = bundle.manifest;
    const versions = versionsOf(replica.state, unit);
    const isActive = versions.some((each) => each.manifest.version === version && each.state === 'active');
    if (isActive && !versions.some((each) => each.state === 'staged')) {
      return { unit, version, applied: false, summary: `${unit} is unchanged` };
    }
    if (dryRun)
      return { unit, version, ...preview(context, { kind: 'deploy', manifest: bundle.manifest, bundle: upload }) };
    await replica.deploy(bundle, actor);
    return { unit, version, applied: true, summary: activeNow(unit, version) };
  },

  async rollback(context, { unit, dryRun }) {
    const { replica, changeId } = context;
    const isRepeat = replica.state.tables.applied.get(changeId) !== undefined;
    const target = isRepeat ? versionsOf(replica.state, unit)[0] : previousVersionOf(replica.state, unit);
    const changed = await perform(context, { kind: 'rollback', unit }, dryRun);
    if (dryRun || !target) return changed;
    await replica.activation(target.manifest.version);
    return { applied: true, summary: activeNow(unit, target.manifest.version) };
  },
};

function activeNow(unit: string, version: string): string {
  return `${unit} (version ${version.slice(0, 12)}) is active`;
}
