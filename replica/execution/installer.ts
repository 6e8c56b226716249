import { LockstepError, messageOf } from '../../common/errors.js';
import type { Logger } from '../../common/logger.js';
import { bundleCodec } from '../../coordinator/bodies.js';
import type { UnitVersion } from '../../coordinator/model.js';
import { isVoter } from '../../coordinator/quorum.js';
import type { Blobs } from '../blobs/blobs.js';
import type { Appender } from '../log/appender.js';
import type { Clock } from '../ports/clock.js';
import type { Engine } from '../ports/engine.js';
import type { Scheduler } from '../scheduler.js';
import type { View } from '../view.js';
import type { EngineMonitor } from './engine-monitor.js';
import { isInUse, missingVersionsOf, type Installations } from './installations.js';
import type { Runs } from './runs.js';

const RETRY_MS = 1000;
const RETRY_REJECTED_MS = 30_000;
const MAX_REASON_LENGTH = 4000;

interface Deps {
  id: string;
  clock: Clock;
  scheduler: Scheduler;
  view: View;
  logger: Logger;
  engine: Engine;
  appender: Appender;
  blobs: Blobs;
  engineMonitor: EngineMonitor;
  installations: Installations;
  runs: Runs;
}

/** Keeps the engine's units equal to those that the state needs, and reports on staged ones. */
export class Installer {
  readonly #deps: Deps;
  readonly #reporting = new Set<string>();
  /** How many versions that instances may need are not installed. */
  pending = 0;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  start(): void {
    // An earlier execution may have begun these on the same engine.
    for (const installation of this.#deps.installations.values()) {
      if (installation.state === 'installing') this.#reviewAfter(installation.done);
    }
    this.review();
  }

  review(): void {
    const { installations, clock, view, scheduler } = this.#deps;
    const { state } = view;
    this.pending = missingVersionsOf(state, installations);
    for (const id of new Set([...state.versions.keys(), ...installations.keys()])) {
      const version = state.versions.get(id);
      const installation = installations.get(id);
      if (installation?.state === 'installing' || installation?.state === 'removing') continue;
      if (version && (version.state === 'staged' || isInUse(state, id))) {
        if (installation?.state === 'installed') this.#reportOn(version);
        else if (installation?.state !== 'failed' || installation.retryAt <= clock.elapsed()) {
          const done = this.#install(version);
          installations.set(id, { state: 'installing', done });
          this.#reviewAfter(done);
        }
      } else if (installation?.state !== 'removed') scheduler.spawn(this.#uninstall(id));
      else if (!version) installations.delete(id);
    }
  }

  #reviewAfter(installed: Promise<void>): void {
    const { runs, scheduler } = this.#deps;
    const goOn = () => {
      this.review();
      runs.unblock();
    };
    scheduler.spawn(installed.then(() => scheduler.guard(goOn)));
  }

  async #install(version: UnitVersion): Promise<void> {
    const { installations, clock, logger, engine, blobs, engineMonitor } = this.#deps;
    const { version: id, unit } = version.manifest;
    try {
      await engine.install(bundleCodec.decode(await blobs.load(version.bundle)));
      installations.set(id, { state: 'installed' });
    } catch (error) {
      const isRejected = error instanceof LockstepError && !['engine-down', 'unavailable'].includes(error.code);
      installations.set(id, {
        state: 'failed',
        retryAt: clock.elapsed() + (isRejected ? RETRY_REJECTED_MS : RETRY_MS),
      });
      logger.warn({ unit, version: id, reason: messageOf(error) }, 'a unit could not be installed');
      if (isRejected && installations === engineMonitor.installations) this.#reportRejection(version, messageOf(error));
    }
  }

  async #uninstall(id: string): Promise<void> {
    const { installations, engine, logger } = this.#deps;
    installations.set(id, { state: 'removing' });
    await engine.uninstall(id).catch((error: unknown) => {
      logger.warn({ version: id, reason: messageOf(error) }, 'a unit could not be removed from the engine');
    });
    installations.set(id, { state: 'removed' });
  }

  #reportRejection(version: UnitVersion, reason: string): void {
    const { id: replica, view, appender } = this.#deps;
    const rejection = reason.slice(0, MAX_REASON_LENGTH);
    const { state } = view;
    const present = state.versions.get(version.manifest.version);
    if (present?.state === 'staged') return this.#reportOn(present, rejection);
    if (present?.state === 'rejected') return;
    const message = `The engine of ${replica} cannot run ${version.manifest.unit}, which others do: ${rejection}`;
    appender.report({ severity: 'critical', type: 'installFailed', replica, message });
  }

  #reportOn({ manifest, state, staging, installedOn }: UnitVersion, rejection?: string): void {
    const { id, view, appender, scheduler } = this.#deps;
    const key = `${manifest.version}/${staging}`;
    if (state !== 'staged' || installedOn.includes(id) || this.#reporting.has(key)) return;
    if (!isVoter(view.state.group, id)) return;
    this.#reporting.add(key);
    const appended = appender.append(
      { kind: 'installed', version: manifest.version, staging, rejection },
      { lazy: true },
    );
    scheduler.spawn(appended.then(() => this.#reporting.delete(key)));
  }
}
