import { invariant, messageOf } from '../common/errors.js';
import type { Bundle } from '../common/manifest.js';
import type { Change } from '../coordinator/entries.js';
import type { Preview } from '../coordinator/fold/plan.js';
import type { Body } from '../coordinator/messages.js';
import type { EventFields } from '../coordinator/model.js';
import { standingOf, type Standing } from '../coordinator/standing.js';
import type { Notice, StateView } from '../coordinator/state.js';
import type { BackupOrder } from './backups.js';
import { CurrentParts } from './current-parts.js';
import { heartbeatOf } from './heartbeat.js';
import { createLastingParts, type LastingParts } from './lasting-parts.js';
import { CHECKPOINT_MS } from './log/checkpoints.js';
import { healthOf, type MemberHealth } from './membership/health.js';
import type { ReplicaOptions } from './options.js';
import { HEARTBEAT_MS } from './peers/liveness.js';
import { peerCodec, type PeerMessage, type Question, type Response, type Soundness } from './peers/messages.js';
import type { Requests } from './ports/requests.js';

/** A stopping replica waits this long for its partners' answers, and then for its last entries. */
const CALL_DRAIN_MS = 65_000;
const APPEND_DRAIN_MS = 1000;

/**
 * One replica's whole protocol, with no I/O of its own. This file only joins the parts: it passes what comes from the
 * log, the peers, the engine and the clock to those that it concerns.
 */
export class Replica {
  readonly #lasting: LastingParts;
  /** Absent while the state is behind the log. */
  #current?: CurrentParts;

