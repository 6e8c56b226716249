import { invariant } from '../../common/errors.js';
import type { Manifest } from '../../common/manifest.js';
import type { ChangeOf, EntryOf } from '../entries.js';
import type { UnitVersion } from '../model.js';
import { isVoter } from '../quorum.js';
import type { State, StateView } from '../state.js';
import type { Plan } from './plan.js';
import { askForSnapshot, route } from './routing.js';

/** How many versions of a unit are kept for rollbacks, besides those that have open instances. */
const KEPT_VERSIONS = 5;

/** Newest first. */
export function versionsOf(state: StateView, unit: string): UnitVersion[] {
  return [...state.versions.values()]
    .filter(({ manifest }) => manifest.unit === unit)
    .sort((a, b) => b.staging - a.staging);
}

/** The version that a rollback goes back to: the one that was active last, before the present one. */
export function previousVersionOf(state: StateView, unit: string): UnitVersion | undefined {
  return versionsOf(state, unit)
    .filter((version) => version.state === 'retired' && version.activation !== undefined)
    .sort((a, b) => (b.activation ?? 0) - (a.activation ?? 0))[0];
}

function nameOf({ unit, version }: Manifest): string {
  return `${unit} (version ${version.slice(0, 12)})`;
}

export function planDeploy(state: State, { manifest, bundle }: ChangeOf<'deploy'>): Plan {
  const known = state.versions.get(manifest.version);
  if (known && known.manifest.unit !== manifest.unit) return { refusal: `it is deployed as ${known.manifest.unit}` };
  if (known?.state === 'active' || known?.state === 'staged') {
    return { summary: `${nameOf(manifest)} is deployed already`, apply: () => retire(state, manifest, 'staged') };
  }
  // A file saved with another XML declaration gives the same version with other line numbers, which outputs hold.
  if (known?.state === 'retired' && manifest.format >= 2) return planStaging(state, known);
  return planStaging(state, { ...known, manifest, bundle });
}

export function planRollback(state: State, { unit }: ChangeOf<'rollback'>): Plan {
  const previous = previousVersionOf(state, unit);
  return previous ? planStaging(state, previous) : { refusal: `${unit} has no earlier version` };
}

export function planUndeploy(state: State, { unit }: ChangeOf<'undeploy'>): Plan {
  const current = versionsOf(state, unit).filter((version) => version.state === 'active' || version.state === 'staged');
  if (current.length === 0) return { refusal: `${unit} is not deployed` };
  return {
    summary: `${unit} starts no more instances, and finishes those it has`,
    apply: () => current.forEach((version) => state.saveVersion({ ...version, state: 'retired' })),
  };
}

function planStaging(state: State, version: Pick<UnitVersion, 'manifest' | 'bundle' | 'activation'>): Plan {
  const { manifest, bundle, activation } = version;
  const refusal = serviceClash(state, manifest);
  if (refusal) return { refusal };
  return {
    summary: `${nameOf(manifest)} is installed on the engines, and becomes active once they accept it`,
    apply() {
      retire(state, manifest, 'staged');
      const [staging, deployedAt] = [state.group.nextOrder++, state.group.clock];
      state.saveVersion({ manifest, bundle, activation, state: 'staged', staging, installedOn: [], deployedAt });
      for (const old of versionsOf(state, manifest.unit).slice(KEPT_VERSIONS)) {
        const id = old.manifest.version;
        if (old.state !== 'active' && !state.openInstancesOf.has(id)) state.dropVersion(id);
      }
    },
  };
}

function serviceClash(state: State, manifest: Manifest): string | undefined {
  const names = new Set(manifest.services.map((service) => service.name));
  const clashes = [...state.versions.values()]
    .filter((other) => other.manifest.unit !== manifest.unit && ['active', 'staged'].includes(other.state))
    .flatMap((other) =>
      other.manifest.services
        .filter((service) => names.has(service.name))
        .map((service) => `the service ${service.name} belongs to the unit ${other.manifest.unit}`),
    );
  return clashes.sort()[0];
}

/** Retires the other versions of a unit that are in a given state. */
function retire(state: State, manifest: Manifest, inState: 'staged' | 'active'): void {
  for (const other of versionsOf(state, manifest.unit)) {
    if (other.state === inState && other.manifest.version !== manifest.version) {
      state.saveVersion({ ...other, state: 'retired' });
    }
  }
}

function stagedVersion(state: State, entry: { version: string; staging: number }): UnitVersion | undefined {
  const version = state.versions.get(entry.version);
  return version?.state === 'staged' && version.staging === entry.staging ? version : undefined;
}

export function applyInstalled(state: State, entry: EntryOf<'installed'>, by: string): void {
  const version = stagedVersion(state, entry);
  if (!version || !isVoter(state.group, by) || version.installedOn.includes(by)) return;
  if (entry.rejection === undefined)
    return state.saveVersion({ ...version, installedOn: [...version.installedOn, by] });
  state.saveVersion({ ...version, state: 'rejected', rejection: entry.rejection });
  const message = `The engine of ${by} rejected ${nameOf(version.manifest)}: ${entry.rejection}`;
  state.report({ severity: 'error', type: 'unitRejected', replica: by, message });
}

export function applyActivate(state: State, entry: EntryOf<'activate'>): void {
  const version = stagedVersion(state, entry);
  if (!version) return;
  retire(state, version.manifest, 'active');
  state.saveVersion({ ...version, state: 'active', activation: state.group.nextOrder++ });
  const active = versionsOf(state, version.manifest.unit).filter((each) => each.state === 'active');
  invariant(active.length === 1, 'a unit has one active version');
  state.report({ severity: 'info', type: 'unitActive', message: `${nameOf(version.manifest)} is active.` });
  askForSnapshot(state);
  for (const request of [...state.queued]) route(state, request);
}
