import type { Files } from '../../common/manifest.js';
import { isBlob } from '../../coordinator/bodies.js';
import { instancesWishing } from '../../coordinator/fold/routing.js';
import type { Body, Reply, Request } from '../../coordinator/messages.js';
import type { OpenRequest, Receipt } from '../../coordinator/model.js';
import type { Settings } from '../../coordinator/settings.js';
import type { Answer, Refusal, Requests, Sequences, ServiceView } from '../ports/requests.js';
import { isAllowed } from '../calls/addresses.js';
import type { Admission } from './admission.js';
import type { Appender } from '../log/appender.js';
import { INLINE_BYTES, type Blobs } from '../blobs/blobs.js';
import type { Catalog } from './catalog.js';
import type { Context } from '../context.js';
import { isStalled } from '../execution/stalls.js';

/** An unmatched request expires when its caller's time is up. The caller waits a moment longer, to be told so. */
const EXPIRY_MARGIN_MS = 2000;
/** A request that meets a stalled instance may be what moves it on. */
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
  settle(answer: Answer<Body>): void;
}

const refused = (refusal: Refusal) => ({ kind: 'refused', refusal }) as const;

/** The gateway's side of the protocol: gets each request into the log once, and its caller the agreed answer. */
export class FrontDesk implements Requests {
  private readonly waiters = new Map<string, Set<Waiter>>();

  constructor(
    private readonly context: Context,
    private readonly appender: Appender,
    private readonly blobs: Blobs,
    private readonly catalog: Catalog,
    private readonly admission: Admission,
    readonly sequences: Sequences,
  ) {}

  settings(): Settings {
    return this.context.state.group.settings;
  }

  service(name: string): ServiceView | undefined {
    return this.catalog.service(name);
  }

  async contracts(version: string): Promise<Files> {
    return (await this.catalog.bundle(version)).contracts;
  }

  allows(address: string): boolean {
    return isAllowed(this.context.state, address);
  }

  /** The time comes first, so that receipts reach the store in key order. */
  newId(): string {
    return `${this.context.clock.now().toString(36)}-${this.context.randomId()}`;
  }

  admit(sizeBytes: number): Refusal | undefined {
    return this.admission.refusalOfSize(sizeBytes);
  }

  async submit(request: Request<Buffer>, until: 'durable' | 'replied'): Promise<Answer> {
    const { clock, observer } = this.context;
    const startedAt = clock.elapsed();
    const sizeBytes = request.message.body.length;
    const refusal = this.admit(sizeBytes);
    this.admission.enter(sizeBytes);
    const answer = refusal ? refused(refusal) : await this.withBytes(await this.wait(request, until));
    this.admission.leave(sizeBytes);
    observer.requestAnswered(request.service, labelOf(answer), clock.elapsed() - startedAt);
    return answer;
  }

  position(): number {
    return this.context.state.position;
  }

  async lookUp(id: string, credentials: string, position: number): Promise<Answer | undefined> {
    const refusal = this.position() < position ? await this.catchUp(position) : undefined;
    if (refusal) return refused(refusal);
    const known = this.known(id);
    if (known?.credentials !== credentials) return undefined;
    return 'answer' in known ? this.withBytes(known.answer) : { kind: 'accepted' };
  }

  /** The log has news of a request: it was accepted, or answered. */
  learn(known: OpenRequest | Receipt): void {
    for (const waiter of this.waiters.get(known.id) ?? []) this.inform(waiter, known);
  }

  /** A majority has produced this reply. Only a caller whose request is the one in the log may have it. */
  release(id: string, reply: Reply): void {
    for (const waiter of this.waiters.get(id) ?? []) {
      if (waiter.progress === 'logged') waiter.settle({ kind: 'reply', reply });
    }
  }

  tick(): void {
    const { clock, state } = this.context;
    for (const waiter of this.all()) {
      const number = state.requests.get(waiter.request.id)?.instance;
      const instance = number === undefined ? undefined : state.instances.get(number);
      const now = this.context.logTime();
      const mayBeStalled = instance && clock.elapsed() - waiter.since > STALL_GRACE_MS;
      if (this.admission.isOutageLong) waiter.settle(refused('noMajority'));
      else if (clock.elapsed() > waiter.deadline) waiter.settle(refused('timeout'));
      else if (mayBeStalled && isStalled(instance, now, now + waiter.deadline - clock.elapsed()))
        waiter.settle(refused('suspended'));
      else if (waiter.progress === 'queued') this.pursue(waiter);
    }
  }

