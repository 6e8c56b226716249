import { LockstepError, messageOf } from '../../common/errors.js';
import { bundleCodec } from '../../coordinator/bodies.js';
import type { UnitVersion } from '../../coordinator/model.js';
import { isVoter } from '../../coordinator/quorum.js';
import type { Engine } from '../ports/engine.js';
import type { Appender } from '../log/appender.js';
import type { Blobs } from '../blobs/blobs.js';
import type { Context } from '../context.js';

const RETRY_MS = 1000;
const RETRY_REJECTED_MS = 30_000;
const MAX_REASON_LENGTH = 4000;

type Installation = { state: 'busy' | 'installed' | 'removed' } | { state: 'failed'; retryAt: number };

/** Keeps the engine's units equal to those that the state needs, and reports on staged ones. */
export class Installer {
  /** By version. Replaced whenever the engine is, so that work on the old engine leaves no mark. */
  private installations?: Map<string, Installation>;
  private readonly reporting = new Set<string>();
  /** How many versions that instances may need are not installed. */
  pending = 0;

  constructor(
    private readonly context: Context,
    private readonly engine: Engine,
    private readonly appender: Appender,
    private readonly blobs: Blobs,
    private readonly onInstalled: () => void,
  ) {}

  engineChanged(isUp: boolean): void {
    this.installations = isUp ? new Map() : undefined;
  }

  isInstalled(version: string): boolean {
    return this.installations?.get(version)?.state === 'installed';
  }

  /** Called only while the state is current. */
  review(): void {
    const { installations } = this;
    const { state, clock } = this.context;
    const inUse = (id: string) => state.versions.get(id)?.state === 'active' || state.openInstancesOf.has(id);
    this.pending = [...state.versions.keys()].filter((id) => inUse(id) && !this.isInstalled(id)).length;
    if (!installations) return;
    for (const id of new Set([...state.versions.keys(), ...installations.keys()])) {
      const version = state.versions.get(id);
      const installation = installations.get(id);
      if (installation?.state === 'busy') continue;
      if (version && (version.state === 'staged' || inUse(id))) {
        if (installation?.state === 'installed') this.reportOn(version);
        else if (installation?.state !== 'failed' || installation.retryAt <= clock.elapsed()) {
          this.context.spawn(this.install(installations, version));
        }
      } else if (installation?.state !== 'removed') this.context.spawn(this.uninstall(installations, id));
      else if (!version) installations.delete(id);
    }
  }

  private async install(installations: Map<string, Installation>, version: UnitVersion): Promise<void> {
    const { version: id, unit } = version.manifest;
    const { clock, logger } = this.context;
    installations.set(id, { state: 'busy' });
    try {
      await this.engine.install(bundleCodec.decode(await this.blobs.load(version.bundle)));
      installations.set(id, { state: 'installed' });
      this.onInstalled();
    } catch (error) {
      const isRejected = error instanceof LockstepError && !['engine-down', 'unavailable'].includes(error.code);
      installations.set(id, {
        state: 'failed',
        retryAt: clock.elapsed() + (isRejected ? RETRY_REJECTED_MS : RETRY_MS),
      });
      logger.warn({ unit, version: id, reason: messageOf(error) }, 'a unit could not be installed');
      if (isRejected && installations === this.installations) this.reportRejection(version, messageOf(error));
    }
  }

  private async uninstall(installations: Map<string, Installation>, id: string): Promise<void> {
    installations.set(id, { state: 'busy' });
    await this.engine.uninstall(id).catch((error: unknown) => {
      this.context.logger.warn(
        { version: id, reason: messageOf(error) },
        'a unit could not be removed from the engine',
      );
    });
    installations.set(id, { state: 'removed' });
  }

  private reportRejection(version: UnitVersion, reason: string): void {
    const rejection = reason.slice(0, MAX_REASON_LENGTH);
    const { id: replica, state } = this.context;
    const present = state.versions.get(version.manifest.version);
    if (present?.state === 'staged') return this.reportOn(present, rejection);
    if (present?.state === 'rejected') return;
    const message = `The engine of ${replica} cannot run ${version.manifest.unit}, which others do: ${rejection}`;
    this.appender.report({ severity: 'critical', type: 'installFailed', replica, message });
  }

  private reportOn({ manifest, state, staging, installedOn }: UnitVersion, rejection?: string): void {
    const { id } = this.context;
    const key = `${manifest.version}/${staging}`;
    if (state !== 'staged' || installedOn.includes(id) || this.reporting.has(key)) return;
    if (!isVoter(this.context.state.group, id)) return;
    this.reporting.add(key);
    const appended = this.appender.append(
      { kind: 'installed', version: manifest.version, staging, rejection },
      { lazy: true },
    );
    this.context.spawn(appended.then(() => this.reporting.delete(key)));
  }
}
