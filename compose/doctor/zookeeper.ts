import { messageOf } from '../../common/errors.js';
import { parseProperties } from '../../common/java-properties.js';
import type { SidecarConfig } from '../../proxy/config-schema.js';
import { listensOnLoopback } from '../../proxy/config/listeners.js';
import { askZooKeeper } from '../zookeeper.js';
import { ok, problem, warning, type Check } from '../../proxy/kinds/check.js';

/** Every request waits for a write to ZooKeeper, or for several. */
const SLOW_AVERAGE_MS = 20;

type ZooKeeperConfig = SidecarConfig['zookeeper'];

export async function checkZooKeeper(config: ZooKeeperConfig): Promise<Check[]> {
  const servers = await Promise.all(config.servers.map((address) => checkServer(address, config)));
  return [checkEnsembleSize(config), ...checkAccess(config), ...servers.flat()];
}

function checkEnsembleSize({ servers: { length } }: ZooKeeperConfig): Check {
  const subject = 'zookeeper.servers';
  if (length >= 3) return ok(subject, `${length} servers`);
  return warning(
    subject,
    `only ${length}: losing one stops the group`,
    'Run three or five servers, and list them all.',
  );
}

function checkAccess({ servers, auth }: ZooKeeperConfig): Check[] {
  if (auth !== undefined || servers.every((listen) => listensOnLoopback({ listen }))) return [];
  const found = 'not set: whoever reaches ZooKeeper can read and change the log';
  return [warning('zookeeper.auth', found, 'Set it to user:password before the group is founded.')];
}

async function checkServer(address: string, config: ZooKeeperConfig): Promise<Check[]> {
  const subject = `ZooKeeper ${address}`;
  try {
    const [statistics, settings] = await Promise.all([askZooKeeper(address, 'srvr'), askZooKeeper(address, 'conf')]);
    const serving = checkServing(subject, statistics, config);
    return serving.verdict === 'problem' ? [serving] : [serving, ...checkSettings(subject, settings, config)];
  } catch (error) {
    return [problem(subject, `it does not answer (${messageOf(error)})`, 'Start it, or correct zookeeper.servers.')];
  }
}

function checkServing(subject: string, statistics: string, { servers }: ZooKeeperConfig): Check {
  if (statistics.includes('whitelist')) return notAllowed(subject, 'srvr');
  const mode = /^Mode: (\S+)/m.exec(statistics)?.[1];
  if (mode === undefined) return problem(subject, 'it does not serve clients', 'Bring a majority of its ensemble up.');
  if (mode === 'standalone' && servers.length > 1) {
    const found = 'it is standalone, so the listed servers hold different logs';
    return problem(subject, found, 'Join them into one ensemble with server.N lines in zoo.cfg.');
  }
  const averageMs = Number(/^Latency min\/avg\/max: [\d.]+\/([\d.]+)/m.exec(statistics)?.[1] ?? 0);
  const found = `${mode}, answering in ${averageMs.toFixed(1)} ms on average`;
  return averageMs > SLOW_AVERAGE_MS
    ? warning(subject, found, 'Give its dataLogDir a fast disk of its own.')
    : ok(subject, found);
}

function checkSettings(subject: string, text: string, { sessionTimeoutMs }: ZooKeeperConfig): Check[] {
  if (text.includes('whitelist')) return [notAllowed(subject, 'conf')];
  const settings = parseProperties(Buffer.from(text));
  const [least, most] = ['minSessionTimeout', 'maxSessionTimeout'].map((key) => Number(settings.get(key)));
  if (!(sessionTimeoutMs < Number(least) || sessionTimeoutMs > Number(most))) return [];
  const found = `it allows sessions of ${least} to ${most} ms, and zookeeper.sessionTimeoutMs is ${sessionTimeoutMs}`;
  return [warning(subject, found, 'Change that, or minSessionTimeout and maxSessionTimeout in zoo.cfg.')];
}

function notAllowed(subject: string, command: string): Check {
  const remedy = 'Set 4lw.commands.whitelist=srvr,conf in zoo.cfg.';
  return warning(subject, `it refuses the "${command}" command, so not all was checked`, remedy);
}
