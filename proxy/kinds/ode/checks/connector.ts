import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { XMLParser } from 'fast-xml-parser';
import { z } from 'zod';
import { ok, problem, warning, type Check } from '../../check.js';

const TOMCAT_DEFAULT_THREADS = 200;

const elements = z.array(z.record(z.string(), z.unknown())).default([]);
const serverFile = z.object({
  Server: z.object({ Service: z.array(z.object({ Connector: elements, Executor: elements })) }),
});
const parser = new XMLParser({
  ignoreAttributes: false,
  attributeNamePrefix: '',
  processEntities: false,
  isArray: (name) => ['Service', 'Connector', 'Executor'].includes(name),
});

/** Looks at the connector on the engine's port, when ODE is an application in a Tomcat's own `webapps`. */
export function checkConnector(webInf: string, port: string, residentInstances: number): Check[] {
  const file = join(webInf, '..', '..', '..', 'conf', 'server.xml');
  if (!existsSync(file)) return [];
  const connector = readConnectors(file).find((each) => each.port === port);
  if (!connector) {
    return [warning("Tomcat's connector", `none on port ${port} can be read from ${file}`, 'Check it by hand.')];
  }
  const remedy = (setting: string) => `Set ${setting} for the connector on port ${port}, in ${file}.`;
  const threads = Number(connector.maxThreads ?? TOMCAT_DEFAULT_THREADS);
  const starving = `${threads}: each of ${residentInstances} resident instances holds a thread, and the rest starve`;
  const closing = 'it closes idle connections, and a request that meets one has its instance replayed';
  return [
    threads >= 2 * residentInstances
      ? ok('maxThreads', String(threads))
      : problem('maxThreads', starving, remedy('maxThreads="10000"')),
    connector.keepAliveTimeout === '-1'
      ? ok('keepAliveTimeout', '-1')
      : warning('keepAliveTimeout', closing, remedy('keepAliveTimeout="-1"')),
  ];
}

/** A connector that names an executor has that one's threads. A file that cannot be read has no connectors. */
function readConnectors(file: string): Record<string, unknown>[] {
  try {
    return serverFile.parse(parser.parse(readFileSync(file), true)).Server.Service.flatMap(({ Connector, Executor }) =>
      Connector.map((connector) => {
        const executor = Executor.find(({ name }) => name === connector.executor);
        return { ...connector, maxThreads: (executor ?? connector).maxThreads };
      }),
    );
  } catch {
    return [];
  }
}
