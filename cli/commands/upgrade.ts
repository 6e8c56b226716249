import type { Command } from 'commander';
import { LockstepError } from '../../common/errors.js';
import { FIRST_RELEASE } from '../../common/levels.js';
import { changeCommand, runChange, type ChangeOptions } from '../admin.js';
import { examples } from '../options.js';

export function registerUpgrade(program: Command): void {
  changeCommand(program, 'upgrade')
    .description("Raise the group's level, once every sidecar runs the new release. There is no way back.")
    .addHelpText('after', examples('upgrade --dry-run --state .lockstep', 'upgrade --state .lockstep'))
    .action((options: ChangeOptions) =>
      runChange(options, (client) => client.call('upgrade', { dryRun: options.dryRun }).catch(explainMissingRoute)),
    );
}

function explainMissingRoute(error: unknown): never {
  if (!(error instanceof LockstepError) || error.code !== 'not-found') throw error;
  const cause = `the sidecar that answered runs release ${FIRST_RELEASE.version}, which knows no later level`;
  throw new LockstepError('refused', `Refused: ${cause}. Restart every sidecar with this release first.`);
}
