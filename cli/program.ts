import { Command } from 'commander';
import { THIS_RELEASE } from '../common/release.js';
import { registerBackup } from './commands/backup.js';
import { registerCalls } from './commands/calls.js';
import { registerCheck } from './commands/check.js';
import { registerCompare } from './commands/compare.js';
import { registerDoctor } from './commands/doctor.js';
import { registerEngine } from './commands/engine.js';
import { registerEvents } from './commands/events.js';
import { registerGateway } from './commands/gateway.js';
import { registerInstances } from './commands/instances.js';
import { registerInterventions } from './commands/interventions.js';
import { registerKeys } from './commands/keys.js';
import { registerMessages } from './commands/messages.js';
import { registerPartners } from './commands/partners.js';
import { registerPurge } from './commands/purge.js';
import { registerRecover, registerRelease } from './commands/recover.js';
import { registerReplica } from './commands/replica.js';
import { registerResolve } from './commands/resolve.js';
import { registerRestore } from './commands/restore.js';
import { registerScale } from './commands/scale.js';
import { registerSettings } from './commands/settings.js';
import { registerSidecar } from './commands/sidecar.js';
import { registerStatus } from './commands/status.js';
import { registerTrace } from './commands/trace.js';
import { registerTransform } from './commands/transform.js';
import { registerUnits } from './commands/units.js';
import { registerUp } from './commands/up.js';
import { registerUpgrade } from './commands/upgrade.js';

/** A command imports what it needs only when it runs, so that a sidecar does not carry the transformer or launcher. */
export function createProgram(): Command {
  const program = new Command('lockstep')
    .description('Makes unmodified BPEL engines fault-tolerant by active replication.')
    .version(THIS_RELEASE.version)
    .showHelpAfterError('(--help shows how to call it)')
    .exitOverride();

  registerCheck(program);
  registerCompare(program);
  registerTransform(program);
  registerUp(program);
  registerScale(program);
  registerSidecar(program);
  registerRestore(program);
  registerGateway(program);
  registerEngine(program);
  registerDoctor(program);
  registerRecover(program);

  program.commandsGroup('Operating a running group:');
  registerStatus(program);
  registerReplica(program);
  registerUpgrade(program);
  registerBackup(program);
  registerKeys(program);
  registerUnits(program);
  registerSettings(program);
  registerPartners(program);
  registerInstances(program);
  registerInterventions(program);
  registerTrace(program);
  registerMessages(program);
  registerPurge(program);
  registerCalls(program);
  registerResolve(program);
  registerRelease(program);
  registerEvents(program);
  return program;
}
