import {
  appendFileSync,
  copyFileSync,
  cpSync,
  existsSync,
  mkdirSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { parseXml, writeXml } from '../common/xml/index.js';
import { packageFile } from '../common/assets.js';
import type { Command } from './child.js';
import { environmentOf, installSettings, type EngineWideSettings } from './engine-wide-settings.js';
import { tetheredJava } from './java.js';
import type { Runtime } from './runtime.js';
import { timeZoneFileOf } from '../proxy/kinds/ode/time-zone.js';

/** `replica` stands behind a sidecar. `plain` is ODE as shipped, with its database on disk. */
export type EngineProfile = 'replica' | 'plain';

export interface EngineOptions {
  folder: string;
  profile: EngineProfile;
  port: number;
  host?: string;
  /** For a plain engine. A replica's engine needs none, since each version of a unit holds its own. */
  endpointSettings?: EngineWideSettings;
  /** By default the machine's. */
  timeZone?: string;
  /** No other engine shares its machine. */
  isAlone?: boolean;
  /** For a plain engine, in place of Derby. */
  postgres?: { jdbcUrl: string; user: string; driverFolder: string };
}

const connectorSettings: Record<EngineProfile, string[]> = {
  // A request holds its thread for as long as its instance is resident, and the sidecar never lets a connection go.
  replica: [
    'maxThreads=10000',
    'maxConnections=20000',
    'acceptCount=4096',
    'maxKeepAliveRequests=-1',
    'keepAliveTimeout=-1',
  ],
  plain: [],
};

/** OpenJPA makes the tables that are missing. Its own type for times is one that PostgreSQL no longer has. */
const OPENJPA_ON_POSTGRES = [
  '-Dopenjpa.jdbc.SynchronizeMappings=buildSchema(ForeignKeys=false)',
  '-Dopenjpa.jdbc.DBDictionary=postgres(TimestampTypeName=TIMESTAMP)',
];

/** One bundled Apache ODE: its folder, its address and the command that runs it. */
export class LocalEngine {
  /** Up to and including `/ode/processes`. */
  readonly url: string;
  readonly processesDir: string;
  /** ODE's own log. It outlives the rest of the folder. */
  readonly logFile: string;
  readonly #runtime: Runtime;
  readonly #options: EngineOptions;
  readonly #host: string;
  readonly #application: string;

  constructor(runtime: Runtime, options: EngineOptions) {
    this.#runtime = runtime;
    this.#options = options;
    this.#host = options.host ?? '127.0.0.1';
    this.url = `http://${this.#host}:${options.port}/ode/processes`;
    this.#application = join(options.folder, 'ode');
    this.processesDir = join(this.#application, 'WEB-INF', 'processes');
    this.logFile = join(options.folder, 'ode.log');
  }

  /** Readies the folder for a start. A replica's engine starts empty; a plain one keeps its units and database. */
  prepare(): Command {
    const { profile, port, endpointSettings, timeZone, isAlone, postgres } = this.#options;
    if (profile === 'replica') rmSync(this.#application, { recursive: true, force: true, maxRetries: 3 });
    this.#layOut();
    // The doctor reads it there.
    if (timeZone) writeFileSync(timeZoneFileOf(this.#options.folder), `${timeZone}\n`);
    return tetheredJava(this.#runtime, {
      libraries: [this.#runtime.ode, ...(postgres ? [postgres.driverFolder] : [])],
      isAlone,
      options: [
        ...installSettings(join(this.#application, 'WEB-INF', 'conf'), endpointSettings),
        ...(postgres ? OPENJPA_ON_POSTGRES : []),
        '-Xms192m',
        '-Xmx3g',
        `-Dlog4j.configuration=${pathToFileURL(packageFile('compose/ode/log4j.properties')).href}`,
        `-Dode.log=${this.logFile}`,
      ],
      timeZone,
      main: ['OdeHost', this.#application, this.#host, String(port), ...connectorSettings[profile]],
      cwd: this.#application,
      env: endpointSettings && environmentOf(endpointSettings),
    });
  }

  /** Whether ODE has started and takes requests. */
  async answers(): Promise<boolean> {
    try {
      const response = await fetch(`${this.url}/DeploymentService?wsdl`, { signal: AbortSignal.timeout(5000) });
      await response.arrayBuffer();
      return response.ok;
    } catch {
      return false;
    }
  }

  #layOut(): void {
    const inside = (...path: string[]) => join(this.#application, 'WEB-INF', ...path);
    const install = (asset: string, target: string) => copyFileSync(packageFile(`compose/ode/${asset}`), target);
    const { profile, postgres } = this.#options;
    for (const name of ['conf', 'processes', 'services', 'modules']) mkdirSync(inside(name), { recursive: true });
    writeFileSync(inside('conf', 'axis2.xml'), axis2Configuration(profile));
    install('deploy.wsdl', inside('deploy.wsdl'));
    install(`${profile}.properties`, inside('conf', 'ode-axis2.properties'));
    install(`${profile}.endpoint`, inside('conf', `${profile}.endpoint`));
    if (postgres) return appendFileSync(inside('conf', 'ode-axis2.properties'), databaseProperties(postgres));
    if (existsSync(inside('derby-jpadb'))) return;
    cpSync(this.#runtime.database, inside('derby-jpadb.new'), { recursive: true });
    renameSync(inside('derby-jpadb.new'), inside('derby-jpadb'));
  }
}

function databaseProperties({ jdbcUrl, user }: { jdbcUrl: string; user: string }): string {
  return [
    'ode-axis2.db.mode=INTERNAL',
    'ode-axis2.db.int.driver=org.postgresql.Driver',
    `ode-axis2.db.int.jdbcurl=${jdbcUrl}`,
    `ode-axis2.db.int.username=${user}`,
    // ODE would ask for "read committed" in the middle of a transaction, which the driver refuses. It is the default anyway.
    'openjpa.jdbc.TransactionIsolation=default\n',
  ].join('\n');
}

function axis2Configuration(profile: EngineProfile): string {
  const read = (asset: string) => parseXml(readFileSync(packageFile(`compose/ode/${asset}`)));
  const configuration = read('axis2.xml');
  if (profile === 'replica') configuration.root.prepend(...read('replica.axis2.xml').root.elements());
  return writeXml(configuration);
}