  /** Notices were missed, so the state itself is asked. */
  reset(): void {
    for (const waiter of this.all()) {
      const known = this.known(waiter.request.id);
      if (known) this.inform(waiter, known);
    }
  }

  close(): void {
    for (const waiter of this.all()) waiter.settle(refused(waiter.progress === 'queued' ? 'unavailable' : 'timeout'));
  }

  private async catchUp(position: number): Promise<Refusal | undefined> {
    const refusal = this.admit(0);
    if (refusal) return refusal;
    this.admission.enter(0);
    const isThere = await this.context.until(() => this.position() >= position, CATCH_UP_MS);
    this.admission.leave(0);
    return isThere ? undefined : 'unavailable';
  }

  private all(): Waiter[] {
    return [...this.waiters.values()].flatMap((waiters) => [...waiters]);
  }

  private known(id: string): OpenRequest | Receipt | undefined {
    const { state } = this.context;
    return state.requests.get(id) ?? state.tables.receipts.get(id);
  }

  private wait(request: Request<Buffer>, until: Waiter['until']): Promise<Answer<Body>> {
    return new Promise((resolve) => {
      const since = this.context.clock.elapsed();
      const timeoutMs = this.service(request.service)?.service.timeoutMs ?? this.settings().requestTimeoutMs;
      const others = this.waiters.get(request.id) ?? new Set();
      const settle = (answer: Answer<Body>) => {
        if (others.delete(waiter) && others.size === 0) this.waiters.delete(request.id);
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
      this.waiters.set(request.id, others.add(waiter));
      this.context.guard(() => this.pursue(waiter));
    });
  }

  private pursue(waiter: Waiter): void {
    const { request } = waiter;
    const known = request.repeatable ? this.known(request.id) : undefined;
    if (known) return this.inform(waiter, known);
    if (this.admission.isOutageLong) return waiter.settle(refused('noMajority'));
    if (!this.admission.hasQuorum) return;
    const refusal = this.isOffered(request) ? this.admission.refusalOfNew(request) : 'unknownService';
    if (refusal) return waiter.settle(refused(refusal));
    waiter.progress = 'appending';
    this.context.spawn(this.append(waiter));
  }

  /** An undeployed unit still serves its open instances, but a request that would start one could only expire. */
  private isOffered(request: Request<Buffer>): boolean {
    const { state } = this.context;
    if (state.provider(request.service)) return true;
    const operation = this.service(request.service)?.service.operations.find(({ name }) => name === request.operation);
    return operation !== undefined && (!operation.starts || instancesWishing(state, request).length > 0);
  }

  private async append(waiter: Waiter): Promise<void> {
    const { request } = waiter;
    const data = request.message.body;
    const body = data.length <= INLINE_BYTES ? data : await this.blobs.share(data).catch(() => undefined);
    if (!body) return waiter.settle(refused('unavailable'));
    const wanted = () => waiter.progress === 'appending' && this.waiters.get(request.id)?.has(waiter) === true;
    const logged = { ...request, message: { ...request.message, body } };
    await this.appender
      .append({ kind: 'request', request: logged, madeAt: this.context.logTime() }, { wanted })
      .catch(() => waiter.settle(refused('overloaded')));
    if (!wanted()) return;
    // The fold dropped it: as a repeat, or for taking too long to arrive.
    const known = this.known(request.id);
    if (known) this.inform(waiter, known);
    else waiter.settle(refused('timeout'));
  }

  private inform(waiter: Waiter, known: OpenRequest | Receipt): void {
    const { request } = waiter;
    if (known.fingerprint !== request.fingerprint || known.credentials !== request.credentials) {
      return waiter.settle(refused('idConflict'));
    }
    waiter.progress = 'logged';
    if (waiter.until === 'durable') return waiter.settle({ kind: 'accepted' });
    if (!('answer' in known)) return;
    // A request with no id of its own keeps no reply, so a caller whose replica missed it cannot have it.
    waiter.settle(known.answer.kind === 'accepted' && !request.oneWay ? refused('timeout') : known.answer);
  }

  private async withBytes(answer: Answer<Body>): Promise<Answer> {
    if (answer.kind !== 'reply') return answer;
    const { body } = answer.reply;
    const data = isBlob(body) ? await this.blobs.load(body).catch(() => undefined) : body;
    return data ? { kind: 'reply', reply: { ...answer.reply, body: data } } : refused('timeout');
  }
}

function labelOf(answer: Answer): string {
  if (answer.kind === 'refused') return answer.refusal;
  return answer.kind === 'reply' && answer.reply.status >= 400 ? 'fault' : answer.kind;
}