  constructor(options: ReplicaOptions) {
    this.#lasting = createLastingParts(options, {
      listener: {
        noticed: (notices) => this.#noticed(notices),
        caughtUp: () => this.#caughtUp(),
        fellBehind: () => this.#fellBehind(),
        truncated: (firstPosition) => this.#lasting.recovery.recover(firstPosition),
      },
      ownHeartbeat: () => heartbeatOf(this.#lasting, this.#current),
      onProposed: (record, decoded) => this.#current?.execution?.proposals?.sent(record, decoded),
    });
  }

  async start(): Promise<void> {
    const { scheduler, network, engine, log, peers, applier, engineMonitor } = this.#lasting;
    await network.listen({
      message: (from, bytes) => scheduler.guard(() => this.#received(from, bytes)),
      linked: (peer) => scheduler.guard(() => this.#linked(peer)),
      unlinked: (peer) => scheduler.guard(() => this.#unlinked(peer)),
    });
    peers.followMembers();
    await engine.open({
      up: () => this.#engineChanged(() => engineMonitor.up()),
      down: (cause) => this.#engineChanged(() => engineMonitor.down(cause)),
    });
    log.follow(applier);
    scheduler.every(HEARTBEAT_MS, () => this.#tick());
    scheduler.every(CHECKPOINT_MS, () => {
      this.#checkpoint();
      this.#lasting.stateCheck.review();
      this.#current?.keepHouse();
    });
  }

  /** Takes no new requests and lets another replica lead. What is under way goes on. */
  retire(): void {
    const { scheduler, admission, liveness } = this.#lasting;
    admission.close();
    scheduler.guard(() => liveness.beat());
  }

  /** Finishes the calls that it has begun, so that it leaves none in doubt. */
  async stop(): Promise<void> {
    const { scheduler, log, attempts, admission, appender, requests, snapshotServer } = this.#lasting;
    this.retire();
    attempts.stop();
    if (!scheduler.isHalted) {
      await scheduler.until(() => attempts.isQuiet || (!log.connected && admission.isOutageLong), CALL_DRAIN_MS);
      await scheduler.until(() => appender.isIdle || !log.connected, APPEND_DRAIN_MS);
      scheduler.guard(() => this.#checkpoint());
    }
    requests.close();
    snapshotServer.close();
    scheduler.halt();
  }

  get id(): string {
    return this.#lasting.id;
  }

  /** A snapshot replaces it, so it must not be kept across a wait. */
  get state(): StateView {
    return this.#lasting.view.state;
  }

  get requests(): Requests {
    return this.#lasting.requests;
  }

  /** Whether a request sent here now would be served. */
  get ready(): boolean {
    return this.#lasting.admission.isReady;
  }

  /** Whether a majority of the voters has this replica's state. */
  get soundness(): Soundness {
    return this.#lasting.stateCheck.soundness;
  }

  /** What keeps this replica from its log until an operator acts, with what a recovery needs to know of it. */
  get logProblem(): { code: string; message: string; standing: Omit<Standing, 'id'> } | undefined {
    const { id, log, store, appender } = this.#lasting;
    const problem = log.problem ?? (appender.refusal && { code: 'log-refuses', message: appender.refusal });
    if (!problem) return undefined;
    const { incarnation, position, isWhole } = standingOf(id, store);
    return { ...problem, standing: { incarnation, position, isWhole } };
  }

  health(): MemberHealth[] {
    return healthOf(this.state, (id) => this.#lasting.liveness.of(id));
  }

  preview(change: Change): Preview {
    return this.#lasting.operator.preview(change);
  }

  change(change: Change, actor: string, id?: string): Promise<{ summary: string }> {
    return this.#lasting.operator.change(change, actor, id);
  }

  record(event: EventFields): Promise<boolean> {
    return this.#lasting.operator.record(event);
  }

  deploy(bundle: Bundle, actor: string): Promise<void> {
    return this.#lasting.operator.deploy(bundle, actor);
  }

  activation(version: string): Promise<void> {
    return this.#lasting.operator.activation(version);
  }

  backup(order: BackupOrder): Promise<AsyncIterable<Buffer>> {
    return this.#lasting.backups.take(order);
  }

  bundle(version: string): Promise<Bundle> {
    return this.#lasting.catalog.bundle(version);
  }

  load(body: Body): Promise<Buffer> {
    return this.#lasting.blobs.load(body);
  }

  share(data: Buffer): Promise<Body> {
    return this.#lasting.blobs.share(data);
  }

  #caughtUp(): void {
    invariant(!this.#current, 'only one set of parts acts on the state');
    this.#current = new CurrentParts(this.#lasting);
    this.#lasting.requests.recheck();
    this.#current.start();
  }

  #fellBehind(): void {
    this.#current?.dispose();
    this.#current = undefined;
  }

  #noticed(notices: Notice[]): void {
    const { requests, appender, catalog, peers, backlog, waitingRoom } = this.#lasting;
    for (const notice of notices) {
      if (notice.kind === 'answered') requests.learn(notice.receipt);
      if (notice.kind === 'accepted') requests.learn(notice.request);
      if (notice.kind === 'accepted' && notice.request.queued) appender.hurry();
      if (notice.kind === 'instance' && this.#current) backlog.look(notice.instance);
      this.#current?.noticed(notice);
    }
    if (notices.some(({ kind }) => kind === 'versions')) {
      catalog.versionsChanged();
      this.#current?.versionsChanged();
    }
    if (notices.some(({ kind }) => kind === 'group')) {
      peers.followMembers();
      this.#current?.groupChanged();
    }
    waitingRoom.serve();
  }

  #tick(): void {
    this.#current?.followEngine();
    this.#lasting.liveness.tick();
    this.#reviewRoles();
    this.#lasting.requests.tick();
  }

  #checkpoint(): void {
    if (!this.#lasting.recovery.isUnderWay) this.#lasting.checkpoints.save();
  }

  #reviewRoles(): void {
    this.#lasting.admission.tick();
    this.#current?.reviewRoles();
  }

  #engineChanged(note: () => void): void {
    this.#lasting.scheduler.guard(() => {
      note();
      this.#current?.followEngine();
      this.#lasting.liveness.beat();
    });
  }

  #linked(peer: string): void {
    this.#lasting.liveness.greet(peer);
    if (peer === this.state.group.epoch.leader) this.#current?.voter.resend(0);
  }

  #unlinked(peer: string): void {
    this.#lasting.strangers.unlinked(peer);
    this.#lasting.liveness.unlinked(peer);
    this.#lasting.peers.unlinked(peer);
    this.#reviewRoles();
  }

  #received(from: string, bytes: Buffer): void {
    const { scheduler, logger, liveness, applier, peers } = this.#lasting;
    const proposals = this.#current?.execution?.proposals;
    let message: PeerMessage;
    try {
      message = peerCodec.decode(bytes);
    } catch (error) {
      return logger.warn({ from, reason: messageOf(error) }, 'dropped a peer message');
    }
    if (!this.#lasting.strangers.admits(from, message)) return;
    liveness.heardFrom(from);
    liveness.beatIfLate();
    switch (message.kind) {
      case 'heartbeat':
        // With no state it sends no heartbeats, and its greeting may have come before it knew its incarnation.
        if (message.groupIncarnation && message.position > 0 && this.state.position === 0) liveness.greet(from);
        if (liveness.heard(from, message)) this.#reviewRoles();
        return;
      case 'record':
        return applier.record(message.position, message.record, proposals?.takeDecoded(message.record));
      case 'proposal':
        return proposals?.received(message.position, message.record);
      case 'vote':
      case 'surrender':
        return this.#current?.tally.count(from, message);
      case 'question': {
        const respond = (response: Response) => peers.send([from], { kind: 'response', id: message.id, response });
        return scheduler.spawn(this.#answer(from, message.question).then(respond));
      }
      case 'response':
        return peers.responded(message.id, message.response);
    }
  }

  async #answer(from: string, question: Question): Promise<Response> {
    const { blobs, snapshotServer, stateCheck } = this.#lasting;
    switch (question.kind) {
      case 'holdBlob':
        return blobs.ensure(question.ref, from);
      case 'readBlob':
        return blobs.readChunk(question.blob, question.offset);
      case 'readSnapshot':
        return stateCheck.hasDiverged ? { kind: 'unable' } : snapshotServer.serve(from, question.page);
    }
  }
}
