import { accessSync, constants, existsSync, readdirSync } from 'node:fs';
import { delimiter, dirname, join, resolve } from 'node:path';
import { Agent, request } from 'undici';
import { messageOf } from '../../../../common/errors.js';
import type { OdeEngineConfig } from '../../../config-schema.js';
import { isLoopback } from '../../../config/listeners.js';
import { ok, problem, warning, type Check } from '../../check.js';
import { checkBindings } from './bindings.js';
import { checkConnector } from './connector.js';
import { checkEngineSettings } from './engine-settings.js';
import { checkTimeZone } from './time-zone.js';

const ANSWER_TIMEOUT_MS = 5000;

/** `conf` is ODE's configuration folder, which by default stands beside its `processes`. */
export async function checkEngine(engine: OdeEngineConfig, conf?: string): Promise<Check[]> {
  const webInf = dirname(engine.processesDir);
  conf ??= join(webInf, 'conf');
  return [
    await checkAnswers(engine),
    checkProcessesFolder(engine.processesDir),
    checkLogFile(engine.logFile),
    checkRestartCommand(engine.restartCommand),
    ...checkLibraries(join(webInf, 'lib')),
    ...checkConnector(webInf, new URL(engine.url).port, engine.maxResidentInstances),
    ...checkEngineSettings(conf, engine.maxResidentInstances),
    ...checkBindings(conf),
    checkTimeZone(webInf),
  ];
}

async function checkAnswers({ url, tls }: OdeEngineConfig): Promise<Check> {
  const subject = 'engine.url';
  const dispatcher = new Agent({ connect: tls });
  try {
    const signal = AbortSignal.timeout(ANSWER_TIMEOUT_MS);
    const { statusCode } = await request(`${url.replace(/\/$/, '')}/DeploymentService?wsdl`, { dispatcher, signal });
    if (statusCode !== 200) {
      return problem(
        subject,
        `ODE's deployment service gives HTTP ${statusCode}`,
        'The URL must end in /ode/processes.',
      );
    }
  } catch (error) {
    return problem(subject, `${url} does not answer (${messageOf(error)})`, 'Start the engine, or correct the URL.');
  } finally {
    await dispatcher.destroy();
  }
  if (isLoopback(new URL(url).hostname.replace(/^\[|\]$/g, ''))) return ok(subject, `${url} answers`);
  return warning(subject, `${url} answers beyond loopback`, 'Let nothing but its sidecar reach the engine.');
}

function may(path: string, mode: number): boolean {
  try {
    accessSync(path, mode);
    return true;
  } catch {
    return false;
  }
}

function checkProcessesFolder(folder: string): Check {
  const subject = 'engine.processesDir';
  if (may(folder, constants.W_OK | constants.X_OK)) return ok(subject, `${folder} is writable`);
  return problem(
    subject,
    `${folder} is missing or not writable`,
    "Name ODE's WEB-INF/processes, and let this user write there.",
  );
}

function checkLogFile(file: string | undefined): Check {
  const subject = 'engine.logFile';
  if (file !== undefined && may(file, constants.R_OK)) return ok(subject, `${file} is readable`);
  const found = file === undefined ? 'not set' : `${file} is missing or not readable`;
  return warning(subject, `${found}: a rejected unit will come without ODE's reason`, "Name ODE's log file.");
}

function checkRestartCommand([program]: string[] = []): Check {
  const subject = 'engine.restartCommand';
  if (program === undefined) {
    return warning(
      subject,
      'not set: an engine that hangs, or whose heap is filling, will wait for an operator',
      'Name a command that restarts the engine.',
    );
  }
  const folders = program.includes('/') ? ['.'] : (process.env.PATH ?? '').split(delimiter);
  if (folders.some((folder) => may(resolve(folder, program), constants.X_OK)))
    return ok(subject, `${program} can be run`);
  return problem(
    subject,
    `there is no program ${program}`,
    'Write the program and each argument as items of their own.',
  );
}

/** An unpacked WAR has its jars in `WEB-INF/lib`. The bundled engine has no such folder. */
function checkLibraries(folder: string): Check[] {
  const jars = existsSync(folder) ? readdirSync(folder) : [];
  const checks: Check[] = [];
  if (jars.includes('openjpa-1.2.1.jar')) {
    checks.push(warning('OpenJPA', '1.2.1 hands out duplicate keys under load', `Replace it in ${folder} by 1.2.3.`));
  }
  const version = jars.map((jar) => /^ode-axis2-(\d.*)\.jar$/.exec(jar)?.[1]).find(Boolean);
  if (version !== undefined && version !== '1.3.6') {
    checks.push(warning('ODE version', `${version}, and only 1.3.6 is tested`, 'Rehearse every unit on this version.'));
  }
  return checks;
}
