import { markOf } from '../bookmark.js';
import type { Entry, EntryOf, LogRecord } from '../entries.js';
import type { Applied } from '../model.js';
import type { State } from '../state.js';
import { numberKey } from '../tables.js';
import { applyAttempt, applyResult, applyVerdict } from './calls.js';
import { applyChange } from './changes.js';
import { applyOutput, applySetAside, applyTimer } from './instances.js';
import { applyAnnounce, applyEpoch, applyFound } from './members.js';
import { applySequenceOpened } from './outboxes.js';
import { applyExpire, applyKeys, applyRequest } from './requests.js';
import { applySequence } from './sequences.js';
import { applyTidy } from './tidy.js';
import { applyActivate, applyInstalled } from './units.js';

/** Far longer than any append is retried. */
const APPLIED_RETENTION_MS = 24 * 3_600_000;

/** Moves the state past one record. It reads no clock, network or random source, so every replica ends up alike. */
export function fold(state: State, record: LogRecord, sizeBytes: number): void {
  state.group.clock = Math.max(state.group.clock, record.at);
  state.group.logBytes += sizeBytes;
  for (const entry of record.entries) apply(state, entry, record.by);
  if (state.level >= 2) state.group.lastRecord = markOf(record, sizeBytes);
  state.position += 1;
}

function apply(state: State, entry: Entry, by: string): void {
  switch (entry.kind) {
    case 'found':
      return applyFound(state, entry);
    case 'announce':
      return applyAnnounce(state, entry, by);
    case 'epoch':
      return applyEpoch(state, entry, by);
    case 'request':
      return applyRequest(state, entry, by);
    case 'keys':
      return applyKeys(state, entry);
    case 'expire':
      return applyExpire(state, entry);
    case 'output':
      return applyOutput(state, entry);
    case 'timer':
      return applyTimer(state, entry);
    case 'tidy':
      return applyTidy(state, entry);
    case 'setAside':
      return applySetAside(state, entry);
    case 'attempt':
      return applyAttempt(state, entry, by);
    case 'result':
      return applyResult(state, entry);
    case 'verdict':
      return applyVerdict(state, entry);
    case 'sequence':
      return applySequence(state, entry);
    case 'sequenceOpened':
      return applySequenceOpened(state, entry);
    case 'installed':
      return applyInstalled(state, entry, by);
    case 'activate':
      return applyActivate(state, entry);
    case 'change':
      return once(state, entry.id, () => applyChange(state, entry));
    case 'event':
      return once(state, entry.id, () => state.report(entry.event));
    case 'lostVote':
      return once(state, entry.id, () => applyLostVote(state, entry));
  }
}

function once(state: State, id: string, action: () => Applied | void): void {
  if (state.tables.applied.get(id)) return;
  state.tables.applied.put(id, action() ?? {}, state.group.clock + APPLIED_RETENTION_MS);
}

function applyLostVote(state: State, { lostVote }: EntryOf<'lostVote'>): void {
  const { instance, replica, key, where } = lostVote;
  const member = state.member(replica);
  if (member) member.lostVotes += 1;
  state.tables.lostVotes.put(`${numberKey(instance)}/${replica}/${key}`, lostVote, state.retainedUntil);
  const message = `${replica} was outvoted on output ${key} of instance ${instance}.${where ? ` It differs in: ${where}.` : ''}`;
  state.report({ severity: 'error', type: 'lostVote', replica, instance, message });
}
