import { setTimeout as sleep } from 'node:timers/promises';
import { invariant, messageOf } from '../../../common/errors.js';
import { spellingOf, withSpelling } from '../../../common/http/spelling.js';
import type { Manifest } from '../../../common/manifest.js';
import { serviceUrl } from '../../../common/service-paths.js';
import {
  CONTEXT_HEADERS,
  PEER_FAULT_HEADER,
  peerFaultVerdict,
  TOO_DEEP_FAULT,
  type CallSite,
  type ContextValue,
  type ProcessSites,
  type Verdict,
} from '../../../common/sites.js';
import type { EndingFault, Input, Outcome, Reply, Request } from '../../../coordinator/messages.js';
import { scanEnvelope, withoutComments, type Envelope } from '../../../common/soap/index.js';
import type { Run, RunSink, RunTarget } from '../../../replica/ports/engine.js';
import { Arrivals } from './arrivals.js';
import type { EngineClient } from './client.js';
import { drain, failGradually } from './drain.js';
import { activityAt, isFrom, GO_ON, noteReply, readExchange, type Exchange } from './exchange.js';
import { FaultPlaces } from './fault-places.js';
import type { Invoke } from './invoke.js';
import { Links } from './links.js';
import { callFrom, contextHeader, readAhead, utf8Of } from './messages.js';
import type { Mishaps } from './mishaps.js';
import type { OutputProxy, Route } from './output-proxy.js';
import type { Voted } from './outputs.js';
import type { FailedSaves } from './saving/attempts.js';
import { wholeHeaderIn } from './whole-messages.js';

/** Half of the `mex.inmem.ttl` that an engine must have, after which it silently drops an instance. */
const MAX_AGE_MS = 12 * 3_600_000;

/** Each takes a thread and a connection in the engine, which all instances share. A probe may wait besides. */
const MAX_WAITING_THREADS = 5000;

const CHALLENGE: Reply<Buffer> = {
  status: 401,
  headers: { 'www-authenticate': 'Basic realm=""' },
  body: Buffer.alloc(0),
};

/** What a run needs of its engine. */
export interface RunHost {
  client: EngineClient;
  proxy: OutputProxy;
  mishaps: Mishaps;
  failedSaves: FailedSaves;
  /** If the engine is down or has lost the run's service, every run has been abandoned by the time this resolves. */
  checkEngine(run: EngineRun, service: string): Promise<void>;
  release(run: EngineRun): void;
  /** The engine has answered a request. */
  heard(): void;
}

export interface RunSetup {
  target: RunTarget;
  sink: RunSink;
  sites: ProcessSites;
  manifest: Manifest;
  host: RunHost;
}

/** The engine's answer to the request that started a run. An accepted one-way request has no envelope. */
export interface StartAnswer {
  status: number;
  envelope?: Envelope;
}

/** What straight and stepped runs share: the invokes that are held, calls, and every way in which a run can break. */
export abstract class EngineRun implements Run {
  protected readonly sink: RunSink;
  protected readonly sites: ProcessSites;
  protected readonly links: Links;
  protected isOver = false;
  /** The local name of the last declared fault that the process threw without data. */
  protected lastBareFault?: string;
  /** By place. */
  protected readonly occurrences = new Map<string, number>();
  readonly #held = new Set<Invoke>();
  readonly #arrivals = new Arrivals();
  /** The answers for the exchanges that were failed, by their places. */
  readonly #verdicts = new Map<string, Reply<Buffer>>();
  #madeAt = performance.now();
  #route?: Route;
  #knownFaultPlaces?: FaultPlaces;
  /** The engine's name for the service that started the run, and the URL of the gateway's services. */
  #service = '';
  #gateway = '';
  /** How much of the engine's time the run has had since it last moved. Absent while it waits for an input. */
  #silentMs?: number;
  #moves = 0;
  #movesAtSweep = 0;
  /** Settles when the engine has answered the request that started the run. */
  #startSettled?: Promise<unknown>;

