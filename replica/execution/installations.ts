import type { StateView } from '../../coordinator/state.js';

type Installation =
  | { state: 'installing'; done: Promise<void> }
  | { state: 'installed' | 'removing' | 'removed' }
  | { state: 'failed'; retryAt: number };

/** What one life of the engine has been given, by version. Work that ends after that life marks only its own map. */
export type Installations = Map<string, Installation>;

export function isInstalled(installations: Installations | undefined, version: string): boolean {
  return installations?.get(version)?.state === 'installed';
}

/** Whether instances of a version are open, or may start. */
export function isInUse(state: StateView, version: string): boolean {
  return state.versions.get(version)?.state === 'active' || state.openInstancesOf.has(version);
}

/** How many versions in use the engine lacks. */
export function missingVersionsOf(state: StateView, installations: Installations | undefined): number {
  return [...state.versions.keys()].filter((id) => isInUse(state, id) && !isInstalled(installations, id)).length;
}
