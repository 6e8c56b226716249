import { isFault } from '../../common/http/messages.js';
import type { Files, Manifest, ProvidedOperation } from '../../common/manifest.js';
import { isAllowed } from '../../coordinator/addresses.js';
import { isBlob } from '../../coordinator/bodies.js';
import { isPurged } from '../../coordinator/fold/purge.js';
import type { Body, Match, Reply, Request } from '../../coordinator/messages.js';
import type { OpenRequest, Receipt } from '../../coordinator/model.js';
import type { Settings } from '../../coordinator/settings.js';
import { INLINE_BYTES, type Blobs } from '../blobs/blobs.js';
import type { Appender } from '../log/appender.js';
import type { Liveness } from '../peers/liveness.js';
import type { Clock } from '../ports/clock.js';
import type { Observer } from '../ports/observer.js';
import type { Answer, Glance, Refusal, Requests, Sequences, ServiceView } from '../ports/requests.js';
import type { Scheduler } from '../scheduler.js';
import type { View } from '../view.js';
import type { Admission } from './admission.js';
import type { Backlog } from './backlog.js';
import type { Catalog } from './catalog.js';
import type { Entrant } from './line.js';
import { isRequestStalled } from './stalls.js';
import type { Purpose, WaitingRoom } from './waiting-room.js';

/** An unmatched request expires when its caller's time is up. The caller waits a moment longer, to be told so. */
const EXPIRY_MARGIN_MS = 2000;
/** A caller is not told at once that its instance is stalled, since its own request may be what moves it on. */
const STALL_GRACE_MS = 1000;
/** The gateway that took a request may be a moment ahead of the one that is asked for its result. */
const CATCH_UP_MS = 1000;

interface Waiter {
  request: Request<Buffer>;
  until: 'durable' | 'replied';
  since: number;
  deadline: number;
  /** `queued` requests have not been offered to the log: nothing is logged while there is no quorum to run it. */
  progress: 'queued' | 'appending' | 'logged';
  /** Present while it is in the waiting room. */
  entrant?: Entrant;
  settle(answer: Answer<Body>): void;
}

const PURGED = 'purged';
type Known = OpenRequest | Receipt | typeof PURGED;

const refused = (refusal: Refusal) => ({ kind: 'refused', refusal }) as const;

interface Deps {
  randomId: () => string;
  clock: Clock;
  scheduler: Scheduler;
  view: View;
  observer: Observer;
  appender: Appender;
  blobs: Blobs;
  catalog: Catalog;
  admission: Admission;
  backlog: Backlog;
  waitingRoom: WaitingRoom;
  liveness: Liveness;
  sequences: Sequences;
}

/** The gateway's side of the protocol: gets each request into the log once, and its caller the agreed answer. */
export class PendingRequests implements Requests {
  readonly #deps: Deps;
  readonly #waiters = new Map<string, Set<Waiter>>();

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  get sequences(): Sequences {
    return this.#deps.sequences;
  }

  settings(): Settings {
    return this.#deps.view.state.group.settings;
  }

  service(name: string): ServiceView | undefined {
    return this.#deps.catalog.service(name);
  }