  constructor(protected readonly setup: RunSetup) {
    ({ sink: this.sink, sites: this.sites } = setup);
    this.links = new Links(setup.sites.links, `${setup.target.number} ${setup.target.id}`);
  }

  get version(): string {
    return this.setup.target.version;
  }

  feed(input: Input<Buffer>): void {
    this.progress();
    this.guard(() => this.take(input));
  }

  abandon(): void {
    if (this.isOver) return;
    this.isOver = true;
    this.setup.host.release(this);
    if (this.#route) drain(this.#route, [...this.#held]);
    this.#held.clear();
  }

  get isWorking(): boolean {
    return this.#silentMs !== undefined;
  }

  /** `shareMs` is this run's part of the time since the last sweep. */
  sweep(shareMs: number, hangTimeoutMs: number): void {
    if (this.#silentMs === undefined) return performance.now() - this.#madeAt > MAX_AGE_MS ? this.expire() : undefined;
    // The time that its messages take to read is not the engine's.
    this.#silentMs = this.#moves !== this.#movesAtSweep || this.#arrivals.isReading ? 0 : this.#silentMs + shareMs;
    this.#movesAtSweep = this.#moves;
    if (this.#silentMs < hangTimeoutMs) return;
    this.#silentMs = 0;
    void this.#giveUp(hangTimeoutMs);
  }

  expire(): void {
    this.abandon();
    this.sink.expired();
  }

  protected abstract take(input: Input<Buffer>): void;
  protected abstract exchanged(exchange: Exchange): void;
  protected abstract answered(answer: StartAnswer): void;

  /** Whatever goes wrong in one run voids that run alone. */
  protected guard(task: () => void): void {
    try {
      if (!this.isOver) task();
    } catch (error) {
      if (this.isOver) throw error;
      this.#fail(messageOf(error));
    }
  }

  /** The SOAP headers that carry the start context. A process that needs none of it never calls back. */
  protected contextFor({ gateway }: Pick<Request, 'gateway'>, at: number): string {
    const { host, target } = this.setup;
    if (this.sites.context.includes('proxy')) this.#route = host.proxy.route((invoke) => this.#invoked(invoke));
    this.#gateway = serviceUrl(gateway, '');
    const values: Record<ContextValue, () => string> = {
      proxy: () => this.#route?.url ?? '',
      gateway: () => this.#gateway,
      number: () => String(target.number),
      now: () => new Date(at).toISOString(),
    };
    return this.sites.context.map((value) => contextHeader(CONTEXT_HEADERS[value], values[value]())).join('');
  }

  /** The engine's instance has ended, and another is to take its place. Nothing of the old one may reach the run. */
  protected forgetInstance(): void {
    this.#route?.close();
    for (const invoke of this.#held) invoke.fail();
    this.#held.clear();
    this.#verdicts.clear();
    this.#madeAt = performance.now();
  }

  /** Whether an exchange asks for a verdict that the sidecar has given. */
  protected asksForVerdict({ site, values: [label = ''] }: Exchange): boolean {
    return site.kind === 'verdict' && this.#verdicts.has(label);
  }

  protected start(service: string, soapAction: string, body: Buffer): void {
    const fail = (error: unknown) => this.#break(`the request to the engine failed: ${messageOf(error)}`);
    this.#service = service;
    this.#startSettled = this.setup.host.client
      .post(service, soapAction, body)
      .then((reply) => {
        this.setup.host.heard();
        if (!this.isOver) this.#arrivals.add(reply.body, () => void this.#startAnswered(reply).catch(fail));
      })
      .catch(fail);
  }

  /** A SOAP message in UTF-8, as the engine is to get it. */
  protected forEngine(message: Buffer): Buffer {
    return this.setup.manifest.format === 1 ? message : withoutComments(message);
  }

  protected progress(): void {
    this.#silentMs = 0;
    this.#moves += 1;
  }

  protected idle(): void {
    this.#silentMs = undefined;
    if (!this.isOver) this.sink.idle();
  }

  protected answer({ invoke }: Exchange, reply: Reply<Buffer> = GO_ON): void {
    this.#held.delete(invoke);
    invoke.answer(reply);
  }

  /** Has the process throw a fault where it waits. */
  protected raise(exchange: Exchange, verdict: Verdict): void {
    this.#faultPlaces?.raised(exchange, verdict);
    this.#verdicts.set(exchange.place, noteReply(verdict));
    this.discard(exchange);
  }

  protected discard({ invoke }: Exchange): void {
    this.#held.delete(invoke);
    invoke.fail();
  }

  /** For the parks of threads that were terminated. */
  protected discardAll(exchanges: Exchange[]): void {
    const invokes = exchanges.map(({ invoke }) => invoke);
    for (const invoke of invokes) this.#held.delete(invoke);
    failGradually(invokes);
  }

  protected conclude(call: Exchange, outcome: Outcome<Buffer>): void {
    if (outcome.kind === 'fault') return this.raise(call, outcome.fault);
    const { reply } = outcome;
    if (reply.status >= 400 || PEER_FAULT_HEADER in reply.headers) this.#faultPlaces?.refused(call);
    if (!isFrom(call, 'call') || call.site.binding !== 'soap') return this.answer(call, reply);
    // None of a SOAP partner's own HTTP headers reaches an outcome.
    const fault = reply.headers[PEER_FAULT_HEADER];
    if (fault === undefined) return this.answer(call, { ...reply, body: this.forEngine(reply.body) });
    if (fault === TOO_DEEP_FAULT) return this.raise(call, 'tooDeep');
    this.raise(call, 'activityFailure');
    const data = wholeHeaderIn(reply.body);
    if (data === '') this.lastBareFault = fault;
    this.#verdicts.set(call.place, noteReply(peerFaultVerdict(fault, data !== ''), data));
  }

  /** Nothing for a unit of format 1, and for a fault that the engine did not name. */
  protected faultIn(envelope: Envelope): EndingFault | undefined {
    const name = envelope.fault?.reasonName;
    return name === undefined ? undefined : this.#faultPlaces?.locate(name);
  }

  /** Made at the first fault, so that other runs pay nothing for it. */
  get #faultPlaces(): FaultPlaces | undefined {
    const { places } = this.sites;
    return places && (this.#knownFaultPlaces ??= new FaultPlaces(places, this.setup.manifest));
  }

  /** The place of an exchange, and how often the instance has been there. */
  protected occurrenceOf({ place }: Exchange): string {
    const occurrence = (this.occurrences.get(place) ?? 0) + 1;
    this.occurrences.set(place, occurrence);
    return `${place}-${occurrence}`;
  }

  protected callOf(exchange: Exchange<CallSite>): Voted & { id: string } {
    const { site, lanes, invoke } = exchange;
    const { name, link, partner, operation, oneWay, onFailure } = site;
    const address = this.links.chosenAddress(link, lanes);
    const call = `${name}.${this.occurrenceOf(exchange)}`;
    const sessionHeaders = this.links.sessionHeaders(link, lanes, this.#gateway);
    const { message, digest, isUnbindable } = callFrom(site, invoke.request, sessionHeaders);
    const asPeer = { ...this.links.sessionsOf(link, lanes), ...(isUnbindable && { isUnbindable }) };
    const fields = {
      call,
      partner,
      operation,
      oneWay,
      ...(address !== undefined && { address }),
      ...(onFailure && { onFailure }),
      ...(site.peerToPeer && { asPeer }),
    };
    const meaning: unknown[] = [fields, digest];
    if (this.setup.manifest.format >= 2) {
      message.headers = withSpelling(message.headers, invoke.request.headerNames);
      meaning.push(spellingOf(message.headers));
    }
    const effect = { kind: 'call' as const, ...fields, ...activityAt(this.sites, exchange), request: message };
    return { id: call, effect, meaning };
  }

  /** Answers the prompts that both kinds of process have. */
  protected answerCommon(exchange: Exchange): void {
    const [value = ''] = exchange.values;
    if (isFrom(exchange, 'address')) {
      this.links.assign(exchange.site.link, exchange.lanes, value.trim(), exchange.site.isNew);
      return this.answer(exchange);
    }
    if (isFrom(exchange, 'throw')) {
      this.lastBareFault = exchange.site.fault;
      return this.answer(exchange);
    }
    if (isFrom(exchange, 'learnt')) {
      return this.answer(exchange, noteReply(this.links.handOverLearnt(exchange.site.link, exchange.lanes)));
    }
    invariant(isFrom(exchange, 'verdict'), `this class of process has no ${exchange.site.kind} site`);
    // Without a verdict, the engine itself could not write the message or read the answer.
    if (!this.#verdicts.has(value) && this.#isFirstMishap()) return this.expire();
    const verdict = this.#verdicts.get(value) ?? noteReply('activityFailure');
    this.#verdicts.delete(value);
    this.answer(exchange, verdict);
  }

  #invoked(invoke: Invoke): void {
    this.#held.add(invoke);
    invoke.onBroken(() => this.#break('the engine hung up on an invoke'));
    const read = () => readAhead(invoke.request, this.sites.sites[Number.parseInt(invoke.label)]);
    this.#arrivals.add(invoke.request.body, () => this.guard(() => this.#dispatch(invoke)), read);
  }

  #dispatch(invoke: Invoke): void {
    if (this.#held.size > MAX_WAITING_THREADS + 1 && this.setup.manifest.format >= 2)
      throw new Error(`more than ${MAX_WAITING_THREADS} of its branches wait at once`);
    const exchange = readExchange(invoke, this.sites, this.#route?.url ?? '');
    if (!needsChallenge(exchange)) return this.exchanged(exchange);
    this.#held.delete(invoke);
    invoke.answer(CHALLENGE);
  }

  async #startAnswered(reply: Reply<Buffer>): Promise<void> {
    if (this.isOver) return;
    const { status } = reply;
    if (status !== 200 && status !== 202 && status !== 500) throw new Error(`it answered with the status ${status}`);
    const envelope = status === 202 || reply.body.length === 0 ? undefined : scanEnvelope(utf8Of(reply));
    // Only a fault of the process has a name. Any other may come from an engine that has lost its units.
    const isNameless = status === 500 && envelope?.fault?.reasonName === undefined;
    if (isNameless) await this.setup.host.checkEngine(this, this.#service);
    this.guard(() => (isNameless && this.#isFirstMishap() ? this.expire() : this.answered({ status, envelope })));
  }

  #isFirstMishap(): boolean {
    return this.setup.host.mishaps.isFirstOf(this.setup.target.number);
  }

  /** The engine cannot be made to drop a run, so the next try waits a while for this one to get out of its way. */
  async #giveUp(hangTimeoutMs: number): Promise<void> {
    const moves = this.#moves;
    await this.setup.host.checkEngine(this, this.#service);
    // It may have moved, or gone idle, while the engine was checked.
    if (this.isOver || this.#moves !== moves || !this.isWorking) return;
    this.abandon();
    await Promise.race([this.#startSettled, sleep(hangTimeoutMs / 2, undefined, { ref: false })]);
    this.sink.failed(`the engine made no progress for ${hangTimeoutMs} ms`);
  }

  /** A run that broke with its engine is not to blame. */
  #break(reason: string): void {
    if (!this.isOver) void this.setup.host.checkEngine(this, this.#service).then(() => this.#fail(reason));
  }

  #fail(reason: string): void {
    if (this.isOver) return;
    this.abandon();
    this.sink.failed(reason);
  }
}

/** ODE sends the credentials that a message holds only to a server that has asked for them. */
function needsChallenge({ site, invoke }: Exchange): boolean {
  return site.kind === 'call' && site.authenticates && invoke.request.headers.authorization === undefined;
}
