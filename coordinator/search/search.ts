/** Finds the instances that pass a filter, newest first, a bounded stretch at a time. */
import { prefixOf } from '../instances/terms.js';
import type { Trace } from '../model.js';
import { storedIdOf } from '../request-ids.js';
import type { StateView } from '../state.js';
import { numberKey } from '../tables.js';
import { BLOCK_SIZE, blockStartOf } from './closed-index.js';
import { Criteria, type InstanceFilter } from './filter.js';
import { profileOfClosed } from './profiles.js';

/** What one stretch looks at. Each of these takes a few milliseconds. */
const MAX_OPEN = 10_000;
const MAX_BLOCKS = 100;
const MAX_TRACES = 200;

/** All that pass from `downTo` up to where the stretch began, newest first. `downTo` is 0 when none is left below. */
export interface Stretch {
  numbers: number[];
  downTo: number;
}

export interface Range {
  /** Only lower numbers count. */
  before: number;
  /** The stretch may end once it has this many. */
  wanted: number;
  /** The time from which ages are counted. */
  now: number;
}

const NOTHING: Stretch = { numbers: [], downTo: 0 };

export function searchStretch(state: StateView, filter: InstanceFilter, range: Range): Stretch {
  const criteria = new Criteria(filter, range.now);
  const named = namedBy(state, filter, range);
  if (named) return { ...named, numbers: named.numbers.filter((number) => passes(state, criteria, number)) };
  const open = criteria.wantsOpen ? amongOpen(state, criteria, range) : NOTHING;
  const closed = criteria.wantsClosed ? amongClosed(state, criteria, range) : NOTHING;
  const downTo = Math.max(open.downTo, closed.downTo);
  return { numbers: newestFirst([...open.numbers, ...closed.numbers].filter((number) => number >= downTo)), downTo };
}

/** Whether one instance passes now. It does not look at `request` and `correlation`. */
export function passes(state: StateView, criteria: Criteria, number: number): boolean {
  if (state.instances.has(number)) return criteria.wantsOpen && openPasses(state, criteria, number);
  const trace = criteria.wantsClosed ? state.tables.traces.get(numberKey(number)) : undefined;
  return trace !== undefined && tracePasses(state, criteria, trace);
}

/** A receipt expires, while the instance that took its request may wait on for months. */
export function instanceThatTook(state: StateView, typedId: string): number | undefined {
  const id = storedIdOf(state, typedId);
  const request = state.requests.get(id) ?? state.tables.receipts.get(id);
  return request ? request.instance : state.instances.takerOf(id);
}

/** The numbers of the instances, open or closed, that have this value in a correlation key. Newest first. */
export function instancesCorrelatedBy(state: StateView, value: string, limit: number, before?: number): number[] {
  const prefix = prefixOf(value);
  const after = before === undefined ? undefined : prefix + numberKey(before);
  const closed = state.tables.correlations.scan({ prefix, after, reverse: true, limit }).map((row) => row.value);
  return newestFirst([...new Set([...state.instances.correlatedBy(value, limit, before), ...closed])]).slice(0, limit);
}

/** The instances that a request id or a correlation value leads to, if the filter has one. */
function namedBy(state: StateView, { request, correlation }: InstanceFilter, range: Range): Stretch | undefined {
  if (request !== undefined) {
    const number = instanceThatTook(state, request) ?? Infinity;
    if (number >= range.before) return NOTHING;
    const isCorrelated =
      correlation === undefined || instancesCorrelatedBy(state, correlation, 1, number + 1)[0] === number;
    return isCorrelated ? { numbers: [number], downTo: 0 } : NOTHING;
  }
  if (correlation === undefined) return undefined;
  const numbers = instancesCorrelatedBy(state, correlation, MAX_TRACES, range.before);
  return { numbers, downTo: numbers[MAX_TRACES - 1] ?? 0 };
}

function amongOpen(state: StateView, criteria: Criteria, { before, wanted }: Range): Stretch {
  const numbers: number[] = [];
  let looked = 0;
  for (const number of state.instances.newestFirst(before)) {
    if (openPasses(state, criteria, number)) numbers.push(number);
    if (numbers.length >= wanted || ++looked === MAX_OPEN) return { numbers, downTo: number };
  }
  return { numbers, downTo: 0 };
}

function openPasses(state: StateView, criteria: Criteria, number: number): boolean {
  const { profile, startedAt, lastInputAt } = state.instances.factsOf(number);
  return criteria.fitsStart(startedAt) && criteria.fitsLastInput(lastInputAt) && criteria.fitsProfile(profile);
}

function amongClosed(state: StateView, criteria: Criteria, { before, wanted }: Range): Stretch {
  const { unindexedBefore = 0 } = state.group;
  if (state.level < 2 || before <= unindexedBefore) return amongTraces(state, criteria, before);
  const after = numberKey(blockStartOf(before - 1) + BLOCK_SIZE);
  const blocks = state.tables.closedBlocks.scan({ after, reverse: true, limit: MAX_BLOCKS });
  const numbers: number[] = [];
  let looked = 0;
  for (const { key, value: block } of blocks) {
    if (!criteria.fitsStart(block.earliestStart, block.latestStart)) continue;
    const offsets = block.groups.flatMap(({ profile, offsets }) => (criteria.fitsProfile(profile) ? offsets : []));
    for (const number of newestFirst(offsets.map((offset) => Number(key) + offset))) {
      if (number >= before || number < unindexedBefore) continue;
      const trace = state.tables.traces.get(numberKey(number));
      if (trace && criteria.fitsStart(trace.startedAt)) numbers.push(number);
      if (numbers.length >= wanted || ++looked === MAX_TRACES) return { numbers, downTo: number };
    }
  }
  return { numbers, downTo: Math.max(unindexedBefore, Number(blocks[MAX_BLOCKS - 1]?.key ?? 0)) };
}

/** Level 1 keeps no index, so the traces of instances that began under it are read one by one. */
function amongTraces(state: StateView, criteria: Criteria, before: number): Stretch {
  const rows = state.tables.traces.scan({ after: numberKey(before), reverse: true, limit: MAX_TRACES });
  const numbers = rows.flatMap(({ value }) => (tracePasses(state, criteria, value) ? value.number : []));
  return { numbers, downTo: rows[MAX_TRACES - 1]?.value.number ?? 0 };
}

function tracePasses(state: StateView, criteria: Criteria, trace: Trace): boolean {
  return criteria.fitsStart(trace.startedAt) && criteria.fitsProfile(profileOfClosed(trace, unitOf(state, trace)));
}

/** A version is dropped soon after its last instance has closed, and then only the index knows its unit. */
export function unitOf(state: StateView, { number, version }: Pick<Trace, 'number' | 'version'>): string {
  const unit = state.unitOf(version);
  const block = unit === '' ? state.tables.closedBlocks.get(numberKey(blockStartOf(number))) : undefined;
  return block?.groups.find(({ profile }) => profile.version === version)?.profile.unit ?? unit;
}

function newestFirst(numbers: number[]): number[] {
  return numbers.sort((a, b) => b - a);
}
