import type { Command } from 'commander';
import type { Comparison, Difference, UnitComparison } from '../../compose/compare/model.js';
import { MAX_FIRST_PORT, PORTS_PER_GROUP } from '../../compose/up/limits.js';
import { EXIT_FAILURE, wrongCall } from '../exit.js';
import { examples, wholeNumber } from '../options.js';
import { print, printable } from '../output.js';
import { stopOnSignals } from '../signals.js';
import { addUnitOptions, unitOptionsOf, type UnitFlags } from '../unit-options.js';

/** Not 8080, where the user's own ODE may be running. */
const DEFAULT_PORT = 18080;
const DEFAULT_WAIT_SECONDS = 10;
const MAX_SHOWN_DIFFERENCES = 50;
const MAX_SHOWN_CHARACTERS = 300;
const NEVER_EXERCISED =
  'This holds for these requests and answers. Other values may take other branches, and proxies, TLS and partners that\n' +
  'are slow or down were not exercised.';

interface Options extends UnitFlags {
  requests?: string;
  answers?: string;
  wait: number;
  port: number;
  state?: string;
  json?: boolean;
}

export function registerCompare(program: Command): void {
  const command = program
    .command('compare')
    .description(
      'Run units on plain ODE and on a group of three, and show each difference that a client or partner would see. ' +
        'Partners are stubs: no real address is called. Exits with 1 on any difference.',
    )
    .argument('<unit...>', 'folders that hold deploy.xml; they are only read')
    .option('--requests <dir>', 'send the SOAP envelopes in these files, in order, and make none from the WSDL')
    .option('--answers <dir>', "partners' answers, in files named [PARTNER/]OPERATION[.N].xml")
    .option('--wait <seconds>', 'how long to wait for a reply or a timer', wholeNumber(1, 3600), DEFAULT_WAIT_SECONDS)
    .option(
      '--port <port>',
      `the first of ${PORTS_PER_GROUP} ports to use`,
      wholeNumber(1, MAX_FIRST_PORT),
      DEFAULT_PORT,
    )
    .option('--state <dir>', 'keep the logs and every message in this new folder')
    .option('--json', 'print the result as JSON')
    .addHelpText(
      'after',
      examples('compare examples/order examples/booking', 'compare units/loan --requests saved/in --answers saved/out'),
    )
    .action(run);
  addUnitOptions(command);
}

async function run(units: string[], options: Options): Promise<void> {
  if (options.state === '') throw wrongCall('--state needs a folder.');
  const unitOptions = await unitOptionsOf(options, units);
  const signal = stopOnSignals();
  process.stderr.on('error', () => undefined);
  const { compare } = await import('../../compose/compare/compare.js');
  const say = (line: string) => console.error(printable(line));
  const comparison = await compare({ ...options, units, unitOptions, waitMs: options.wait * 1000, signal, say });
  print(options, comparison, describeComparison);
  if (!comparison.ok) process.exitCode = EXIT_FAILURE;
}

export function describeComparison({ units }: Comparison): string {
  const count = (verdict: UnitComparison['verdict']) => units.filter((unit) => unit.verdict === verdict).length;
  const total = `${count('same')} the same, ${count('different')} different, ${count('notCompared')} not compared.`;
  return [...units.map(describeUnit), count('same') > 0 ? `${total}\n${NEVER_EXERCISED}` : total].join('\n\n');
}

function describeUnit(unit: UnitComparison): string {
  const { refusals, differences, allowed, hints, notExercised } = unit;
  const section = (heading: string, lines: string[]) => (lines.length > 0 ? [heading, ...indented(lines)] : []);
  const described = <D extends Difference>(some: D[], rest: (difference: D) => string[] = () => []) => [
    ...some.slice(0, MAX_SHOWN_DIFFERENCES).flatMap((each) => describeDifference(each, rest(each))),
    ...(some.length > MAX_SHOWN_DIFFERENCES
      ? [`${some.length - MAX_SHOWN_DIFFERENCES} more, which --json shows.`]
      : []),
  ];
  const details = [
    ...section('ODE refuses it:', refusals.ode?.split('\n').slice(0, 10) ?? []),
    ...section('Lockstep refuses it:', refusals.lockstep?.split('\n') ?? []),
    ...described(differences),
    ...section('Two runs of this unit may differ even on ODE:', hints),
    ...section(
      'Allowed for:',
      described(allowed, ({ because }) => [`Because ${because}.`]),
    ),
    ...section('Not exercised:', notExercised),
  ];
  return [`${unit.path}: ${headline(unit)}`, ...indented(details)].join('\n');
}

function headline({ verdict, refusals, differences, requests, calls }: UnitComparison): string {
  const counted = (count: number, noun: string) => `${count} ${noun}${count === 1 ? '' : 's'}`;
  if (refusals.ode !== undefined && refusals.lockstep !== undefined) return 'not compared, since both sides refuse it';
  if (verdict === 'notCompared') return 'not compared, since it was sent no request';
  if (requests === 0) return 'one side refuses it';
  const found = verdict === 'same' ? 'no difference' : counted(differences.length, 'difference');
  return `${found} in ${counted(requests, 'request')} and ${counted(calls, 'call')}`;
}

function describeDifference({ request, in: place, at, ode, lockstep }: Difference, rest: string[]): string[] {
  let common = 0;
  while (ode?.[common] !== undefined && ode[common] === lockstep?.[common]) common++;
  // A long value is shown from just before the place where the two part.
  const start = common < MAX_SHOWN_CHARACTERS / 2 ? 0 : common - 20;
  const shown = (value: string | undefined) => {
    if (value === undefined) return '(none)';
    const end = start + MAX_SHOWN_CHARACTERS;
    const cut = `${start > 0 ? '…' : ''}${value.slice(start, end)}${value.length > end ? '…' : ''}`;
    return /^$|^\s|\s$|[\n\t]/.test(cut) ? JSON.stringify(cut) : cut;
  };
  const sides = [`ODE:      ${shown(ode)}`, `Lockstep: ${shown(lockstep)}`];
  return [`${request}: ${place}: ${at}`, ...indented([...sides, ...rest])];
}

function indented(lines: string[]): string[] {
  return lines.map((line) => `  ${line}`);
}
