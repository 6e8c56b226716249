import type { Command } from 'commander';
import { examples } from '../options.js';
import { print } from '../output.js';

interface Options {
  config: string;
  check?: boolean;
  json?: boolean;
}

const SAMPLE = `
A configuration:
  listen: 127.0.0.1:8080
  gateways: [http://r1.example:8080, http://r2.example:8080, http://r3.example:8080]`;

export function registerGateway(program: Command): void {
  program
    .command('gateway')
    .description('Run a gateway beside a client, to hide the loss of any replica from it, until SIGTERM or SIGINT.')
    .requiredOption('--config <file>', 'the configuration, in YAML or JSON')
    .option('--check', 'only check the configuration')
    .option('--json', 'print the result of --check as JSON; the log is always JSON')
    .addHelpText('after', SAMPLE)
    .addHelpText('after', examples('gateway --config /etc/lockstep/gateway.yaml'))
    .action(run);
}

async function run(options: Options): Promise<void> {
  const { loadGatewayConfig } = await import('../../proxy/config/gateway.js');
  const config = loadGatewayConfig(options.config, process.env);
  const { listen, gateways } = config;
  if (options.check) return print(options, { valid: true, listen, gateways }, () => `${options.config} is valid.`);

  const { pino } = await import('pino');
  const { startStandaloneGateway } = await import('../../proxy/output/standalone/gateway.js');
  const logger = pino({ level: config.logLevel });
  const gateway = await startStandaloneGateway(config, logger);
  const signalled = new Promise((resolve) => process.once('SIGTERM', resolve).once('SIGINT', resolve));
  logger.info({ listen, gateways }, 'the gateway is listening');
  await signalled;
  await gateway.close();
}
