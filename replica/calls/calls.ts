import { deliveryOf, partnerSettings } from '../../coordinator/delivery.js';
import type { Failure } from '../../coordinator/entries.js';
import { attemptsMade, findCall, needsOperator, readyCall, type PlacedCall } from '../../coordinator/fold/calls.js';
import { awaitsTurn } from '../../coordinator/fold/lanes.js';
import type { Output } from '../../coordinator/messages.js';
import type { Attempt, Instance } from '../../coordinator/model.js';
import { isVoter, votersOf } from '../../coordinator/quorum.js';
import { addressOf, hasLabels, showLabels } from './addresses.js';
import type { Appender } from '../log/appender.js';
import type { Context } from '../context.js';
import type { Liveness } from '../membership/liveness.js';
import { leaseMsOf, type Sender } from './sender.js';

const MAX_TASKS = 2000;

/** The engine's output proxy: sees to it that each logged call is attempted, by one replica at a time. */
export class Calls {
  /** The calls that are neither done nor waiting for an operator. */
  private readonly moving = new Map<string, PlacedCall>();
  /** What this replica is doing about them, by call and attempt. */
  private readonly tasks = new Set<string>();
  private readonly wakeUps = new Map<string, () => void>();
  private attemptsInFlight = 0;
  private isStopping = false;

  constructor(
    private readonly context: Context,
    private readonly appender: Appender,
    private readonly liveness: Liveness,
    private readonly sender: Sender,
    private readonly ownGateway: string,
  ) {}

  /** Starts no further attempt. Those under way are finished, so that none is left in doubt. */
  stop(): void {
    this.isStopping = true;
  }

  get isQuiet(): boolean {
    return this.attemptsInFlight === 0;
  }

  reset(): void {
    this.moving.clear();
    for (const instance of this.context.state.instances.values()) {
      for (const call of instance.calls.values()) this.look({ instance, call });
    }
  }

  lookAtAll(): void {
    for (const placed of [...this.moving.values()]) this.look(placed);
  }

  /** Lets the intent to send ride in the same record as the output that makes the call. */
  anticipate(instance: Instance, output: Output): void {
    for (const effect of output.effects) {
      if (effect.kind === 'call') this.begin({ instance, call: readyCall(effect, 0) });
    }
  }

  look(placed: PlacedCall): void {
    const { call } = placed;
    const key = keyOf(placed);
    this.wakeUps.get(key)?.();
    this.wakeUps.delete(key);
    if (call.state === 'done' || needsOperator(call)) return void this.moving.delete(key);
    this.moving.set(key, placed);
    const attempt = call.attempts.at(-1);
    if (call.state === 'ready') {
      const delayMs = call.notBefore - this.context.logTime();
      if (delayMs <= 0) this.begin(placed);
      else
        this.wakeUps.set(
          key,
          this.context.after(delayMs, () => this.lookAgain(placed)),
        );
    } else if (attempt && call.state === 'sending') this.watch(placed, attempt);
    else if (attempt) {
      const isResponsible = () => this.callerOf(placed).id === this.context.id;
      if (isResponsible())
        this.perform(placed, `verify ${attempt.number}`, () => this.sender.verify(placed, attempt, isResponsible));
    }
  }

  private begin(placed: PlacedCall): void {
    const { id, failure } = this.callerOf(placed);
    if (id !== this.context.id || this.isStopping || awaitsTurn(placed.call)) return;
    // Others judge an attempt by when it began, so none begins while this replica does not know the time.
    if (this.context.time.now() === undefined) return;
    const number = attemptsMade(placed.call) + 1;
    this.perform(placed, `attempt ${number}`, async () => {
      this.attemptsInFlight += 1;
      await this.attempt(placed, number, failure);
      this.attemptsInFlight -= 1;
    });
  }

