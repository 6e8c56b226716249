import { readFileSync } from 'node:fs';
import { Command } from 'commander';
import { packageFile } from '../compose/assets.js';
import { registerDoctor } from './commands/doctor.js';
import { registerEngine } from './commands/engine.js';
import { registerScale } from './commands/scale.js';
import { registerGateway } from './commands/gateway.js';
import { registerSidecar } from './commands/sidecar.js';
import { registerUp } from './commands/up.js';

/** A command imports what it needs only when it runs, so that a sidecar does not carry the transformer or launcher. */
export function createProgram(): Command {
  const { version } = JSON.parse(readFileSync(packageFile('package.json'), 'utf8')) as { version: string };
  const program = new Command('lockstep')
    .description('Makes unmodified BPEL engines fault-tolerant by active replication.')
    .version(version)
    .showHelpAfterError('(--help shows how to call it)')
    .exitOverride();

  registerUp(program);
  registerScale(program);
  registerSidecar(program);
  registerGateway(program);
  registerEngine(program);
  registerDoctor(program);
  return program;
}
