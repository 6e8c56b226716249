import type { Command } from 'commander';
import { changeCommand, explainMissingRoute, runChange, type ChangeOptions } from '../admin.js';
import { examples } from '../options.js';

export function registerUpgrade(program: Command): void {
  changeCommand(program, 'upgrade')
    .description("Raise the group's level, once every sidecar runs the new release. There is no way back.")
    .addHelpText('after', examples('upgrade --dry-run --state .lockstep', 'upgrade --state .lockstep'))
    .action((options: ChangeOptions) =>
      runChange(options, (client) => client.call('upgrade', { dryRun: options.dryRun }).catch(explainMissingRoute)),
    );
}