  async contracts(version: string): Promise<Files> {
    return (await this.#deps.catalog.bundle(version)).contracts;
  }

  allows(address: string): boolean {
    return isAllowed(this.#deps.view.state, address);
  }

  isAwaited(request: Match): boolean {
    return this.#deps.view.state.instances.isWanted(request);
  }

  /** It begins with the time, so that receipts reach the store in key order. */
  newId(): string {
    return `${this.#deps.clock.now().toString(36)}-${this.#deps.randomId()}`;
  }

  admit(sizeBytes: number, depth = 0): Refusal | undefined {
    const { admission, waitingRoom, scheduler, liveness } = this.#deps;
    scheduler.guard(() => liveness.beatIfLate());
    const refusal = admission.refusalOfSize(sizeBytes, depth);
    if (refusal === 'overloaded' && depth === 0) waitingRoom.overflowed(admission.countAt(0));
    return refusal;
  }

  turnsAway({ manifest, service }: ServiceView, glance: () => Glance | undefined): boolean {
    const { waitingRoom, observer } = this.#deps;
    const seen = waitingRoom.isOverloaded(service.process) ? glance() : undefined;
    if (!seen || (seen.id !== undefined && this.#known(seen.id))) return false;
    const purposes = seen.operations.flatMap((operation) => purposesOf(manifest, service.name, operation));
    if (!waitingRoom.turnsAway(service.process, purposes)) return false;
    observer.requestAnswered(service.name, 'overloaded', 0);
    return true;
  }

  async submit(request: Request<Buffer>, until: 'durable' | 'replied'): Promise<Answer> {
    const { clock, observer, admission } = this.#deps;
    const startedAt = clock.elapsed();
    const sizeBytes = request.message.body.length;
    const depth = request.caller?.depth ?? 0;
    const refusal = this.admit(sizeBytes, depth);
    admission.enter(sizeBytes, depth);
    const answer = refusal ? refused(refusal) : await this.#withBytes(await this.#wait(request, until));
    admission.leave(sizeBytes, depth);
    observer.requestAnswered(request.service, labelOf(answer), clock.elapsed() - startedAt);
    return answer;
  }

  position(): number {
    return this.#deps.view.state.position;
  }

  async lookUp(id: string, credentials: string, position: number): Promise<Answer | undefined> {
    const refusal = this.position() < position ? await this.#catchUp(position) : undefined;
    if (refusal) return refused(refusal);
    const known = this.#known(id);
    if (known === PURGED) return refused(known);
    if (known?.credentials !== credentials) return undefined;
    return 'answer' in known ? this.#withBytes(known.answer) : { kind: 'accepted' };
  }

  /** The log has news of a request: it was accepted, or answered. */
  learn(known: OpenRequest | Receipt): void {
    for (const waiter of this.#waiters.get(known.id) ?? []) this.#inform(waiter, known);
  }

  /** A majority has produced this reply. Only a caller whose request is the one in the log may have it. */
  release(id: string, reply: Reply): void {
    for (const waiter of this.#waiters.get(id) ?? []) {
      if (waiter.progress === 'logged') waiter.settle({ kind: 'reply', reply });
    }
  }

  tick(): void {
    const { clock, view, admission, backlog, waitingRoom } = this.#deps;
    const { state } = view;
    backlog.tick();
    waitingRoom.tick(admission.hasQuorum);
    for (const waiter of this.#all()) {
      const open = state.requests.get(waiter.request.id);
      const now = view.logTime();
      const mayBeStalled = open && clock.elapsed() - waiter.since > STALL_GRACE_MS;
      if (admission.isOutageLong) waiter.settle(refused('noMajority'));
      else if (clock.elapsed() > waiter.deadline) waiter.settle(refused(waiter.entrant ? 'overloaded' : 'timeout'));
      else if (mayBeStalled && isRequestStalled(state, open, now, now + waiter.deadline - clock.elapsed()))
        waiter.settle(refused('suspended'));
      else if (waiter.progress === 'queued' && !waiter.entrant) this.#tryToLog(waiter);
    }
  }

  /** Looks each waiting request up in the state, since a snapshot brings no notices. */
  recheck(): void {
    for (const waiter of this.#all()) {
      const known = this.#known(waiter.request.id);
      if (known) this.#inform(waiter, known);
    }
  }

  close(): void {
    for (const waiter of this.#all()) waiter.settle(refused(waiter.progress === 'queued' ? 'unavailable' : 'timeout'));
  }

  async #catchUp(position: number): Promise<Refusal | undefined> {
    const { admission, scheduler } = this.#deps;
    const refusal = this.admit(0);
    if (refusal) return refusal;
    admission.enter(0);
    const isThere = await scheduler.until(() => this.position() >= position, CATCH_UP_MS);
    admission.leave(0);
    return isThere ? undefined : 'unavailable';
  }

  #all(): Waiter[] {
    return [...this.#waiters.values()].flatMap((waiters) => [...waiters]);
  }

  #known(id: string): Known | undefined {
    const { state } = this.#deps.view;
    return state.requests.get(id) ?? state.tables.receipts.get(id) ?? (isPurged(state, id) ? PURGED : undefined);
  }

  #wait(request: Request<Buffer>, until: Waiter['until']): Promise<Answer<Body>> {
    return new Promise((resolve) => {
      const since = this.#deps.clock.elapsed();
      const timeoutMs = this.service(request.service)?.service.timeoutMs ?? this.settings().requestTimeoutMs;
      const others = this.#waiters.get(request.id) ?? new Set();
      const settle = (answer: Answer<Body>) => {
        if (others.delete(waiter) && others.size === 0) this.#waiters.delete(request.id);
        this.#leaveRoom(waiter);
        resolve(answer);
      };
      const waiter: Waiter = {
        request,
        until,
        since,
        deadline: since + timeoutMs + EXPIRY_MARGIN_MS,
        progress: 'queued',
        settle,
      };
      this.#waiters.set(request.id, others.add(waiter));
      this.#deps.scheduler.guard(() => this.#tryToLog(waiter));
    });
  }

  /** Asked again after each wait, since any of its reasons may have changed. */
  #tryToLog(waiter: Waiter, hasHadTurn = false): void {
    const { admission, waitingRoom, scheduler } = this.#deps;
    const { request } = waiter;
    const known = request.repeatable ? this.#known(request.id) : undefined;
    if (known) return this.#inform(waiter, known);
    if (admission.isOutageLong) return waiter.settle(refused('noMajority'));
    if (!admission.hasQuorum) return;
    const refusal = this.#isOffered(request) ? admission.refusalOfNew(request) : 'unknownService';
    if (refusal) return waiter.settle(refused(refusal));
    const process = this.service(request.service)?.service.process ?? request.service;
    // A call from another process is work that the group has taken on already.
    if (!hasHadTurn && !request.caller && !waitingRoom.isClearFor(process)) return this.#awaitTurn(waiter, process);
    waiter.progress = 'appending';
    scheduler.spawn(this.#append(waiter, process));
  }

  #awaitTurn(waiter: Waiter, process: string): void {
    const { view, waitingRoom } = this.#deps;
    const { request } = waiter;
    const isNew = view.state.starterOf(request) && !view.state.instances.isWanted(request);
    waiter.entrant = {
      admit: () => {
        waiter.entrant = undefined;
        this.#tryToLog(waiter, true);
      },
      refuse: () => waiter.settle(refused('overloaded')),
    };
    waitingRoom.join(waiter.entrant, process, isNew ? 'new' : 'open');
  }

  #leaveRoom(waiter: Waiter): void {
    if (waiter.entrant) this.#deps.waitingRoom.leave(waiter.entrant);
    waiter.entrant = undefined;
  }

  /** An undeployed unit still serves its open instances, but a request that would start one could only expire. */
  #isOffered(request: Request<Buffer>): boolean {
    const { state } = this.#deps.view;
    if (state.provider(request.service)) return true;
    const operation = this.service(request.service)?.service.operations.find(({ name }) => name === request.operation);
    return operation !== undefined && (!operation.starts || state.instances.isWanted(request));
  }

