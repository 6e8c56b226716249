import { mkdirSync, mkdtempSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { LockstepError } from '../../common/errors.js';
import type { UnitOptions } from '../../transformer/options.js';
import { engineWideSettingsOf } from '../engine-wide-settings.js';
import { LOOPBACK } from '../ports.js';
import { ensureRuntime } from '../runtime.js';
import { requireFree } from '../up/port-plan.js';
import { requireUnits } from '../up/units.js';
import { Conversations } from './conversations.js';
import { GroupSide } from './group-side.js';
import type { Comparison, Request, Step } from './model.js';
import { OwnAddresses } from './own-addresses.js';
import { Partners } from './partners.js';
import { PlainSide } from './plain-side.js';
import { Player } from './player.js';
import { reportOn } from './report.js';
import { readAnswers, readRequests } from './saved.js';
import { Trap } from './trap.js';
import { ComparedUnit } from './unit.js';

/** Beyond the ports that a group uses. */
const PORT_OFFSETS = { engine: 140, ode: 141, lockstep: 142, socks: 143 };

export interface CompareOptions {
  units: string[];
  unitOptions?: UnitOptions;
  /** Folders of saved messages. Without them, requests and answers are made from the WSDL. */
  requests?: string;
  answers?: string;
  port: number;
  /** An empty folder that is kept. Without it, a temporary one is used. */
  state?: string;
  waitMs: number;
  signal: AbortSignal;
  say: (line: string) => void;
}

/** Runs units on plain ODE and on a group, against the same stubs. However it ends, nothing that it started is left. */
export async function compare(options: CompareOptions): Promise<Comparison> {
  requireUnits(options.units);
  const units = options.units.map((path) => new ComparedUnit(path, options.unitOptions));
  for (const unit of units) unit.takeOnTraitsOfCallees(units);
  const requests = options.requests === undefined ? undefined : readRequests(options.requests, units);
  const partners = new Partners(units, options.answers === undefined ? undefined : readAnswers(options.answers, units));
  const folder = options.state === undefined ? mkdtempSync(join(tmpdir(), 'lockstep-compare-')) : empty(options.state);
  try {
    return await run({ ...options, folder }, units, partners, requests);
  } catch (error) {
    if (!options.signal.aborted) throw error;
    throw new LockstepError('interrupted', 'The comparison was stopped before its end.');
  } finally {
    if (options.state === undefined) rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
  }
}

async function run(
  options: CompareOptions & { folder: string },
  units: ComparedUnit[],
  partners: Partners,
  requests: Request[] | undefined,
): Promise<Comparison> {
  const { folder, port, unitOptions, waitMs, say } = options;
  const at = (role: keyof typeof PORT_OFFSETS) => port + PORT_OFFSETS[role];
  const endpointSettings = engineWideSettingsOf(unitOptions);
  await requireFree('the comparison', [at('engine'), at('ode'), at('lockstep'), at('socks')]);
  const runtime = await ensureRuntime(options);
  const origins = { ode: `http://${LOOPBACK}:${at('engine')}`, lockstep: `http://${LOOPBACK}:${port}` };
  const addresses = new OwnAddresses(units, origins);
  const note = (what: string) => player.steps.at(-1)?.request.unit.notExercised.add(what);
  const trap = new Trap({
    folder,
    ports: { ode: at('ode'), lockstep: at('lockstep'), socks: at('socks') },
    answer: (side, call) => player.answer(side, call),
    failed: (why) => note(`What follows a call that could not be handled: ${why}`),
    blocked: () => note('A connection that ODE tried to open, other than for HTTP. It was refused.'),
  });
  const plain = new PlainSide(runtime, { folder: join(folder, 'ode'), port: at('engine'), trap, endpointSettings });
  const group = new GroupSide({ folder: join(folder, 'group'), port, relayPort: at('lockstep') });
  const ending = new AbortController();
  const signal = AbortSignal.any([options.signal, ending.signal, plain.failing]);
  const player: Player = new Player({ group, addresses, partners, waitMs, signal });
  try {
    say('Starting plain Apache ODE and a group of three');
    await trap.open(signal);
    await Promise.all([plain.start(units, signal), group.start(units, signal)]);
    const running = units.filter((unit) => unit.runsOnBoth);
    if (requests) {
      const since = Date.now();
      for (const request of requests.filter(({ unit }) => unit.runsOnBoth)) {
        say(`Sending ${request.label}`);
        await player.play(request, since);
      }
      if (player.steps.length > 0) await player.finish(since);
    } else {
      for (const unit of running) {
        say(`Exercising ${unit.path}`);
        await new Conversations(unit, running, player, partners).playAll();
      }
    }
    await player.linger();
    for (const name of partners.unused) note(`The saved answer ${name}, which no call asked for.`);
    return reportOn(units, player.steps, addresses.mask);
  } finally {
    ending.abort();
    if (options.state !== undefined) keepMessages(player.steps, folder);
    await Promise.all([player.close(), plain.stop(), group.stop()]);
    trap.close();
  }
}

/** Instances from an earlier comparison would take this one's requests. */
function empty(folder: string): string {
  const found = statSync(folder, { throwIfNoEntry: false });
  if (found && (!found.isDirectory() || readdirSync(folder).length > 0)) {
    throw new LockstepError('state-not-empty', `${folder} is in use. A comparison needs a new or empty folder.`);
  }
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  return resolve(folder);
}

function keepMessages(steps: Step[], folder: string): void {
  const kept = steps.map(({ request, replies, calls }) => ({
    ...{ request: request.label, headers: request.headers, body: String(request.body.ode) },
    ...{ replies, calls },
  }));
  writeFileSync(join(folder, 'messages.json'), JSON.stringify(kept, null, 2), { mode: 0o600 });
}
