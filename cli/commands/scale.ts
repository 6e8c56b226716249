import type { Command } from 'commander';
import type { Order } from '../../compose/up/control.js';
import { MAX_REPLICAS } from '../../compose/up/limits.js';
import { currentUser } from '../admin.js';
import { examples, wholeNumber } from '../options.js';
import { print } from '../output.js';

interface Options {
  state: string;
  json?: boolean;
}

export function registerScale(program: Command): void {
  program
    .command('scale')
    .description('Grow or shrink a running local group. It returns once newcomers vote and leavers are gone.')
    .argument('<n>', 'how many replicas the group is to have', wholeNumber(1, MAX_REPLICAS))
    .requiredOption('--state <dir>', 'the folder that "lockstep up" runs on')
    .option('--json', 'print the result as JSON')
    .addHelpText('after', examples('scale 5 --state /tmp/shop'))
    .action((replicas: number, options: Options) =>
      changeLocalGroup({ kind: 'scale', replicas, actor: currentUser() }, options),
    );
}

/** Has the running launcher carry out an order, and prints the replicas that the group then has. */
export async function changeLocalGroup(order: Order, options: Options): Promise<void> {
  const { askLauncher } = await import('../../compose/up/control.js');
  const replicas = await askLauncher(options.state, order);
  print(options, { replicas }, () => `The group now has ${replicas.join(', ')}.`);
}
