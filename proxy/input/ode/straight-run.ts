import { invariant } from '../../../common/errors.js';
import { EXIT_FAULT, LOCKSTEP_NAMESPACE, NO_REPLY_FAULT, type CallSite, type Mode } from '../../../common/sites.js';
import { scanEnvelope } from '../../../common/soap/index.js';
import { formatQName } from '../../../common/xml/index.js';
import type { Input, Outcome, Request } from '../../../coordinator/messages.js';
import { AnswerWindow } from './answer-window.js';
import { byPlace, isFrom, type Exchange } from './exchange.js';
import { forCaller, processFault, replyFrom, withContext } from './messages.js';
import { endEffect, outputOf, replyEffect, type Ending, type Voted } from './outputs.js';
import { EngineRun, type RunSetup, type StartAnswer } from './run.js';

const REPLY_KEY = 'reply';
const END_KEY = 'end';
/** Any namespace would do, since a peer goes by a fault's local name. */
const PEER_FAULTS = 'urn:lockstep:declared';
/** With this fault, or one without a name, ODE turns a request down before any instance has it. */
const ENGINE_ERROR = '{http://www.apache.org/ode/type/extension}unknownFault';

/** The faults by which an instrumented process has ODE let go of a request, and the ending that each stands for. */
const SILENT_ENDINGS = new Map<string | undefined, Ending>([
  [formatQName({ namespace: LOCKSTEP_NAMESPACE, local: EXIT_FAULT }), 'exited'],
  [formatQName({ namespace: LOCKSTEP_NAMESPACE, local: NO_REPLY_FAULT }), 'completed'],
]);

/** Passes a request to the process's own `receive`, and gives one output for each effect as it happens. */
export class StraightRun extends EngineRun {
  readonly #mode: Mode & { kind: 'straight' };
  #request?: Request<Buffer>;
  /** Outcomes that came before their calls, and calls that wait for theirs. */
  readonly #outcomes = new Map<string, Outcome<Buffer>>();
  readonly #calls = new Map<string, Exchange>();
  /** The latest one-way call from each place. No outcome shows that one was logged, so later outputs wait for it. */
  readonly #oneWayCalls = new Map<string, string>();
  /** The sites in wide loops, whose answers go through the window. */
  readonly #counted = new Set(this.sites.sites.flatMap((site) => (site.kind === 'count' ? site.of : [])));
  #window?: AnswerWindow;
  #cancel?: { known: Set<string> };
  #answer?: StartAnswer;
  #report?: { how: Ending; replied: boolean };

  constructor(setup: RunSetup, mode: Mode & { kind: 'straight' }) {
    super(setup);
    this.#mode = mode;
  }

  override abandon(): void {
    this.#window?.close();
    super.abandon();
  }

  protected take(input: Input<Buffer>): void {
    switch (input.kind) {
      case 'request':
        return this.#begin(input.request, input.at);
      case 'outcome':
        this.#outcomes.set(input.call, input.outcome);
        return this.#continueCalls(input.call);
      case 'cancel':
        this.#cancel ??= { known: new Set(this.#outcomes.keys()) };
        break;
      case 'timer':
        invariant(false, 'a straight instance has no timer');
    }
    this.#continueCalls();
  }

  protected exchanged(exchange: Exchange): void {
    this.progress();
    if (isFrom(exchange, 'call')) return this.#call(exchange);
    if (isFrom(exchange, 'count')) return this.#count(exchange);
    if (!isFrom(exchange, 'end')) return this.#inTurn(exchange, () => this.answerCommon(exchange));
    const [how, openRequest] = exchange.values;
    this.#report = { how: how as Ending, replied: !openRequest && !this.#request?.oneWay };
    this.answer(exchange);
    this.#endAsReported();
  }

