import { cpSync, existsSync, mkdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import { XmlDocument, XmlElement } from 'libxml2-wasm';
import { LockstepError } from '../common/errors.js';
import type { LocalEngine } from './engine.js';
import { waitFor } from './wait.js';

const DEPLOY_TIMEOUT_MS = 600_000;

export interface PlainDeployment {
  /** Turns on ODE's in-memory mode for every process. */
  inMemory: boolean;
  signal?: AbortSignal;
}

/** Gives original units to a plain engine, and resolves once it has taken them all. It may still be starting. */
export async function deployPlain(engine: LocalEngine, units: string[], options: PlainDeployment): Promise<void> {
  const logOffset = existsSync(engine.logFile) ? statSync(engine.logFile).size : 0;
  const names = units.map((unit) => placeUnit(engine, unit, options.inMemory));
  const allTaken = () => {
    const log = existsSync(engine.logFile) ? readFileSync(engine.logFile).subarray(logOffset).toString() : '';
    for (const name of names) throwIfRejected(log, name);
    return names.every((name) => log.includes(`Deployment of artifact ${name} successful`));
  };
  await waitFor(allTaken, {
    timeoutMs: DEPLOY_TIMEOUT_MS,
    signal: options.signal,
    failure: () => new LockstepError('not-ready', `ODE has not deployed every unit. See ${engine.logFile}.`),
  });
}

export function unitName(unit: string): string {
  return basename(resolve(unit));
}

function placeUnit(engine: LocalEngine, unit: string, inMemory: boolean): string {
  const name = unitName(unit);
  const draft = join(engine.processesDir, '..', 'incoming');
  const target = join(engine.processesDir, name);
  for (const path of [draft, target, `${target}.deployed`]) rmSync(path, { recursive: true, force: true });
  mkdirSync(engine.processesDir, { recursive: true });
  cpSync(unit, draft, { recursive: true, dereference: true });
  if (inMemory) turnLoggingOff(join(draft, 'deploy.xml'));
  renameSync(draft, target);
  return name;
}

function turnLoggingOff(descriptor: string): void {
  const document = XmlDocument.fromBuffer(readFileSync(descriptor));
  try {
    for (const old of document.find('/*/*/*[local-name()="in-memory" or local-name()="process-events"]')) old.remove();
    for (const process of document.find('/*/*[local-name()="process"]')) {
      if (!(process instanceof XmlElement)) continue;
      const prefix = process.prefix || undefined;
      process.addElement('in-memory', prefix).addText('true');
      process.addElement('process-events', prefix).setAttr('generate', 'none');
    }
    rmSync(descriptor);
    writeFileSync(descriptor, document.toString({ format: false, encoding: 'utf-8' }));
  } finally {
    document.dispose();
  }
}

function throwIfRejected(log: string, name: string): void {
  const start = log.indexOf(`Deployment of ${name} failed`);
  if (start < 0) return;
  const [, ...following] = log.slice(start).split('\n');
  const nextRecord = following.findIndex((line) => /^\d{4}-\d\d-\d\d /.test(line));
  const reasons = following
    .slice(0, nextRecord < 0 ? undefined : nextRecord)
    .filter((line) => line && !/^\s+(at |\.\.\. \d+ more)/.test(line));
  // The stack trace follows its record in a write of its own.
  if (reasons.length > 0) throw new LockstepError('unit-rejected', `ODE rejected ${name}:\n${reasons.join('\n')}`);
}
