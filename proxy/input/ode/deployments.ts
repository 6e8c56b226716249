import { mkdir, rename, rm, stat, writeFile } from 'node:fs/promises';
import { dirname, join, relative, sep } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { LockstepError, messageOf } from '../../../common/errors.js';
import type { Bundle, Files, Manifest } from '../../../common/manifest.js';
import { SITES_FILE, unitSitesSchema, type UnitSites } from '../../../common/sites.js';
import type { OdeEngineConfig } from '../../config-schema.js';
import type { EngineClient } from './client.js';
import { endOfLog, rejectionIn } from './engine-log.js';
import { withServiceFiles } from './service-files.js';

const POLL_INTERVAL_MS = 250;
/** ODE writes a unit's marker just before it compiles the unit, and looks for new ones every three seconds. */
const COMPILE_TIMEOUT_MS = 180_000;
const PICK_UP_TIMEOUT_MS = 900_000;
/** A marker this old belongs to an earlier life of the engine, not to a compilation under way. */
const STALE_MARKER_MS = 10_000;

export interface Installed {
  manifest: Manifest;
  sites: UnitSites;
}

/** The units in the engine's `processes` folder. */
export class Deployments {
  readonly #config: OdeEngineConfig;
  readonly #client: EngineClient;
  readonly #installed = new Map<string, Installed>();
  readonly #installing = new Map<string, Promise<void>>();
  /** Aborted while the engine is down. */
  #life = new AbortController();

  constructor(config: OdeEngineConfig, client: EngineClient) {
    this.#config = config;
    this.#client = client;
    this.#life.abort();
  }

  get(version: string): Installed | undefined {
    return this.#installed.get(version);
  }

  engineUp(): void {
    this.#life = new AbortController();
  }

  engineDown(): void {
    this.#life.abort();
    this.#installed.clear();
    this.#installing.clear();
  }

  /** A restart loses all units or none, so one of them speaks for the rest. */
  async areIntact(): Promise<boolean> {
    const [any] = this.#installed.values();
    if (any) return this.#answers(any.sites);
    return this.#installing.size === 0;
  }

  install(bundle: Bundle): Promise<void> {
    const { version } = bundle.manifest;
    const running = this.#installing.get(version);
    if (running) return running;
    const installing: Promise<void> = this.#install(bundle, this.#life.signal).finally(() => {
      if (this.#installing.get(version) === installing) this.#installing.delete(version);
    });
    this.#installing.set(version, installing);
    return installing;
  }

  /** ODE undeploys a unit when it finds a marker without a folder. */
  async uninstall(version: string): Promise<void> {
    await this.#installing.get(version)?.catch(() => undefined);
    this.#installed.delete(version);
    await this.#remove(version);
  }

  async #install({ manifest, transformed }: Bundle, life: AbortSignal): Promise<void> {
    const { version, unit } = manifest;
    const sites = readSites(unit, transformed);
    try {
      life.throwIfAborted();
      const isThere = (await ageOf(this.#folder(version))) !== undefined;
      if (!isThere || !(await this.#answers(sites))) {
        const logOffset = await endOfLog(this.#config.logFile);
        await (isThere ? this.#deployAgain(version, sites, life) : this.#place(version, transformed, life));
        await this.#untilDeployed(manifest, sites, logOffset, life);
      }
      life.throwIfAborted();
    } catch (error) {
      if (error instanceof LockstepError) throw error;
      throw new LockstepError('engine-down', `The engine did not take ${unit}: ${messageOf(error)}`, { cause: error });
    }
    this.#installed.set(version, { manifest, sites });
  }

  /** The folder appears whole, and only once ODE has noticed the removal of any earlier one. */
  async #place(version: string, files: Files, life: AbortSignal): Promise<void> {
    const draft = await this.#emptyDraft(version);
    for (const [path, bytes] of Object.entries(withServiceFiles(files))) {
      const target = join(draft, path);
      if (relative(draft, target).split(sep)[0] === '..') {
        throw new LockstepError('unit-rejected', `The unit's file ${path} lies outside its folder.`);
      }
      await mkdir(dirname(target), { recursive: true });
      await writeFile(target, bytes);
    }
    const deadline = Date.now() + STALE_MARKER_MS;
    while ((await ageOf(this.#marker(version))) !== undefined && Date.now() < deadline) await pause(life);
    await rm(this.#marker(version), { force: true });
    await rename(draft, this.#folder(version));
  }

  /** An engine that lost its units but kept its folder takes none of them again until the marker goes. */
  async #deployAgain(version: string, sites: UnitSites, life: AbortSignal): Promise<void> {
    for (let age; (age = await ageOf(this.#marker(version))) !== undefined; await pause(life)) {
      if (await this.#answers(sites)) return;
      if (age > STALE_MARKER_MS) return rm(this.#marker(version), { force: true });
    }
  }

  async #untilDeployed(
    { version, unit }: Manifest,
    sites: UnitSites,
    logOffset: number,
    life: AbortSignal,
  ): Promise<void> {
    const deadline = Date.now() + PICK_UP_TIMEOUT_MS;
    for (; Date.now() < deadline; await pause(life)) {
      const age = await ageOf(this.#marker(version));
      if (age === undefined) continue;
      if (await this.#answers(sites)) return;
      const reason = await rejectionIn(this.#config.logFile, logOffset, folderName(version));
      if (reason === undefined && age < COMPILE_TIMEOUT_MS) continue;
      await this.#remove(version);
      throw new LockstepError('unit-rejected', `ODE rejected ${unit}: ${reason ?? 'its own log says why.'}`);
    }
    throw new Error(`it does not look in ${this.#config.processesDir}`);
  }

  async #answers({ processes }: UnitSites): Promise<boolean> {
    const services = Object.values(processes).flatMap(({ mode }) =>
      mode.kind === 'stepped' ? [mode.service] : Object.values(mode.services),
    );
    return (await Promise.all(services.map((service) => this.#client.serves(service)))).every(Boolean);
  }

  async #remove(version: string): Promise<void> {
    await rm(join(this.#folder(version), 'deploy.xml'), { force: true });
    await rm(this.#folder(version), { recursive: true, force: true });
  }

  /** On the same file system, and one level too deep for ODE to take it for a unit. */
  async #emptyDraft(version: string): Promise<string> {
    const draft = join(this.#config.processesDir, '.lockstep-drafts', version);
    await rm(draft, { recursive: true, force: true });
    return draft;
  }

  #folder(version: string): string {
    return join(this.#config.processesDir, folderName(version));
  }

  #marker(version: string): string {
    return `${this.#folder(version)}.deployed`;
  }
}

/** With no hyphen, since ODE retires the units whose names differ only after one. */
function folderName(version: string): string {
  return `lockstep_${version}`;
}

function readSites(unit: string, files: Files): UnitSites {
  try {
    return unitSitesSchema.parse(JSON.parse(String(files[SITES_FILE])));
  } catch (error) {
    const message = `${unit} has no ${SITES_FILE} that this version of Lockstep can read. Deploy the original unit again.`;
    throw new LockstepError('unit-rejected', message, { cause: error });
  }
}

async function ageOf(path: string): Promise<number | undefined> {
  const found = await stat(path).catch(() => undefined);
  return found && Date.now() - found.mtimeMs;
}

async function pause(life: AbortSignal): Promise<void> {
  await sleep(POLL_INTERVAL_MS);
  life.throwIfAborted();
}