  async #append(waiter: Waiter, process: string): Promise<void> {
    const { blobs, appender, view, backlog, waitingRoom, scheduler } = this.#deps;
    const { request } = waiter;
    const data = request.message.body;
    backlog.add(process, 1);
    const body = data.length <= INLINE_BYTES ? data : await blobs.share(data).catch(() => undefined);
    if (!body) {
      backlog.add(process, -1);
      return waiter.settle(refused('unavailable'));
    }
    const wanted = () => waiter.progress === 'appending' && this.#waiters.get(request.id)?.has(waiter) === true;
    const logged = { ...request, message: { ...request.message, body } };
    await appender
      .append({ kind: 'request', request: logged, madeAt: view.logTime() }, { wanted })
      .catch(() => waiter.settle(refused('overloaded')));
    backlog.add(process, -1);
    if (waitingRoom.size > 0) scheduler.guard(() => waitingRoom.serve());
    if (!wanted()) return;
    // The fold dropped it: as a repeat, or for taking too long to arrive.
    const known = this.#known(request.id);
    if (known) this.#inform(waiter, known);
    else waiter.settle(refused('timeout'));
  }

  #inform(waiter: Waiter, known: Known): void {
    const { request } = waiter;
    if (known === PURGED) return waiter.settle(refused(known));
    if (known.fingerprint !== request.fingerprint || known.credentials !== request.credentials) {
      return waiter.settle(refused('idConflict'));
    }
    waiter.progress = 'logged';
    this.#leaveRoom(waiter);
    if (waiter.until === 'durable') return waiter.settle({ kind: 'accepted' });
    if (!('answer' in known)) return;
    // A request with no id of its own keeps no reply, so a caller whose replica missed it cannot have it.
    waiter.settle(known.answer.kind === 'accepted' && !request.oneWay ? refused('timeout') : known.answer);
  }

  async #withBytes(answer: Answer<Body>): Promise<Answer> {
    if (answer.kind !== 'reply') return answer;
    const { body } = answer.reply;
    const data = isBlob(body) ? await this.#deps.blobs.load(body).catch(() => undefined) : body;
    return data ? { kind: 'reply', reply: { ...answer.reply, body: data } } : refused('timeout');
  }
}

/** An operation that starts instances may also be one that they expect later. */
function purposesOf({ services }: Manifest, service: string, { name, starts }: ProvidedOperation): Purpose[] {
  if (!starts) return ['open'];
  const isExpected = services.some(({ operations }) =>
    operations.some(({ expects }) => expects.some((each) => each.service === service && each.operation === name)),
  );
  return isExpected ? ['new', 'open'] : ['new'];
}

function labelOf(answer: Answer): string {
  if (answer.kind === 'refused') return answer.refusal;
  return answer.kind === 'reply' && isFault(answer.reply) ? 'fault' : answer.kind;
}