  /** An attempt is sent only by the task that proposed it, once, and only if the fold granted it to this incarnation. */
  private async attempt(placed: PlacedCall, number: number, failure: Failure | undefined): Promise<void> {
    const { context } = this;
    const { state, incarnation } = context;
    const callAddress = { instance: placed.instance.number, call: placed.call.call };
    const destination = failure ?? placed.call.replyTo?.to.address ?? addressOf(state, placed, this.ownGateway);
    const address = typeof destination === 'string' ? destination : '';
    const epoch = state.group.epoch.number;
    const keyed = deliveryOf(state, placed.instance, placed.call).policy !== 'unsafe';
    const proposedAt = context.clock.elapsed();
    const wanted = () => context.state.group.epoch.number === epoch;
    await this.appender.append(
      { kind: 'attempt', ...callAddress, number, epoch, incarnation, address, keyed },
      { wanted },
    );

    const granted = findCall(context.state, callAddress);
    const attempt = granted?.call.attempts.at(-1);
    if (!granted || attempt?.number !== number || attempt.incarnation !== incarnation) return;
    if (typeof destination === 'string') await this.sender.send(granted, attempt, proposedAt);
    else await this.sender.logResult(granted, attempt, destination);
  }

  /** An attempt whose sender can no longer report on it must not stay `sending` for ever. */
  private watch(placed: PlacedCall, attempt: Attempt): void {
    const failure = this.whyUnattended(placed, attempt);
    if (failure) this.perform(placed, `close ${attempt.number}`, () => this.sender.logResult(placed, attempt, failure));
  }

  private whyUnattended(placed: PlacedCall, attempt: Attempt): Failure | undefined {
    const { context, liveness } = this;
    if (attempt.incarnation === context.incarnation) {
      // Its task has ended with no result logged, so the grant came after the task had stopped waiting for it.
      const isAttended = this.tasks.has(`${keyOf(placed)} attempt ${attempt.number}`);
      return isAttended ? undefined : { kind: 'neverReached', reason: 'its turn came too late' };
    }
    if (!context.isLeader) return undefined;
    const lost = (how: string): Failure => ({ kind: 'lost', reason: `its sender ${attempt.by} ${how}` });
    const absence = liveness.absenceOf(attempt.by);
    const last = liveness.lastOf(attempt.by);
    if (absence === 'gone') return lost('died');
    if (attempt.by === context.id) return lost('restarted');
    if (context.logTime() - attempt.startedAt < leaseMsOf(attempt.number)) return undefined;
    if (absence === 'silent') return lost('fell silent');
    if (last && last.incarnation !== attempt.incarnation) return lost('restarted');
    return last?.condition === 'cutOff' ? lost('lost the log') : undefined;
  }

  /** The leader calls, unless a constraint names other replicas. When none of those is there, the leader logs that. */
  private callerOf({ call }: PlacedCall): { id?: string; failure?: Failure } {
    const { group } = this.context.state;
    const leader =
      group.epoch.leader !== undefined && isVoter(group, group.epoch.leader) ? group.epoch.leader : undefined;
    const callFrom = partnerSettings(group.settings, call.partner)?.callFrom;
    if (!callFrom) return { id: leader };
    const fitting = votersOf(group).filter(({ addresses }) => hasLabels(addresses?.labels, callFrom));
    const present = fitting.map(({ id }) => id).filter((id) => this.liveness.of(id)?.mayLead);
    if (present.length > 0) return { id: present.find((id) => id === leader) ?? present[0] };
    const which = fitting.length > 0 ? 'no running replica that is not draining' : 'no replica';
    const reason = `${which} has ${showLabels(callFrom)}, which partners.${call.partner}.callFrom asks for`;
    return { id: leader, failure: { kind: fitting.length > 0 ? 'neverReached' : 'refused', reason } };
  }

  private perform(placed: PlacedCall, what: string, task: () => Promise<void>): void {
    const name = `${keyOf(placed)} ${what}`;
    if (this.tasks.has(name) || this.tasks.size >= MAX_TASKS) return;
    this.tasks.add(name);
    const finish = () => {
      this.tasks.delete(name);
      this.lookAgain(placed);
    };
    this.context.spawn(task().then(finish));
  }

  private lookAgain(placed: PlacedCall): void {
    const current = this.moving.get(keyOf(placed));
    // After a snapshot, what is known here is of the old state, until `reset`.
    if (current && this.context.state.instances.get(current.instance.number) === current.instance) this.look(current);
  }
}

function keyOf({ instance, call }: PlacedCall): string {
  return `${instance.number}/${call.call}`;
}
