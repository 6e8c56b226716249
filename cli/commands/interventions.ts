/** The commands that change an open instance, or all that pass a filter. */
import type { Command } from 'commander';
import { changeCommand, explainMissingRoute, runChange } from '../admin.js';
import { choosesMany, runBulk, withBulkOptions, type BulkOptions } from '../bulk.js';
import { wrongCall } from '../exit.js';
import { examples, wholeNumber } from '../options.js';

const INTERVENTIONS = [
  {
    ...({ name: 'suspend', route: 'suspendInstance', action: 'suspend', done: 'suspended' } as const),
    description: 'Stop an instance. Its messages, timers and calls wait until it is resumed.',
    many: '--unit loans --activity AwaitPayment',
  },
  {
    ...({ name: 'resume', route: 'resumeInstance', action: 'resume', done: 'resumed' } as const),
    description: 'Let an instance go on that was suspended or set aside.',
    many: '--status suspended',
  },
  {
    ...({ name: 'fire-timer', route: 'fireTimer', action: 'fireTimer', done: 'given their timer' } as const),
    description: "Fire an instance's next timer now.",
    many: '--activity NextDay --timer NextDay',
  },
  {
    ...({ name: 'cancel', route: 'cancelInstance', action: 'cancel', done: 'cancelled' } as const),
    description: 'Raise the fault "aborted" where an instance waits, so that it compensates.',
    many: '--unit loans --idle-for 90d',
  },
  {
    ...({ name: 'discard', route: 'discardInstance', action: 'discard', done: 'discarded' } as const),
    description: 'End an instance that was set aside, with no compensation.',
    many: '--status setAside',
  },
];

export function registerInterventions(program: Command): void {
  for (const { name, route, action, done, description, many } of INTERVENTIONS) {
    const command = changeCommand(program, name)
      .description(description)
      .argument('[instance]', 'its number, from "lockstep instances"; or choose many by a filter', wholeNumber(1));
    if (action === 'fireTimer') command.option('--timer <activity>', 'the timer of this activity, and not the next');
    withBulkOptions(command)
      .addHelpText('after', examples(`${name} 17 --state .lockstep`, `${name} ${many} --yes --state .lockstep`))
      .action((instance: number | undefined, options: BulkOptions & { timer?: string }) => {
        const { dryRun, timer } = options;
        if (choosesMany(options) === (instance !== undefined))
          throw wrongCall("Give either an instance's number, or a filter or --all.");
        if (instance === undefined) return runBulk(options, { action, timer }, done);
        return runChange(options, (client) =>
          client.call(route, { instance, dryRun, timer }).catch(explainMissingRoute),
        );
      });
  }
}
