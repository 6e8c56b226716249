/** Opens conversations by folding them straight into the store of a group that is stopped, far faster than engines could. */
import { cpSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { scanEnvelope } from '../common/soap/index.js';
import type { Entry } from '../coordinator/entries.js';
import { fold } from '../coordinator/fold/fold.js';
import type { Match, Output, Request } from '../coordinator/messages.js';
import type { Instance } from '../coordinator/model.js';
import { State } from '../coordinator/state.js';
import { openStore } from '../coordinator/store/store.js';
import { replyFrom } from '../proxy/input/ode/messages.js';
import { outputOf, replyEffect, waitsEffect } from '../proxy/input/ode/outputs.js';
import { writeItem } from './messages.js';

const BATCH = 2000;

/** The id of the conversation that a real engine has run, and that the others are copies of. */
export const MODEL_ID = 'model';
export const FIRST_TEXT = 'x'.repeat(10_000);

export function idOfCopy(index: number): string {
  return `copy-${index}`;
}

/** Adds the copies `from` up to `to`. Each is what the engines would have made, so they can replay it and go on with it. */
export async function fillDirectly(stateFolder: string, replicas: string[], from: number, to: number): Promise<void> {
  const [first = '', ...others] = replicas.map((id) => join(stateFolder, id, 'data'));
  const store = openStore(first);
  try {
    const state = new State(store);
    while (!state.digests.isKnown) state.digests.read(1000);
    const model = modelIn(state);
    Object.assign(state.group.settings, { maxOpenInstances: 2 * to + 100_000 });
    for (let start = from; start < to; start += BATCH) {
      const ids = Array.from({ length: Math.min(BATCH, to - start) }, (_, index) => idOfCopy(start + index));
      foldAside(
        state,
        ids.flatMap((id, index) => entriesOf(model, id, state.group.nextInstance + index)),
      );
      // The instances at rest leave memory only between turns.
      await nextTurn();
    }
  } finally {
    store.close();
  }
  for (const folder of others) {
    rmSync(folder, { recursive: true });
    cpSync(first, folder, { recursive: true });
  }
}

interface Model {
  instance: Instance;
  request: Request;
  key: string;
  voters: string[];
  at: number;
}

function modelIn(state: State): Model {
  const instance = state.instances.get(state.instances.correlatedBy(MODEL_ID, 1)[0] ?? NaN);
  const input = instance?.inputs.at(0);
  const [logged] = instance?.past.latest(0).filter((entry) => entry.kind === 'output') ?? [];
  if (!instance || input?.kind !== 'request' || !logged) throw new Error('The store holds no conversation to copy.');
  const { key, voters, digest } = logged.output;
  const model = { instance, request: input.request, key, voters, at: state.group.clock };
  if (firstOutputOf(model, MODEL_ID, instance.id).digest !== digest)
    throw new Error("A copy's first output would differ from what the engines give.");
  return model;
}

/** Stores entries as if the last record had held them too, so that the store still fits its log. */
function foldAside(state: State, entries: Entry[]): void {
  const { position, group } = state;
  const { clock, lastRecord } = group;
  fold(state, { by: '', at: clock, entries }, 0);
  state.takeNotices();
  state.position = position;
  group.lastRecord = lastRecord;
  state.checkpoint();
}

function entriesOf(model: Model, id: string, instance: number): Entry[] {
  const message = { ...model.request.message, body: Buffer.from(writeItem('start', { id, text: FIRST_TEXT })) };
  const request = { ...renamed(model.request, id), id: `${model.request.id}-${id}`, message };
  return [
    { kind: 'request', request, madeAt: model.at },
    { kind: 'output', instance, output: firstOutputOf(model, id, request.id), voters: model.voters },
  ];
}

function firstOutputOf({ instance: { waits }, key }: Model, id: string, requestId: string): Output {
  const reply = replyFrom(200, scanEnvelope(Buffer.from(writeItem('result', { id, text: FIRST_TEXT }))));
  const listens = waits.listens.map((listen) => renamed(listen, id));
  const expects = waits.expects.map((expected) => renamed(expected, id));
  return outputOf(key, [], [replyEffect(requestId, reply), waitsEffect({ listens, timers: [], expects })]);
}

function renamed<M extends Match>(match: M, id: string): M {
  const keys = Object.entries(match.keys).map(([name, value]) => [name, value.replace(MODEL_ID, id)] as const);
  return { ...match, keys: Object.fromEntries(keys) };
}
