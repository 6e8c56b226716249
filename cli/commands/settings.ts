import type { Command } from 'commander';
import { stringify } from 'yaml';
import type { SettingsChanged } from '../../proxy/admin/views.js';
import { mappingAt, parseYaml, readMapping, type Mapping } from '../../proxy/config/document.js';
import { adminCommand, changeCommand, describeChange, withAdmin } from '../admin.js';
import type { AdminOptions, ChangeOptions } from '../admin.js';
import { wrongCall } from '../exit.js';
import { examples } from '../options.js';
import { print } from '../output.js';

export function registerSettings(program: Command): void {
  const settings = program
    .command('settings')
    .description('Show or change the live settings: partners, delivery, limits and the vote.')
    .addHelpText('after', examples('settings show --state .lockstep'));

  adminCommand(settings, 'show')
    .description('Print the settings, in the form that "apply" takes.')
    .addHelpText('after', examples('settings show --state .lockstep > settings.yaml'))
    .action(async (options: AdminOptions) => {
      const current = await withAdmin(options, (client) => client.call('settings', {}));
      print(options, current, () => `# revision ${current.revision}\n${stringify(current.settings).trimEnd()}`);
    });

  changeCommand(settings, 'set <key=value...>')
    .description('Change some settings, all in one step. Values are YAML. Write a dot within a name as "\\.".')
    .addHelpText(
      'after',
      examples(
        'settings set partners.Payment.policy=idempotent requestTimeoutMs=30000 --state .lockstep',
        "settings set 'partners.Payment.endpoints=[{address: https://pay.example/soap}]' --dry-run --state .lockstep",
      ),
    )
    .action((texts: string[], options: ChangeOptions) => {
      const assignments = texts.map(parseAssignment);
      return edit(options, (current) => assignments.reduce(assign, current));
    });

  changeCommand(settings, 'unset <key...>')
    .description('Put some settings back to their defaults.')
    .addHelpText('after', examples('settings unset partners.Payment.endpoints --state .lockstep'))
    .action((keys: string[], options: ChangeOptions) => edit(options, (current) => keys.reduce(unset, current)));

  changeCommand(settings, 'apply <file>')
    .description('Replace all settings by those of a YAML or JSON file. What it leaves out gets its default.')
    .addHelpText('after', examples('settings apply settings.yaml --dry-run --state .lockstep'))
    .action((file: string, options: ChangeOptions) => {
      const wanted = readMapping(file);
      return edit(options, () => wanted);
    });
}

function parseAssignment(text: string): { key: string; value: unknown } {
  const equals = text.indexOf('=');
  if (equals < 1) throw wrongCall(`"${text}" must be written KEY=VALUE.`);
  const key = text.slice(0, equals);
  return { key, value: parseYaml(text.slice(equals + 1), `The value of ${key}`) };
}

function locate(settings: Mapping, key: string): { holder: Mapping; name: string } {
  const path = key.split(/(?<!\\)\./).map((name) => name.replaceAll('\\.', '.'));
  const name = path.pop() ?? '';
  return { holder: mappingAt(settings, path), name };
}

function assign(settings: Mapping, { key, value }: { key: string; value: unknown }): Mapping {
  const { holder, name } = locate(settings, key);
  holder[name] = value;
  return settings;
}

function unset(settings: Mapping, key: string): Mapping {
  const { holder, name } = locate(settings, key);
  if (!Object.hasOwn(holder, name)) throw wrongCall(`${key} is not set. "lockstep settings show" lists what is.`);
  delete holder[name];
  return settings;
}

async function edit(options: ChangeOptions, rewrite: (current: Mapping) => Mapping): Promise<void> {
  const changed = await withAdmin(options, async (client) => {
    const { revision, settings } = await client.call('settings', {});
    return client.call('setSettings', { revision, settings: rewrite(settings), dryRun: options.dryRun });
  });
  print(options, changed, () => [...describeDetails(changed), describeChange(options, changed)].join('\n'));
}

function describeDetails({ differences, warnings }: SettingsChanged): string[] {
  const line = (sign: string, key: string, value: unknown) =>
    value === undefined ? [] : [`${sign} ${key}: ${JSON.stringify(value)}`];
  return [
    ...differences.flatMap(({ key, from, to }) => [...line('-', key, from), ...line('+', key, to)]),
    ...warnings.map((warning) => `Warning: ${warning}.`),
  ];
}
