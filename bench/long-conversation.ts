/** Whether a step costs the same at the end of a long conversation as at its beginning. */
import { setTimeout as sleep } from 'node:timers/promises';
import { waitFor } from '../compose/wait.js';
import { Client } from './client.js';
import { closedLoop, latencyOf, requireSuccess, type Sample } from './load.js';
import type { Group } from './sides.js';
import { bytesWritten } from './usage.js';
import { REQUEST_REPLY } from './workloads.js';

/** The first and the last tenth are measured, so that both have their share of saved states and checkpoints. */
const WINDOW_SHARE = 0.1;
const MAX_WINDOW = 1000;
const STEPS_PER_UNRELATED = 4;
/** Between the windows a few requests wait in line, which only makes the run shorter. */
const CLIENTS = 4;
/** Long enough for a checkpoint. */
const SETTLE_MS = 1200;

export interface ConversationShape {
  steps: number;
  messageBytes: number;
}

interface Window {
  meanStepMs: number;
  /** To disk, by one sidecar. */
  bytesPerStep: number;
  /** Of a request-reply that is sent beside a step. */
  unrelatedP50Ms: number;
}

export interface LongConversation extends ConversationShape {
  first: Window;
  last: Window;
  /** From the SIGKILL of every engine until an unrelated request is answered, and from then until the next step is. */
  enginesReadyMs: number;
  answeredAfterMs: number;
}

/** One instance of the process `Account`. Every reply is checked against the number of steps so far. */
class Account {
  readonly #client: Client;
  readonly #id: string;
  readonly #text: string;
  #sent = 0;
  #answered = 0;

  constructor(client: Client, id: string, messageBytes: number) {
    this.#client = client;
    this.#id = id;
    this.#text = 'x'.repeat(messageBytes);
  }

  open(): Promise<void> {
    return this.#client.ask('Account', 'start', { id: this.#id, text: '0' }, ['0']);
  }

  /** Steps that overlap may be taken in any order. */
  async step(overlap = 0): Promise<void> {
    this.#sent += 1;
    const expected = Array.from({ length: overlap + 1 }, (_, index) => String(this.#answered + 1 + index));
    await this.#client.ask('Account', 'add', { id: this.#id, text: this.#text }, expected);
    this.#answered += 1;
  }

  async hurry(steps: number): Promise<void> {
    for (let left = steps; left > 0; left -= CLIENTS) {
      const together = Math.min(left, CLIENTS);
      await Promise.all(Array.from({ length: together }, () => this.step(together - 1)));
    }
  }

  close(): Promise<void> {
    return this.#client.ask('Account', 'close', { id: this.#id, text: '' }, [String(this.#sent)]);
  }
}

export async function measureLongConversation(group: Group, shape: ConversationShape): Promise<LongConversation> {
  const client = new Client(group.gateway);
  try {
    const windowSteps = Math.min(MAX_WINDOW, Math.ceil(shape.steps * WINDOW_SHARE));
    await warmUp(client, shape.messageBytes, windowSteps);
    const account = new Account(client, 'long', shape.messageBytes);
    await account.open();
    const first = await measureWindow(group, client, account, windowSteps);
    await account.hurry(shape.steps - 2 * windowSteps);
    const last = await measureWindow(group, client, account, windowSteps);
    const enginesReadyMs = await replaceEngines(group);
    const readyAt = performance.now();
    await account.step();
    const answeredAfterMs = performance.now() - readyAt;
    await account.close();
    return { ...shape, first, last, enginesReadyMs, answeredAfterMs };
  } finally {
    await client.close();
  }
}

/** A cold engine would make the first steps slow, and so flatter the last. */
async function warmUp(client: Client, messageBytes: number, steps: number): Promise<void> {
  await requireSuccess((id) => REQUEST_REPLY.perform(client, id), CLIENTS, steps);
  const converse = async (id: string) => {
    const account = new Account(client, id, messageBytes);
    await account.open();
    await account.hurry(steps);
    await account.close();
  };
  await requireSuccess(converse, CLIENTS, CLIENTS);
}

async function measureWindow(group: Group, client: Client, account: Account, steps: number): Promise<Window> {
  const sidecars = group.pids.sidecar;
  await sleep(SETTLE_MS);
  const writtenBefore = bytesWritten(sidecars);
  const unrelated: Sample[] = [];
  let totalMs = 0;
  for (let step = 0; step < steps; step++) {
    const beside = step % STEPS_PER_UNRELATED === 0 ? closedLoop((id) => REQUEST_REPLY.perform(client, id), 1, 1) : [];
    const startedAt = performance.now();
    await account.step();
    totalMs += performance.now() - startedAt;
    unrelated.push(...(await beside));
  }
  await sleep(SETTLE_MS);
  const { p50Ms, failed } = latencyOf(unrelated);
  if (failed > 0) throw new Error(`${failed} requests beside the conversation failed.`);
  const bytesPerStep = (bytesWritten(sidecars) - writtenBefore) / sidecars.length / steps;
  return { meanStepMs: totalMs / steps, bytesPerStep, unrelatedP50Ms: p50Ms };
}

/** The engines count as ready when they answer anything. A replica is `live` only later, after its replays. */
async function replaceEngines(group: Group): Promise<number> {
  const client = new Client(group.gateway);
  const killedAt = performance.now();
  for (const pid of group.pids.engine) process.kill(pid, 'SIGKILL');
  const isAnswered = async () => !(await closedLoop((id) => REQUEST_REPLY.perform(client, id), 1, 1))[0]?.failed;
  await waitFor(isAnswered, { timeoutMs: 300_000, failure: () => new Error('The engines did not come back.') });
  const readyMs = performance.now() - killedAt;
  await client.close();
  return readyMs;
}
