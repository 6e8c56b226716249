/**
 * The index of closed instances. One row covers a block of consecutive numbers, and lists them by profile. So a busy
 * group writes a few rows a checkpoint for it, and a search reads a few hundred among 100,000 instances.
 */
import type { ClosedBlock, Instance } from '../model.js';
import type { State } from '../state.js';
import { numberKey } from '../tables.js';
import { isSameProfile, profileOfClosed } from './profiles.js';

export const BLOCK_SIZE = 256;

export function blockStartOf(number: number): number {
  return number - (number % BLOCK_SIZE);
}

/** A block lasts as long as the last of its traces, so it may list instances whose traces are gone. */
export function indexClosed(state: State, instance: Instance): void {
  const { number, startedAt, version } = instance;
  const start = blockStartOf(number);
  const key = numberKey(start);
  const block: ClosedBlock = state.tables.closedBlocks.get(key) ?? {
    ...{ earliestStart: startedAt, latestStart: startedAt },
    ...{ keptUntil: 0, groups: [] },
  };
  const profile = profileOfClosed(instance, state.unitOf(version));
  const group = block.groups.find((each) => isSameProfile(each.profile, profile));
  if (group) group.offsets.push(number - start);
  else block.groups.push({ profile, offsets: [number - start] });
  block.earliestStart = Math.min(block.earliestStart, startedAt);
  block.latestStart = Math.max(block.latestStart, startedAt);
  block.keptUntil = Math.max(block.keptUntil, state.retainedUntil);
  state.tables.closedBlocks.put(key, block, block.keptUntil);
}