  protected answered(given: StartAnswer): void {
    const answer = this.#withNameOfBareFault(given);
    const { status, envelope } = (this.#answer = answer);
    const isRefusal = envelope?.fault && (envelope.fault.reasonName ?? ENGINE_ERROR) === ENGINE_ERROR;
    if (!this.#mode.reportsEnd || isRefusal) return this.#endWith(answer);
    // The process reports before it lets a fault out, so an answer that comes first is its reply.
    if (envelope && this.#report?.replied !== false) {
      this.#emit(
        REPLY_KEY,
        [],
        [replyEffect(this.#request?.id ?? '', forCaller(this.#request, replyFrom(status, envelope)))],
      );
    }
    if (!this.isOver) this.#endAsReported();
  }

  /** ODE's SOAP port fails on a declared fault that has no data, and gives no name. A peer gets the fault all the same. */
  #withNameOfBareFault(answer: StartAnswer): StartAnswer {
    const isNameless = answer.envelope?.fault && answer.envelope.fault.reasonName === undefined;
    if (!isNameless || this.lastBareFault === undefined || !this.#request?.caller?.isPeer) return answer;
    const { status, body } = processFault({ namespace: PEER_FAULTS, local: this.lastBareFault }).message;
    return { status, envelope: scanEnvelope(body) };
  }

  #begin(request: Request<Buffer>, at: number): void {
    const { service, operation, message } = request;
    const described = this.setup.manifest.services.find(({ name }) => name === service);
    const soapAction = described?.operations.find(({ name }) => name === operation)?.soapAction;
    const served = this.#mode.services[service];
    invariant(!this.#request && served && soapAction !== undefined, 'a straight instance takes one request, its first');
    this.#request = request;
    const context = this.contextFor(request, at);
    const body = this.forEngine(message.body);
    this.start(served, soapAction, context ? withContext(body, context) : body);
  }

  #call(exchange: Exchange<CallSite>): void {
    const call = this.callOf(exchange);
    const { place, site } = exchange;
    if (!site.oneWay) {
      this.#calls.set(call.id, exchange);
      this.#emit(call.id, [], [call]);
      return this.#continueCalls(call.id);
    }
    const previous = this.#oneWayCalls.get(place);
    this.#oneWayCalls.set(place, call.id);
    this.#inTurn(exchange, () => this.answer(exchange));
    this.#emit(call.id, previous === undefined ? [] : [previous], [call]);
  }

  /** A cancellation aborts the first call that had no outcome when it came. Without one, only `changed` can go on. */
  #continueCalls(changed = ''): void {
    if (this.isOver) return;
    const calls = this.#cancel
      ? [...this.#calls].sort(([, one], [, other]) => byPlace(one, other))
      : [[changed, this.#calls.get(changed)] as const];
    for (const [id, call] of calls) {
      const isAborted = this.#cancel && !this.#cancel.known.has(id);
      const outcome: Outcome<Buffer> | undefined = isAborted
        ? { kind: 'fault', fault: 'aborted' }
        : this.#outcomes.get(id);
      if (!call || !outcome) continue;
      if (isAborted) this.#cancel = undefined;
      this.#calls.delete(id);
      this.#outcomes.delete(id);
      this.progress();
      this.#inTurn(call, () => this.conclude(call, outcome));
    }
    this.#idleIfWaiting();
  }

  /** Not at once, since the caller may be feeding further inputs. */
  #idleIfWaiting(): void {
    if (this.#calls.size > 0) queueMicrotask(() => this.#calls.size > 0 && !this.#window?.hasWaiting && this.idle());
  }

  #inTurn({ number }: Exchange, answer: () => void): void {
    if (!this.#counted.has(number)) return answer();
    this.#window ??= new AnswerWindow(() => this.#idleIfWaiting());
    this.#window.give(() => this.guard(answer));
  }

  #count(exchange: Exchange): void {
    this.answer(exchange);
    this.#window?.counted(Number(exchange.values[0]));
    this.#idleIfWaiting();
  }

  #endAsReported(): void {
    if (!this.#report) return;
    const { how, replied } = this.#report;
    const awaitsAnswer = replied || (how === 'faulted' && !this.#request?.oneWay);
    if (!awaitsAnswer) return this.#end([endEffect(how)]);
    if (!this.#answer) return;
    if (replied) this.#end([endEffect(how)], [REPLY_KEY]);
    else this.#endWith(this.#answer);
  }

  /** The engine's answer says all: it is a last reply, or the fault that ended the instance. */
  #endWith({ status, envelope }: StartAnswer): void {
    invariant(envelope, 'the engine answers a two-way request with an envelope');
    const name = envelope.fault?.reasonName;
    const silent = SILENT_ENDINGS.get(name);
    if (silent) return this.#end([endEffect(silent)]);
    const reply = forCaller(this.#request, replyFrom(status, envelope));
    const isReply = !envelope.fault || (!this.#mode.reportsEnd && this.#mode.replyFaults.includes(name ?? ''));
    this.#end(
      isReply
        ? [replyEffect(this.#request?.id ?? '', reply), endEffect('completed')]
        : [endEffect('faulted', reply, this.faultIn(envelope))],
    );
  }

  #end(effects: Voted[], after: string[] = []): void {
    this.abandon();
    this.#emit(END_KEY, [...after, ...[...this.#oneWayCalls.values()].sort()], effects);
  }

  #emit(key: string, after: string[], effects: Voted[]): void {
    this.sink.output(outputOf(key, after, effects));
  }
}
