import { invariant } from '../../../common/errors.js';
import { isPark, NOTE, STOP, type Mode, type Receiver, type ReplySite, type Verdict } from '../../../common/sites.js';
import { CARRY_ON, type Input, type Reply, type Request, type SavedState } from '../../../coordinator/messages.js';
import { scanAhead } from '../../../common/soap/index.js';
import { Conversation } from './conversation.js';
import { dueTime, nextRepeat } from './due-time.js';
import { EFFECTS_PER_STEP, mayEndEarly } from './early-ends.js';
import { byPlace, GO_ON, isFrom, noteEnvelope, noteReply, type Exchange } from './exchange.js';
import { asTaken, forCaller, processFault, replyFrom, replyOf } from './messages.js';
import { endEffect, outputOf, replyEffect, stateEffect, waitsEffect, type Voted } from './outputs.js';
import { isListen, Parks, type Listen, type Park } from './parks.js';
import { EngineRun, type RunSetup, type StartAnswer } from './run.js';
import { Attempts } from './saving/attempts.js';
import { Saver } from './saving/saver.js';
import { ProbedThreads, singleThread, type Rest, type Threads } from './threads.js';

const CONFLICTING_REQUEST = {
  namespace: 'http://docs.oasis-open.org/wsbpel/2.0/process/executable',
  local: 'conflictingRequest',
};
const MAX_EXCHANGES_PER_STEP = 100_000;
/** A loop that is still going after this many turns may be waiting for an input, so it sleeps and lets the step end. */
const PAUSES_PER_STEP = 20;
const PAUSE_MS = 50;

interface Step {
  /** The time of its input. */
  at: number;
  /** When the timer that began it was due. */
  dueAt?: number;
  /** Whether it is to end with a saved state. */
  saves?: boolean;
  effects: Voted[];
  exchanges: number;
  pauses: number;
}

/**
 * Takes an instance from one input to the next. In a step it lets one thread go on at a time, and waits until the instance
 * rests before it lets the next. The step's one output follows when no thread can go on.
 */
export class SteppedRun extends EngineRun {
  readonly #mode: Mode & { kind: 'stepped' };
  readonly #conversation = new Conversation(this.sites, this.links);
  readonly #parks: Parks;
  readonly #attempts = new Attempts(this.setup.host.failedSaves, this.setup.target.number);
  readonly #saver: Saver;
  readonly #inputs: Input<Buffer>[] = [];
  #threads: Threads;
  #gateway = '';
  /** Gives up on an `inspect` that is under way. */
  #stopInspecting?: () => void;
  #steps = 0;
  #step?: Step;
  /** A step that ended early, and what it was about to do. */
  #unfinished?: { step: Step; task: () => void };
  #isLocked = false;
  /** The request that started the instance, until a start activity has it. */
  #first?: Request<Buffer>;
  /** The request that the running thread is about to take. */
  #announced?: Reply<Buffer>;

