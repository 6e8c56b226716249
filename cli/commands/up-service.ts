import { InvalidArgumentError, Option, type Command } from 'commander';
import type { PlannedService } from '../../compose/up/service.js';
import { wrongCall } from '../exit.js';

export interface ServiceFlags {
  service?: PlannedService['options']['mode'];
  healthPath?: string;
  snapshotPath?: string;
  restorePath?: string;
  withholdHeader?: string[];
}

/** The options with which `lockstep up` replicates an ordinary service. */
export function addServiceOptions(up: Command): void {
  const mode = new Option('--service <mode>', 'replicate the HTTP service whose command follows "--"; it gets $PORT')
    .choices(['stateless', 'stateful', 'filter'])
    .conflicts('baseline');
  up.addOption(mode)
    .option('--health-path <path>', 'where the service answers GET with 2xx once it is ready', path)
    .option('--snapshot-path <path>', "where GET gives a stateful service's whole state", path)
    .option('--restore-path <path>', 'where POST replaces that state', path)
    .option(
      '--withhold-header <name>',
      'a request header that reaches neither the log nor the service; repeatable',
      (name: string, names: string[] = []) => [...names, name.toLowerCase()],
    );
}

function path(text: string): string {
  if (text.startsWith('/')) return text;
  throw new InvalidArgumentError('It must begin with "/".');
}

export function serviceOf(command: string[], flags: ServiceFlags): PlannedService | undefined {
  const { service: mode, healthPath, snapshotPath, restorePath, withholdHeader: withheldHeaders } = flags;
  if ((snapshotPath ?? restorePath) && !(snapshotPath && restorePath && mode === 'stateful')) {
    throw wrongCall('--snapshot-path and --restore-path go together, and with --service stateful.');
  }
  if (!mode) {
    if (healthPath) throw wrongCall('--health-path needs --service.');
    if (withheldHeaders) throw wrongCall('--withhold-header needs --service.');
    return undefined;
  }
  if (command.length === 0) throw wrongCall('--service needs a command, as in: --service stateful -- node ledger.js');
  const snapshots = snapshotPath && restorePath ? { snapshots: { snapshotPath, restorePath } } : {};
  const options = {
    mode,
    ...(healthPath && { healthPath }),
    ...snapshots,
    ...(withheldHeaders && { withheldHeaders }),
  };
  return { command, folder: process.cwd(), options };
}
