import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import type { Bundle, ProvidedOperation, ProvidedService } from '../../common/manifest.js';
import { parseXml, XmlError, type XmlElement } from '../../common/xml/index.js';
import { locatedIn } from '../../transformer/findings.js';
import { formatFinding, transformUnit, type UnitOptions } from '../../transformer/index.js';
import { Definitions } from '../stubs/definitions.js';
import type { BySide } from './sides.js';

const CLOCK_FUNCTION = /current-(dateTime|date|time)\s*\(|:date-time\s*\(|:(date|time)\s*\(\s*\)/;

export interface Target {
  unit: ComparedUnit;
  service: ProvidedService;
  operation: ProvidedOperation;
}

/** A unit under comparison, with what is known of it so far. */
export class ComparedUnit {
  readonly bundle: Bundle | undefined;
  readonly refusals: Partial<BySide<string>> = {};
  readonly notExercised = new Set<string>();
  readsClock: boolean;
  hasParallelWork: boolean;
  readonly readsInstanceId: boolean;
  readonly hasTimers: boolean;
  /** The names of the operations that its processes invoke, and of those that they take. */
  readonly invoked: Set<string | undefined>;
  readonly received: Set<string | undefined>;
  readonly #definitions = new Map<string, Definitions>();

  constructor(
    readonly path: string,
    options: UnitOptions = {},
  ) {
    const { bundle, findings } = transformUnit(path, options);
    this.bundle = bundle;
    const reasons = findings.filter(({ severity }) => severity === 'error' || severity === 'unsafe');
    if (!bundle) this.refusals.lockstep = reasons.map((each) => formatFinding(locatedIn(path, each))).join('\n');

    const processes = bundle ? filesOf(path, /\.bpel$/) : [];
    const code = [...processes, ...(bundle ? filesOf(path, /\.xslt?$/) : [])].map(String).join('\n');
    const elements = processes.flatMap(elementsOf);
    const has = (...locals: string[]) => elements.some(({ local }) => locals.includes(local));
    this.readsClock = CLOCK_FUNCTION.test(code);
    this.readsInstanceId = /\$[\w.-]+:pid\b/.test(code);
    this.hasParallelWork =
      has('flow', 'eventHandlers') || elements.some((each) => each.attribute('parallel') === 'yes');
    this.hasTimers = has('wait', 'onAlarm');
    const operationsOf = (...locals: string[]) =>
      new Set(elements.filter(({ local }) => locals.includes(local)).map((each) => each.attribute('operation')));
    this.invoked = operationsOf('invoke');
    this.received = operationsOf('receive', 'onMessage', 'onEvent');
  }

  /** What a called process does shows in its caller's steps, and one that is called one-way runs beside its caller. */
  takeOnTraitsOfCallees(units: ComparedUnit[]): void {
    const targets = units.flatMap((unit) => unit.targets);
    const callers = new Set<ComparedUnit>([this]);
    for (const { bundle, invoked } of callers) {
      const partners = bundle?.manifest.partners.map(({ qualifiedName }) => qualifiedName) ?? [];
      for (const { unit, service, operation } of targets) {
        if (!partners.includes(service.qualifiedName) || !invoked.has(operation.name)) continue;
        callers.add(unit);
        this.readsClock ||= unit.readsClock;
        this.hasParallelWork ||= unit.hasParallelWork || operation.oneWay;
      }
    }
  }

  get runsOnBoth(): boolean {
    return Object.keys(this.refusals).length === 0;
  }

  /** Every operation that clients may call. */
  get targets(): Target[] {
    const services = this.bundle?.manifest.services ?? [];
    return services.flatMap((service) => service.operations.map((operation) => ({ unit: this, service, operation })));
  }

  definitions(wsdl: string): Definitions {
    const found = this.#definitions.get(wsdl) ?? new Definitions(this.bundle?.contracts ?? {}, wsdl);
    this.#definitions.set(wsdl, found);
    return found;
  }
}

/** The files below a folder, by their paths from it, with numbers in their natural order. */
export function pathsIn(folder: string, name: RegExp): string[] {
  return readdirSync(folder, { recursive: true, encoding: 'utf8' })
    .filter((path) => name.test(path) && statSync(join(folder, path), { throwIfNoEntry: false })?.isFile())
    .sort((one, other) => one.localeCompare(other, 'en', { numeric: true }));
}

function filesOf(folder: string, name: RegExp): Buffer[] {
  return pathsIn(folder, name).map((path) => readFileSync(join(folder, path)));
}

export function elementsOf(file: Buffer): XmlElement[] {
  try {
    return parseXml(file).root.descendants();
  } catch (error) {
    if (error instanceof XmlError) return [];
    throw error;
  }
}
