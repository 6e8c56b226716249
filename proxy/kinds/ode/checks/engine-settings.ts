import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseProperties } from '../../../../common/java-properties.js';
import { packageFile } from '../../../../common/assets.js';
import { ok, warning, type Check, type Grade } from '../../check.js';

const DAY_MS = 86_400_000;
const MAX_INT = 2 ** 31 - 1;
const PROPERTIES_FILE = 'ode-axis2.properties';
const DEFAULT_HEADER = /(^|\.)http\.default-headers\./;

type Properties = Map<string, string>;

interface Rule {
  key: string;
  /** What ODE takes when the key is absent. */
  byDefault: string;
  holds: (value: string) => boolean;
  verdict: Grade;
  otherwise: string;
}

const between =
  (least: number, most = Infinity) =>
  (value: string) =>
    Number(value) >= least && Number(value) <= most;

function serverRules(properties: Properties, residentInstances: number): Rule[] {
  const connections = (key: string): Rule => ({
    key: `ode-axis2.http.connection-manager.${key}`,
    byDefault: properties.get('ode-axis2.db.pool.max') ?? '10',
    holds: between(2 * residentInstances),
    verdict: 'problem',
    otherwise: `each of ${residentInstances} resident instances holds a connection or more, and the rest starve`,
  });
  return [
    connections('max-per-host'),
    connections('max-total'),
    {
      key: 'ode-axis2.threads.pool.size',
      byDefault: '0',
      holds: (value) => Number(value) === 0,
      verdict: 'problem',
      otherwise: 'each waiting instance holds a thread, so a bounded pool deadlocks',
    },
    {
      key: 'ode-axis2.mex.inmem.ttl',
      byDefault: '600000',
      holds: between(DAY_MS),
      verdict: 'problem',
      otherwise: 'ODE drops waiting instances of that age in milliseconds',
    },
    {
      key: 'ode-axis2.db.int.jdbcurl',
      byDefault: '',
      holds: (value) =>
        /^jdbc:(derby:memory|h2:mem):/.test(value) && /^internal$/i.test(properties.get('ode-axis2.db.mode') ?? ''),
      verdict: 'warning',
      otherwise:
        'a restarted engine is not empty; never share one database between replicas (needs ode-axis2.db.mode=INTERNAL)',
    },
    {
      key: 'ode-axis2.db.pool.max',
      byDefault: '10',
      holds: between(100),
      verdict: 'warning',
      otherwise: 'a small pool deadlocks at a few concurrent clients',
    },
    {
      key: 'ode-axis2.jca.port',
      byDefault: '2099',
      holds: (value) => Number(value) === 0,
      verdict: 'warning',
      otherwise: 'ODE opens an RMI port on every interface',
    },
    {
      key: 'ode.scheduler.immediateTransactionRetryInterval',
      byDefault: '1000',
      holds: between(0, 20),
      verdict: 'warning',
      otherwise: 'parallel branches of one instance sleep that many milliseconds whenever they meet',
    },
    {
      key: 'ode.scheduler.immediateTransactionRetryLimit',
      byDefault: '3',
      holds: between(100),
      verdict: 'problem',
      otherwise: 'a step that finds its instance locked that often is dropped, and the instance hangs',
    },
  ];
}

const endpointRules: Rule[] = [
  {
    key: 'ServiceClient.autoOperationCleanup',
    byDefault: 'true',
    holds: (value) => value === 'false',
    verdict: 'problem',
    otherwise: "concurrent invokes close each other's streams, and their instances hang",
  },
  ...Object.entries({ 'mex.timeout': '120000', 'http.socket.timeout': '60000' }).map(([key, byDefault]): Rule => ({
    key,
    byDefault,
    holds: between(7 * DAY_MS, MAX_INT),
    verdict: 'problem',
    otherwise: 'the engine gives up on a waiting instance by its own clock',
  })),
];

/** Reads ODE's `conf` folder. Each remedy quotes the value that the bundled engine runs with. */
export function checkEngineSettings(conf: string, residentInstances: number): Check[] {
  if (!existsSync(conf)) {
    return [warning('engine settings', `${conf} does not exist`, "Name ODE's conf folder with --engine-conf.")];
  }
  const server = readProperties([join(conf, PROPERTIES_FILE)]);
  const endpointFiles = readdirSync(conf).filter((name) => name.endsWith('.endpoint'));
  const endpoints = readProperties(endpointFiles.sort().map((name) => join(conf, name)));
  const bundled = readProperties(['properties', 'endpoint'].map((type) => packageFile(`compose/ode/replica.${type}`)));

  const apply =
    (properties: Properties, where: string) =>
    (rule: Rule): Check => {
      const value = properties.get(rule.key) ?? rule.byDefault;
      const found = properties.has(rule.key) ? withoutCredentials(value) : `not set${value && `, so ${value}`}`;
      if (rule.holds(value)) return ok(rule.key, found);
      const remedy = `Set ${rule.key}=${bundled.get(rule.key)} in ${where}.`;
      return { subject: rule.key, verdict: rule.verdict, found: `${found}: ${rule.otherwise}`, remedy };
    };
  return [
    ...serverRules(server, residentInstances).map(apply(server, join(conf, PROPERTIES_FILE))),
    ...endpointRules.map(apply(endpoints, `a .endpoint file in ${conf}`)),
    ...[...endpoints.keys()].filter((key) => DEFAULT_HEADER.test(key)).map((key) => engineWideHeader(key, conf)),
  ];
}

/** The engine writes such a header into its output, where the sidecar cannot tell it from one of the unit's. */
function engineWideHeader(key: string, conf: string): Check {
  return warning(
    key,
    "this header is voted on and stored in the log. Once it changes, open instances' replays differ, and they are set aside",
    'Name it in the setting partners.NAME.auth or partners.NAME.headers, which replaces it in every call. ' +
      `Take it out of ${conf} only when no instance that has made such a call is open.`,
  );
}

/** A later file overrides an earlier one, as in ODE. */
function readProperties(files: string[]): Properties {
  const entries = files.filter(existsSync).flatMap((file) => [...parseProperties(readFileSync(file))]);
  return new Map(entries.map(([key, value]) => [key, value.trim()]));
}

/** A JDBC URL may hold a password after its driver's name. */
function withoutCredentials(value: string): string {
  return value.startsWith('jdbc:') ? `${value.split(':', 2).join(':')}:…` : value;
}
