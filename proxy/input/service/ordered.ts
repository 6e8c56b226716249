import { LockstepError } from '../../../common/errors.js';
import type { Output } from '../../../coordinator/messages.js';
import type { HistoryRow } from '../../../coordinator/model.js';
import type { ServiceEngineConfig } from '../../config-schema.js';
import type { RunSink } from '../../../replica/ports/engine.js';
import type { Delivered, ServiceClient } from './client.js';
import type { History } from '../../../replica/ports/history.js';
import type { FedRun, Feed, Session } from './feed.js';

const NEEDS_RESTART =
  'it is not known which requests the service has applied, and none may be applied twice. Restart it empty. ' +
  'With engine.restartCommand or engine.snapshots, that happens by itself';

/**
 * Applies the history to a stateful service: one request at a time, in log order, each once. It reads the history
 * itself, because a request that faster replicas have answered has no run here and must be applied all the same.
 */
export class OrderedFeed implements Feed {
  readonly #config: ServiceEngineConfig;
  readonly #client: ServiceClient;
  readonly #history: History;
  /** Runs the restart command, and says whether there is one. */
  readonly #restart: () => Promise<boolean>;
  /** The last instance whose request the service holds. Absent when that is not known. */
  #applied?: number;
  /** Whether the service is a new process that has been sent nothing. */
  #isEmpty = false;
  #hasBegun = false;
  /** The session in which the service has caught up with the history. */
  #caughtUpIn?: Session;
  #turn = Promise.resolve();
  #isCatchingUp = false;
  /** Both are by instance, for as long as that is open. */
  readonly #outputs = new Map<number, Output<Buffer>>();
  readonly #sinks = new Map<number, RunSink>();

  constructor(config: ServiceEngineConfig, client: ServiceClient, history: History, restart: () => Promise<boolean>) {
    this.#config = config;
    this.#client = client;
    this.#history = history;
    this.#restart = restart;
  }

  prepare(session: Session): Promise<void> {
    return this.#inTurn(async () => {
      if (this.#caughtUpIn !== session && !session.isOver) await this.#reset(session);
      await this.#catchUp(session);
      if (session.isOver) throw new LockstepError('engine-down', 'The service went away while it was rebuilt.');
      this.#caughtUpIn = session;
    });
  }

  run({ number, sink }: FedRun, session: Session): void {
    this.#sinks.set(number, sink);
    queueMicrotask(() => this.#answer(number));
    this.#wake(session);
  }

  emptied(): void {
    this.#isEmpty = true;
  }

  tick(session: Session): void {
    for (const number of this.#outputs.keys()) {
      if (this.#isOpen(number)) continue;
      this.#outputs.delete(number);
      // An operator has discarded a request that this service applied.
      if (number > this.#history.progress().cutAt && !this.#history.row(number)) session.end('gone');
    }
    for (const number of this.#sinks.keys()) {
      if (!this.#isOpen(number) && number <= (this.#applied ?? 0)) this.#answer(number);
    }
    this.#wake(session);
  }

  #wake(session: Session): void {
    if (this.#isCatchingUp || this.#caughtUpIn !== session) return;
    this.#isCatchingUp = true;
    this.#inTurn(() => this.#catchUp(session)).catch(() => session.end('gone'));
  }

  /** A request of an earlier session may still be on its way, so a new session waits for it too. */
  #inTurn(work: () => Promise<void>): Promise<void> {
    const done = this.#turn.then(work);
    this.#turn = done.catch(() => undefined);
    return done;
  }

  /** Brings the service to a known place in the history. A restart is preferred, since it also ends what is in flight. */
  async #reset(session: Session): Promise<void> {
    const { requests, snapshot } = this.#history.progress();
    const isEmpty = this.#isEmpty || (requests === 0 && !this.#hasBegun);
    this.#applied = undefined;
    this.#outputs.clear();
    this.#sinks.clear();
    if (!isEmpty && (await this.#restart())) return;
    if (snapshot !== undefined) return this.#restore(session);
    if (!isEmpty) throw new LockstepError('unit-rejected', NEEDS_RESTART);
    this.#applied = 0;
  }

  async #restore(session: Session): Promise<void> {
    const number = this.#history.progress().snapshot ?? 0;
    const row = this.#history.row(number);
    const path = this.#config.snapshots?.restorePath;
    if (row?.kind !== 'snapshot' || !row.reply || !path) throw new LockstepError('unit-rejected', NEEDS_RESTART);
    const body = await this.#history.load(row.reply.body);
    const complaint = await this.#client.restore(path, { ...row.reply, body }, () => this.#mayStart(session));
    if (complaint === undefined) return void (this.#applied = number);
    await session.verify();
    if (!session.isOver) throw new LockstepError('unit-rejected', `the service's restore route failed: ${complaint}`);
  }

  async #catchUp(session: Session): Promise<void> {
    try {
      while (!session.isOver && this.#applied !== undefined) {
        const { cutAt, agreedUpTo, nextInstance } = this.#history.progress();
        const number = this.#applied + 1;
        // What was set aside may be what kills the service. Only others getting past it show that it is not.
        if (number >= nextInstance || (number > agreedUpTo && this.#isHeldBack(number))) return;
        if (number <= cutAt) await this.#restore(session);
        else await this.#apply(number, this.#history.row(number), this.#isOpen(number), session);
      }
    } finally {
      this.#isCatchingUp = false;
    }
  }

  #isOpen(number: number): boolean {
    return this.#history.open(number) !== undefined;
  }

  #isHeldBack(number: number): boolean {
    return this.#history.open(number)?.isSetAside === true && this.#history.row(number)?.kind === 'request';
  }

  async #apply(number: number, row: HistoryRow | undefined, isOpen: boolean, session: Session): Promise<void> {
    const isWanted = row?.kind === 'request' || isOpen || this.#sinks.has(number);
    const result = row && isWanted ? await this.#send(row, session) : undefined;
    if (result && result.kind !== 'output') {
      await session.verify();
      return session.end(result.kind === 'noAnswer' ? 'hung' : 'gone');
    }
    this.#applied = number;
    if (result && (this.#isOpen(number) || this.#sinks.has(number))) {
      this.#outputs.set(number, result.output);
    }
    this.#answer(number);
  }

  async #send(row: HistoryRow, session: Session): Promise<Delivered | undefined> {
    const mayStart = () => this.#mayStart(session);
    if (row.kind === 'snapshot') {
      return this.#config.snapshots && this.#client.snapshot(this.#config.snapshots.snapshotPath, mayStart);
    }
    const body = await this.#history.load(row.message.body);
    return this.#client.deliver({ ...row.message, body }, row.at, mayStart);
  }

  #mayStart(session: Session): boolean {
    if (session.isOver) return false;
    this.#isEmpty = false;
    this.#hasBegun = true;
    return true;
  }

  #answer(number: number): void {
    const sink = this.#sinks.get(number);
    if (!sink || number > (this.#applied ?? 0)) return;
    this.#sinks.delete(number);
    const output = this.#outputs.get(number);
    if (output) sink.output(output);
    else sink.failed('the service was restored from a snapshot that is later than this request');
  }
}
