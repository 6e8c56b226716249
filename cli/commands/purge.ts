import type { Command } from 'commander';
import { changeCommand, runChange, type ChangeOptions } from '../admin.js';
import { wrongCall } from '../exit.js';
import { examples, wholeNumber } from '../options.js';

interface Options extends ChangeOptions {
  request?: string;
  correlation?: string;
}

export function registerPurge(program: Command): void {
  changeCommand(program, 'purge')
    .description('Remove all that is kept of finished instances. A repeat of their requests still runs nothing.')
    .argument('[instance]', 'its number, from "lockstep instances"', wholeNumber(1))
    .option('--request <id>', 'the one that took this request')
    .option('--correlation <value>', 'all with this value in a correlation set')
    .addHelpText('after', examples('purge 17 --state .lockstep', 'purge --correlation customer-1042 --state .lockstep'))
    .action((instance: number | undefined, options: Options) => {
      const { request, correlation, dryRun } = options;
      if ([instance, request, correlation].filter((each) => each !== undefined).length !== 1)
        throw wrongCall("Give one of an instance's number, --request and --correlation.");
      return runChange(options, (client) => client.call('purge', { instance, request, correlation, dryRun }));
    });
}
