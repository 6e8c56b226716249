import { setTimeout as sleep } from 'node:timers/promises';
import { LockstepError, messageOf } from '../../common/errors.js';
import type { Reply } from '../../common/http/messages.js';
import type { InstanceView } from '../../proxy/admin/views.js';
import { withoutRelay } from '../stubs/relay.js';
import type { GroupSide } from './group-side.js';
import { Client, MAX_MESSAGE_BYTES, textOf } from './http.js';
import type { Request, Step } from './model.js';
import { bySide, SIDES, type Side } from './sides.js';
import type { OwnAddresses } from './own-addresses.js';
import type { Partners } from './partners.js';
import type { TrappedCall } from './trap.js';
import { isAnswered } from './verdict.js';

const POLL_MS = 50;
/** ODE does not tell when an instance rests, so it is taken to rest after this long without a message. */
const QUIET_MS = 300;
/** How many times longer a side is waited for when the other has done something that it has not. */
const PATIENCE_WHEN_BEHIND = 3;
const MAX_CALLS_PER_STEP = 2000;

export interface PlayerOptions {
  group: Pick<GroupSide, 'instancesSince'>;
  addresses: OwnAddresses;
  partners: Partners;
  waitMs: number;
  signal: AbortSignal;
}

/** Sends each request to both sides at once, and records what they do. */
export class Player {
  readonly steps: Step[] = [];
  readonly #options: PlayerOptions;
  readonly #client = new Client();
  readonly #failure = new AbortController();
  readonly #signal: AbortSignal;
  #lastMessageAt = 0;
  #keptBytes = 0;

  constructor(options: PlayerOptions) {
    this.#options = options;
    this.#signal = AbortSignal.any([options.signal, this.#failure.signal]);
  }

  /** Resolves when both sides rest, with the open instances that the group has started since a time. */
  play(request: Request, since: number): Promise<InstanceView[]> {
    const step: Step = { request, replies: {}, calls: bySide(() => []) };
    this.steps.push(step);
    this.#lastMessageAt = Date.now();
    for (const side of SIDES) {
      this.#send(side, step).catch((error: unknown) =>
        this.#fail(`${request.label} could not be sent to the side "${side}": ${messageOf(error)}`),
      );
    }
    return this.#untilRest(since);
  }

  /** Lets the timers fire that are due soon, and notes the others. */
  async finish(since: number): Promise<void> {
    const { group, waitMs } = this.#options;
    const horizon = Date.now() + waitMs;
    let instances = await group.instancesSince(since, this.#signal);
    for (let last = 0; ;) {
      const timers = instances.flatMap((instance) => instance.timers ?? []);
      const next = Math.min(...timers.filter((dueAt) => dueAt > last));
      if (next > horizon) {
        if (timers.length > 0) this.#note(`What follows a timer that is due in more than ${waitMs / 1000} s.`);
        return;
      }
      await sleep(Math.max(0, (last = next) - Date.now()), undefined, { signal: this.#signal });
      this.#lastMessageAt = Date.now();
      instances = await this.#untilRest(since);
    }
  }

  /** Gives ODE time for a call that the group never made. */
  async linger(): Promise<void> {
    await sleep(Math.min(this.#options.waitMs, 5 * QUIET_MS), undefined, { signal: this.#signal });
  }

  async answer(side: Side, trapped: TrappedCall): Promise<Reply> {
    const inside = this.#options.addresses.inside(side, trapped.address);
    this.#lastMessageAt = Date.now();
    if (inside) return this.#client.send(inside, trapped);
    const step = this.steps.at(-1);
    if (!step) throw new Error('No address can be reached during a comparison.');
    const call = { ...trapped, body: this.#kept(withoutRelay(await textOf(trapped))) };
    const { to, reply } = this.#options.partners.answer(side, call, step.request.unit);
    if (step.calls[side].push({ ...call, to }) > MAX_CALLS_PER_STEP) {
      this.#fail(`${step.request.label} led to more than ${MAX_CALLS_PER_STEP} calls on the side "${side}".`);
    }
    return reply;
  }

  close(): Promise<void> {
    return this.#client.close();
  }

  async #send(side: Side, { request, replies }: Step): Promise<void> {
    const url = this.#options.addresses.urlOf(side, request.service.name);
    const reply = await this.#client.send(url, { headers: request.headers, body: request.body[side] });
    replies[side] = { ...reply, body: this.#kept(await textOf(reply)) };
    this.#lastMessageAt = Date.now();
  }

  async #untilRest(since: number): Promise<InstanceView[]> {
    const { group, waitMs } = this.#options;
    const { replies, calls } = this.steps.at(-1)!;
    const startedAt = Date.now();
    for (;;) {
      await sleep(POLL_MS, undefined, { signal: this.#signal });
      const [quietMs, waitedMs] = [Date.now() - this.#lastMessageAt, Date.now() - startedAt];
      // Processes that never fall quiet must not hold the comparison up for ever.
      const isOverdue = waitedMs > 2 * PATIENCE_WHEN_BEHIND * waitMs;
      if (quietMs < QUIET_MS && !isOverdue) continue;
      const instances = await group.instancesSince(since, this.#signal);
      const isBusy = instances.some(({ state }) => state === 'running');
      const isUnanswered = SIDES.some((side) => !replies[side]);
      const isBehind =
        calls.ode.length !== calls.lockstep.length || (isUnanswered && SIDES.some((side) => isAnswered(replies[side])));
      const patienceMs = isBehind ? PATIENCE_WHEN_BEHIND * waitMs : isBusy || isUnanswered ? waitMs : 0;
      if (quietMs < patienceMs && !isOverdue) continue;
      if (isBusy || isOverdue) this.#note(`The rest of ${this.steps.at(-1)?.request.label}, which was still running.`);
      return instances;
    }
  }

  #kept(text: string): string {
    this.#keptBytes += text.length;
    if (this.#keptBytes > MAX_MESSAGE_BYTES) this.#fail('The messages are too large in all. Compare fewer at a time.');
    return text;
  }

  #note(what: string): void {
    this.steps.at(-1)?.request.unit.notExercised.add(what);
  }

  #fail(message: string): void {
    this.#failure.abort(new LockstepError('compare-failed', message));
  }
}