  constructor(setup: RunSetup, mode: Mode & { kind: 'stepped' }) {
    super(setup);
    this.#mode = mode;
    const pools = setup.sites.sites.flatMap((site) => (site.kind === 'spare' ? [site.listen] : []));
    this.#parks = new Parks(this.#conversation, new Set(pools), setup.sites);
    this.#threads = this.#watchThreads();
    this.#saver = new Saver({
      saving: setup.sites.saving,
      parks: this.#parks,
      conversation: this.#conversation,
      links: this.links,
      occurrences: this.occurrences,
      raise: (exchange, verdict) => this.raise(exchange, verdict),
      answer: (exchange) => this.answer(exchange),
      ready: (park) => this.#readyToAnswer(park),
      restart: (gateway, text) => this.#restart(gateway, text),
    });
  }

  override abandon(): void {
    this.#threads.close();
    super.abandon();
    this.#stopInspecting?.();
  }

  restore({ steps, state }: SavedState<Buffer>): void {
    this.guard(() => {
      this.#steps = steps;
      this.#attempts.saved(steps);
      const failed = (): void => invariant(false, 'the process comes back to where its state was saved');
      this.#saver.resume(state, () => this.#goOnToNextStep(), failed);
    });
  }

  inspect(): Promise<Buffer | undefined> {
    const isAtRest = !this.isOver && !this.#step && !this.#saver.detour && this.#inputs.length === 0;
    if (!isAtRest || !this.#canSave) return Promise.resolve(undefined);
    return new Promise((resolve) => {
      this.#stopInspecting = () => resolve(undefined);
      const done = (state: Buffer): void => {
        resolve(state);
        this.#goOnToNextStep();
      };
      this.guard(() => this.#saver.save(this.#gateway, done, () => this.expire()));
    });
  }

  /** Only a request whose element is renamed is read to its end. */
  async prepare(input: Input<Buffer>): Promise<void> {
    if (input.kind !== 'request') return;
    const { service, operation, message } = input.request;
    const renames = (each: Receiver) => each.service === service && each.operation === operation && each.wrapper;
    if (this.sites.receivers.some(renames)) await scanAhead(message.body);
  }

  protected take(input: Input<Buffer>): void {
    if (this.#inputs.push(input) === 1 && !this.#step) queueMicrotask(() => this.guard(() => this.#beginStep()));
  }

  protected exchanged(exchange: Exchange): void {
    const { site, lanes, values } = exchange;
    if (this.#saver.detour && !isPark(site) && site.kind !== 'probe' && !this.asksForVerdict(exchange))
      return this.#saver.detour.strayed();
    switch (site.kind) {
      case 'probe':
        return this.#threads.probed(exchange);
      case 'reply':
        return this.#reply({ ...exchange, site });
      case 'take':
        invariant(this.#announced, 'a request is announced before it is taken');
        return this.answer(exchange, this.#announced);
      case 'initiate':
        this.#conversation.initiate(site.set, lanes, values);
        return this.answer(exchange);
      case 'enter':
        for (const set of site.sets) this.#conversation.forget(set, lanes);
        return this.answer(exchange);
      case 'clock':
        return this.answer(exchange, noteReply(new Date(this.#current.at).toISOString()));
      case 'address':
      case 'learnt':
      case 'throw':
      case 'verdict':
      case 'end':
        return this.answerCommon(exchange);
      default:
        if (!isFrom(exchange, 'call') || !exchange.site.oneWay) return this.#threads.parked(exchange);
        this.#current.effects.push(this.callOf(exchange));
        return this.#carryOn(() => this.answer(exchange));
    }
  }

  protected answered({ status, envelope }: StartAnswer): void {
    if (this.#saver.detour) return this.#saver.detour.answered({ status, envelope });
    if (!envelope?.fault) return this.#end(endEffect('completed'));
    invariant(envelope.fault.reasonName, `the engine runs the process, but it says: ${envelope.fault.reason}`);
    this.#end(endEffect('faulted', replyFrom(status, envelope), this.faultIn(envelope)));
  }

  protected override answer(exchange: Exchange, reply = GO_ON): void {
    super.answer(exchange, reply);
    this.#released(exchange);
  }

  protected override raise(exchange: Exchange, verdict: Verdict): void {
    super.raise(exchange, verdict);
    this.#released(exchange);
  }

  get #current(): Step {
    invariant(this.#step, 'the instance moves only in a step');
    return this.#step;
  }

  get #canSave(): boolean {
    return !this.#first && !this.#unfinished && this.#saver.canSave;
  }

  #watchThreads(): Threads {
    const rested = (rest: Rest): void => this.#rested(rest);
    return this.#mode.concurrent
      ? new ProbedThreads(rested, (probe) => super.answer(probe), this.setup.manifest.format)
      : singleThread(rested);
  }

  #released(exchange: Exchange): void {
    if (!this.#saver.detour && ++this.#current.exchanges > MAX_EXCHANGES_PER_STEP)
      throw new Error(`it took ${MAX_EXCHANGES_PER_STEP} turns without waiting for anything`);
    this.progress();
    this.#parks.remove(exchange);
    this.#threads.released(exchange);
  }

  #beginStep(): void {
    const input = this.#step || this.#saver.detour ? undefined : this.#inputs.shift();
    if (!input) return;
    const unfinished = this.#unfinished;
    if (unfinished) {
      invariant(input.kind === 'timer' && input.wait === CARRY_ON.wait, 'a step that ended early is carried on first');
      this.#unfinished = undefined;
      this.#step = { ...unfinished.step, effects: [] };
      return unfinished.task();
    }
    this.#step = { at: input.at, saves: input.saves, effects: [], exchanges: 0, pauses: 0 };
    if (this.#steps > 0) {
      this.#apply(input);
      return this.#goOn();
    }
    invariant(input.kind === 'request', 'an instance starts with a request');
    this.#first = input.request;
    this.#startInstance(input.request.gateway, '', input.at);
  }

  #restart(gateway: string, state: string): void {
    this.#threads.close();
    this.#threads = this.#watchThreads();
    this.forgetInstance();
    this.progress();
    // The state has the time that the process last read.
    this.#startInstance(gateway, state, 0);
  }

  #startInstance(gateway: string, text: string, at: number): void {
    this.#gateway = gateway;
    const context = this.contextFor({ gateway }, at);
    this.start(this.#mode.service, NOTE.operation, noteEnvelope(NOTE.operation, text, context));
  }

  /** Readies the thread that an input is for. The outcome of a call that was terminated is for none. */
  #apply(input: Input<Buffer>): void {
    const blocked = this.#parks.blocked();
    if (input.kind === 'cancel') {
      const park = blocked.find(({ exchange: { site } }) => !('stoppedBy' in site) || site.stoppedBy === undefined);
      return park && this.#readyToRaise(park, input.fault ?? 'aborted');
    }
    if (input.kind === 'outcome') {
      const call = blocked.find(({ id }) => id === input.call);
      return call && this.#parks.makeReady(call, () => this.conclude(call.exchange, input.outcome));
    }
    const [id, position = ''] = (input.wait ?? '').split('/');
    const park = blocked.find((each) => each.id === id);
    invariant(park, `the instance waits for ${input.wait}`);
    if (input.kind === 'timer') {
      this.#current.dueAt = Math.min(...park.dueTimes);
      return this.#readyToAnswer(park, position);
    }
    invariant(isListen(park), 'a request goes to a listen');
    this.#parks.makeReady(park, () => this.#deliver(park, Number(position), input.request));
  }

  #rested({ arrived, dead, locked }: Rest): void {
    this.#isLocked = locked;
    for (const exchange of dead) this.#parks.remove(exchange);
    this.discardAll(dead);
    if (this.#saver.detour) return this.#saver.detour.rested(arrived, dead);
    for (const exchange of arrived.sort(byPlace)) this.#admit(exchange);
    this.#goOn();
  }

  #admit(exchange: Exchange): void {
    const call = isFrom(exchange, 'call') ? this.callOf(exchange) : undefined;
    const park: Park = { exchange, id: call?.id ?? this.occurrenceOf(exchange), dueTimes: [] };
    const refusal = isListen(park) ? this.#refusalOf(park) : undefined;
    this.#parks.add(park);
    const { kind } = exchange.site;
    if (call) this.#current.effects.push(call);
    else if (refusal) this.#readyToRaise(park, refusal);
    else if (kind === 'exit') this.#parks.makeReady(park, () => this.#end(endEffect('exited')));
    else if (kind === 'stop') this.#stopHandlers(park);
    else if (kind === 'pause' && ++this.#current.pauses > PAUSES_PER_STEP)
      park.dueTimes = [this.#current.at + PAUSE_MS];
    else if (kind !== 'listen' && kind !== 'spare') this.#readyToAnswer(park);
  }

  /** The fault that ODE throws instead of waiting. It sets the park's timers on the way. */
  #refusalOf(park: Listen): Verdict | undefined {
    const { site, lanes, values } = park.exchange;
    const isUninitiated = (receiver: number) =>
      !this.#conversation.matchOf(this.#conversation.receiver(receiver), lanes);
    if (!site.afterStart && site.receivers.some(isUninitiated)) return 'correlationViolation';
    const { at, dueAt = at } = this.#current;
    const { format } = this.setup.manifest;
    park.dueTimes = site.alarms.flatMap(
      (kind, index) =>
        (site.repeats
          ? nextRepeat(values[index] ?? '', dueAt, at, format)
          : dueTime(kind, values[index] ?? '', at, format)) ?? [],
    );
    if (park.dueTimes.length < site.alarms.length) return 'invalidExpressionValue';
    return this.#conflicts(park) ? 'conflictingReceive' : undefined;
  }

  /** As in ODE, two receivers conflict whatever their correlation sets. A handler that is not yet enabled does not. */
  #conflicts({ exchange }: Listen): boolean {
    const operationsOf = ({ site, lanes }: Listen['exchange']): string[] =>
      (site.afterStart && this.#first ? [] : site.receivers)
        .map((receiver) => this.#conversation.receiver(receiver))
        .map(({ link, operation }) => `${this.links.identify(link, lanes)} ${operation}`);
    const own = operationsOf(exchange);
    if (own.length === 0) return false;
    return this.#parks
      .listens()
      .filter((other) => this.#parks.handlerOf(other.exchange) !== this.#parks.handlerOf(exchange))
      .some((other) => operationsOf(other.exchange).some((operation) => own.includes(operation)));
  }

  /** The handlers go first, so that the scope ends in the turn of its own activity if none of them is busy. */
  #stopHandlers(stop: Park): void {
    for (const handler of this.#parks.stoppedBy(stop.exchange)) this.#readyToAnswer(handler, STOP);
    this.#readyToAnswer(stop);
  }

  /** Lets one thread go on, or else ends the step. */
  #goOn(): void {
    if (this.#first && this.#deliverFirst(this.#first)) return;
    const mayGo = ({ exchange: { site } }: Park): boolean =>
      site.kind === 'lock' ? !this.#isLocked : !(site.kind === 'turn' && site.afterStart && this.#first);
    const ready = this.#parks.firstReady(mayGo);
    if (ready) return this.#carryOn(() => ready.resume?.());
    const spare = this.#parks.wantedSpare();
    if (spare) return this.answer(spare.exchange);
    const step = this.#steps + 1;
    const isDue = this.#current.saves && this.#attempts.isWorthIt(step, this.#parks.size);
    if (!isDue || !this.#canSave) return this.#endStep();
    const saved = (state: Buffer): void => {
      this.#attempts.saved(step);
      this.#current.effects.push(stateEffect(state));
      this.#endStep();
    };
    this.#saver.save(this.#gateway, saved, () => {
      this.#attempts.failed(step);
      this.expire();
    });
  }

  #endStep(): void {
    this.#emit(waitsEffect(this.#parks.waits()));
    this.#goOnToNextStep();
  }

  #goOnToNextStep(): void {
    if (this.#inputs.length === 0) return this.idle();
    queueMicrotask(() => this.guard(() => this.#beginStep()));
  }

  /** A step that has many effects ends early, so that its calls leave while the rest of its work is done in the next. */
  #carryOn(task: () => void): void {
    const step = this.#current;
    if (step.effects.length < EFFECTS_PER_STEP || this.#first || !mayEndEarly(this.setup)) return task();
    this.#unfinished = { step, task };
    this.#emit(waitsEffect({ ...this.#parks.waits(), timers: [CARRY_ON] }));
    this.#goOnToNextStep();
  }

  #deliverFirst(request: Request<Buffer>): boolean {
    for (const listen of this.#parks.listens()) {
      const position = listen.exchange.site.receivers
        .map((receiver) => this.#conversation.receiver(receiver))
        .findIndex(
          ({ starts, service, operation }) => starts && service === request.service && operation === request.operation,
        );
      if (position < 0) continue;
      this.#first = undefined;
      this.#deliver(listen, position, request);
      return true;
    }
    return false;
  }

  #deliver({ exchange }: Listen, position: number, request: Request<Buffer>): void {
    const receiver = this.#conversation.receiver(exchange.site.receivers[position] ?? NaN);
    if (!this.#conversation.accept(receiver, exchange.lanes, request)) {
      this.#current.effects.push(replyEffect(request.id, processFault(CONFLICTING_REQUEST)));
      return this.raise(exchange, 'conflictingRequest');
    }
    const taken = asTaken(this.forEngine(request.message.body), receiver.wrapper);
    this.#announced = exchange.site.takes ? undefined : taken;
    this.answer(exchange, exchange.site.takes ? taken : noteReply(String(position)));
  }

  #reply(exchange: Exchange<ReplySite>): void {
    const request = this.#conversation.close(exchange.site, exchange.lanes);
    if (request === undefined) return this.raise(exchange, 'missingRequest');
    this.#current.effects.push(
      replyEffect(request.id, forCaller(request, replyOf(exchange.site, exchange.invoke.request))),
    );
    this.answer(exchange);
  }

  #readyToAnswer(park: Park, text = ''): void {
    this.#parks.makeReady(park, () => this.answer(park.exchange, noteReply(text)));
  }

  #readyToRaise(park: Park, verdict: Verdict): void {
    this.#parks.makeReady(park, () => this.raise(park.exchange, verdict));
  }

  #end(effect: Voted): void {
    invariant(this.#step, 'an instance ends in a step');
    this.abandon();
    this.#emit(effect);
  }

  #emit(last: Voted): void {
    const { effects } = this.#current;
    const after = this.#steps === 0 ? [] : [`step-${this.#steps}`];
    this.#step = undefined;
    this.sink.output(outputOf(`step-${++this.#steps}`, after, [...effects, last]));
  }
}
