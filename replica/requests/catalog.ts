import { LockstepError } from '../../common/errors.js';
import type { Bundle, ProvidedOperation } from '../../common/manifest.js';
import { bundleCodec } from '../../coordinator/bodies.js';
import type { Blobs } from '../blobs/blobs.js';
import type { ServiceView } from '../ports/requests.js';
import type { View } from '../view.js';

interface Deps {
  view: View;
  blobs: Blobs;
}

/** The services that the gateway offers, across the versions that are in use. */
export class Catalog {
  readonly #deps: Deps;
  #views?: Map<string, ServiceView>;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  versionsChanged(): void {
    this.#views = undefined;
  }

  service(name: string): ServiceView | undefined {
    return (this.#views ??= this.#collect()).get(name);
  }

  async bundle(version: string): Promise<Bundle> {
    const body = this.#deps.view.state.versions.get(version)?.bundle;
    if (!body) throw new LockstepError('unknown-version', `The group has no version ${version}.`);
    return bundleCodec.decode(await this.#deps.blobs.load(body));
  }

  #collect(): Map<string, ServiceView> {
    const { versions, openInstancesOf } = this.#deps.view.state;
    const inUse = [...versions.values()]
      .filter(({ state, manifest }) => state === 'active' || openInstancesOf.has(manifest.version))
      .sort((a, b) => Number(b.state === 'active') - Number(a.state === 'active') || b.staging - a.staging);
    const views = new Map<string, ServiceView>();
    for (const { manifest } of inUse) {
      for (const service of manifest.services) {
        const newer = views.get(service.name) ?? { manifest, service };
        const operations = merge(newer.service.operations, service.operations);
        views.set(service.name, { manifest: newer.manifest, service: { ...newer.service, operations } });
      }
    }
    // A request that is read now may be logged after a staged version has become active.
    for (const { manifest } of [...versions.values()].filter(({ state }) => state === 'staged')) {
      for (const staged of manifest.services) {
        const view = views.get(staged.name);
        if (!view) continue;
        const operations = withKeysOf(view.service.operations, staged.operations);
        views.set(staged.name, { ...view, service: { ...view.service, operations } });
      }
    }
    return views;
  }
}

/** Open instances of an older version must still get their requests, so its operations and keys stay on offer. */
function merge(newer: ProvidedOperation[], older: ProvidedOperation[]): ProvidedOperation[] {
  return [...withKeysOf(newer, older), ...older.filter(({ name }) => !named(newer, name))];
}

/** Keys of one name have the same aliases, except in format 1, where the first operation's count. */
function withKeysOf(operations: ProvidedOperation[], others: ProvidedOperation[]): ProvidedOperation[] {
  return operations.map((each) => ({ ...each, keys: { ...named(others, each.name)?.keys, ...each.keys } }));
}

function named(operations: ProvidedOperation[], name: string): ProvidedOperation | undefined {
  return operations.find((each) => each.name === name);
}
