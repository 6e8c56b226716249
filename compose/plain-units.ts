import {
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { basename, join, resolve } from 'node:path';
import { digestOf } from '../common/digest.js';
import { LockstepError } from '../common/errors.js';
import { builderFor, parseXml, writeXml } from '../common/xml/index.js';
import type { LocalEngine } from './engine.js';
import { endOf, linesFrom } from './log-file.js';
import { waitFor } from './wait.js';

const DEPLOY_TIMEOUT_MS = 600_000;
const LOG_RECORD = /^\d{4}-\d\d-\d\d /;

export interface PlainDeployment {
  /** Turns on ODE's in-memory mode for every process. */
  inMemory: boolean;
  signal?: AbortSignal;
}

/** Gives original units to a plain engine, and resolves once it has taken them all. It may still be starting. */
export async function deployPlain(engine: LocalEngine, units: string[], options: PlainDeployment): Promise<void> {
  const logOffset = endOf(engine.logFile);
  const names = units.map((unit) => placeUnit(engine, unit, options.inMemory));
  const allTaken = () => {
    const log = linesFrom(engine.logFile, logOffset);
    for (const name of names) throwIfRejected(engine, log, name);
    return names.every((name) => log.some((line) => line.includes(`Deployment of artifact ${name} successful`)));
  };
  await waitFor(allTaken, {
    timeoutMs: DEPLOY_TIMEOUT_MS,
    signal: options.signal,
    failure: () => new LockstepError('not-ready', `ODE has not deployed every unit. See ${engine.logFile}.`),
  });
  for (const unit of units) writeFileSync(stampFile(engine, unit), digestOfFolder(unit));
}

/** Whether the engine has already taken this unit, with the files that it has now. */
export function isDeployed(engine: LocalEngine, unit: string): boolean {
  const stamp = stampFile(engine, unit);
  return existsSync(stamp) && readFileSync(stamp, 'utf8') === digestOfFolder(unit);
}

function stampFile(engine: LocalEngine, unit: string): string {
  return join(engine.processesDir, unitName(unit), '.taken');
}

function digestOfFolder(folder: string): string {
  const paths = readdirSync(folder, { recursive: true, encoding: 'utf8' }).sort();
  const files = paths.filter((path) => statSync(join(folder, path)).isFile());
  return digestOf(JSON.stringify(files.map((path) => [path, digestOf(readFileSync(join(folder, path)))])));
}

function unitName(unit: string): string {
  return basename(resolve(unit));
}

function placeUnit(engine: LocalEngine, unit: string, inMemory: boolean): string {
  const name = unitName(unit);
  const draft = join(engine.processesDir, '..', 'incoming');
  rmSync(draft, { recursive: true, force: true });
  mkdirSync(engine.processesDir, { recursive: true });
  cpSync(unit, draft, { recursive: true, dereference: true });
  if (inMemory) turnLoggingOff(join(draft, 'deploy.xml'));
  removeUnit(engine, name);
  renameSync(draft, join(engine.processesDir, name));
  return name;
}

function removeUnit(engine: LocalEngine, name: string): void {
  for (const path of [name, `${name}.deployed`])
    rmSync(join(engine.processesDir, path), { recursive: true, force: true });
}

function turnLoggingOff(descriptor: string): void {
  const document = parseXml(readFileSync(descriptor));
  const { namespace, prefix } = document.root;
  const build = builderFor(namespace, prefix);
  for (const process of document.root.elements(namespace, 'process')) {
    for (const name of ['in-memory', 'process-events']) process.element(namespace, name)?.remove();
    process.append(build('in-memory', {}, 'true'), build('process-events', { generate: 'none' }));
  }
  // The copy keeps the original's permissions, which may forbid writing.
  rmSync(descriptor);
  writeFileSync(descriptor, writeXml(document));
}

function throwIfRejected(engine: LocalEngine, log: string[], name: string): void {
  const record = log.findIndex((line) => line.includes(`Deployment of ${name} failed`));
  if (record < 0) return;
  const following = log.slice(record + 1);
  const nextRecord = following.findIndex((line) => LOG_RECORD.test(line));
  const reasons = nextRecord < 0 ? following : following.slice(0, nextRecord);
  // The exception follows its record in a write of its own.
  if (reasons.length === 0) return;
  removeUnit(engine, name);
  throw new LockstepError('unit-rejected', `ODE rejected ${name}:\n${reasons.join('\n')}`);
}
