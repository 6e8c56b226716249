import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { LockstepError } from '../../common/errors.js';
import { untilAnswers } from '../answers.js';
import type { Command } from '../child.js';
import { LocalEngine, type EngineOptions } from '../engine.js';
import { deployPlain } from '../plain-units.js';
import type { Runtime } from '../runtime.js';
import { Supervisor, type Supervised } from '../supervisor.js';
import { copyNeighbours } from './neighbours.js';
import type { Trap } from './trap.js';
import type { ComparedUnit } from './unit.js';

const STACK_FRAMES = /\n\s+(at \S+\(.*|\.\.\. \d+ more)/g;

export interface PlainSideOptions extends Omit<EngineOptions, 'profile'> {
  trap: Pick<Trap, 'javaProperties' | 'endpointFile'>;
}

/** ODE with its database and the original units, whose every connection ends in the trap. */
export class PlainSide {
  readonly #engine: LocalEngine;
  readonly #process: Supervised;

  constructor(runtime: Runtime, { trap, ...options }: PlainSideOptions) {
    this.#engine = new LocalEngine(runtime, { ...options, profile: 'plain' });
    this.#process = new Supervisor({ restartAfterMs: 'never', say: () => undefined }).add({
      name: 'plain ODE',
      outputFile: join(options.folder, 'output.log'),
      graceMs: 0,
      prepare: () => {
        const command = this.#engine.prepare();
        // ODE reads these files in the order of their names, and the last wins.
        writeFileSync(join(this.#engine.processesDir, '..', 'conf', '~stubs.endpoint'), trap.endpointFile);
        return withLastWord(command, trap.javaProperties);
      },
    });
  }

  get failing(): AbortSignal {
    return this.#process.failing;
  }

  /** Records a refusal in the unit that ODE rejects. */
  async start(units: ComparedUnit[], signal: AbortSignal): Promise<void> {
    const deploy = async (unit: ComparedUnit) => {
      try {
        await deployPlain(this.#engine, [unit.path], { inMemory: false, signal });
      } catch (error) {
        if (!(error instanceof LockstepError) || error.code !== 'unit-rejected') throw error;
        unit.refusals.ode = error.message.replace(STACK_FRAMES, '');
      }
    };
    for (const { path } of units) copyNeighbours(path, this.#engine.processesDir);
    const deployed = units.map(deploy);
    this.#process.start();
    await Promise.all([...deployed, untilAnswers('Plain ODE', this.#engine, signal)]);
  }

  stop(): Promise<void> {
    return this.#process.stop();
  }
}

/** Of two values for a property Java takes the later, and it reads `_JAVA_OPTIONS` after the command line. */
function withLastWord(command: Command, properties: Trap['javaProperties']): Command {
  const flags = Object.entries(properties).map(([name, value]) => `-D${name}=${value}`);
  const end = command.arguments.lastIndexOf('-cp');
  return {
    ...command,
    arguments: [...command.arguments.slice(0, end), ...flags, ...command.arguments.slice(end)],
    env: { ...(command.env ?? process.env), _JAVA_OPTIONS: undefined },
  };
}
