import { messageOf } from '../common/errors.js';
import type { Logger } from '../common/logger.js';
import type { Bundle } from '../common/manifest.js';
import type { Change } from '../coordinator/entries.js';
import type { Body } from '../coordinator/messages.js';
import type { OpenRequest, Receipt } from '../coordinator/model.js';
import type { Clock, Log, Network, Store } from '../coordinator/ports.js';
import { thresholdOf } from '../coordinator/quorum.js';
import { State, type Notice } from '../coordinator/state.js';
import type { Engine } from './ports/engine.js';
import type { Partners } from './ports/partners.js';
import type { Requests } from './ports/requests.js';
import { Admission } from './requests/admission.js';
import { Appender } from './log/appender.js';
import { BlobKeeper } from './blobs/blob-keeper.js';
import { Blobs } from './blobs/blobs.js';
import { Calls } from './calls/calls.js';
import { Catalog } from './requests/catalog.js';
import { CHECKPOINT_MS, Checkpoints, type LogLimits } from './log/checkpoints.js';
import { Context } from './context.js';
import { Duties } from './membership/duties.js';
import { Election } from './membership/election.js';
import { EngineKeeper } from './execution/engine-keeper.js';
import { Enrolment, type Identity } from './membership/enrolment.js';
import { KeyReader, type ReadKeys } from './requests/key-reader.js';
import { FrontDesk } from './requests/front-desk.js';
import { HeadStart } from './execution/head-start.js';
import { healthOf, type MemberHealth } from './membership/health.js';
import { Installer } from './execution/installer.js';
import { Journal } from './log/journal.js';
import { HEARTBEAT_MS, Liveness } from './membership/liveness.js';
import type { Observer } from './ports/observer.js';
import { Operator, type Preview } from './membership/operator.js';
import {
  peerCodec,
  type Condition,
  type Heartbeat,
  type PeerMessage,
  type Question,
  type Response,
} from './membership/peer-messages.js';
import { Peers } from './membership/peers.js';
import { Renewal } from './execution/renewal.js';
import { Runs } from './execution/runs.js';
import { Sender } from './calls/sender.js';
import { SequenceDesk } from './requests/sequence-desk.js';
import { Snapshots } from './log/snapshots.js';
import { Spare, SPARE_REVIEW_MS, type Allowance } from './execution/spare.js';
import { Tally } from './voting/tally.js';
import { Timekeeper } from './execution/timekeeper.js';
import { Voter } from './voting/voter.js';

/** A stopping replica waits this long for its partners' answers, and then for its last entries. */
const CALL_DRAIN_MS = 65_000;
const APPEND_DRAIN_MS = 1000;

export interface ReplicaOptions extends Identity {
  id: string;
  maxResidentInstances: number;
  /** How many instances the engine can work on at the same time. */
  processors: number;
  /** With it, the engine rests while enough others give the votes. */
  spareAllowance?: Allowance;
  logLimits?: LogLimits;
  clock: Clock;
  log: Log;
  store: Store;
  network: Network;
  engine: Engine;
  partners: Partners;
  readKeys: ReadKeys;
  logger: Logger;
  observer: Observer;
  /** A fresh string that nobody can guess. */
  randomId(): string;
  /** The replica has halted, and must not be used again. */
  onFatal(error: unknown): void;
}

/**
 * One replica's whole protocol, with no I/O of its own. This file only joins the parts: it tells each of them when
 * the state, a peer or the time has given it something to look at. The caller owns the ports, and closes them.
 */
export class Replica {
  private readonly context;
  private readonly peers;
  private readonly liveness;
  private readonly journal;
  private readonly appender;
  private readonly checkpoints;
  private readonly snapshots;
  private readonly blobs;
  private readonly blobKeeper;
  private readonly timekeeper;
  private readonly election;
  private readonly enrolment;
  private readonly catalog;
  private readonly admission;
  private readonly frontDesk;
  private readonly keyReader;
  private readonly installer;
  private readonly runs: Runs;
  private readonly headStart: HeadStart;
  private readonly spare;
  private readonly engineKeeper: EngineKeeper;
  private readonly renewal;
  private readonly voter: Voter;
  private readonly tally: Tally;
  private readonly calls;
  private readonly duties;
  private readonly operator;
  private epochSeen = 0;
  private isRetiring = false;
  private isRestoring = false;

  constructor(private readonly options: ReplicaOptions) {
    const { id, clock, log, store, network, engine, logger, observer } = options;
    const context = new Context(
      id,
      new State(store),
      clock,
      store,
      logger,
      observer,
      () => options.randomId(),
      (error) => options.onFatal(error),
    );
    this.context = context;
    const peers = (this.peers = new Peers(context, network));
    const liveness = (this.liveness = new Liveness(context, peers, () => this.heartbeat()));
    const journal = (this.journal = new Journal(context, log, {
      noticed: (notices) => this.noticed(notices),
      caughtUp: () => this.caughtUp(),
      truncated: (firstPosition) => context.spawn(this.restore(firstPosition)),
    }));
    const appender = (this.appender = new Appender(context, log, journal, peers, {
      proposed: (record, decoded) => journal.isCurrent && this.headStart.propose(record, decoded),
      // Only a sealed engine is known to be computing, and not waiting for something outside.
      hasBacklog: () => engine.isSealed === true && this.runs.load > options.processors,
    }));
    const blobs = (this.blobs = new Blobs(context, peers, liveness));
    this.checkpoints = new Checkpoints(context, log, journal, liveness, appender, options.logLimits);
    this.snapshots = new Snapshots(context, peers, liveness);
    this.blobKeeper = new BlobKeeper(context, blobs);
    this.timekeeper = new Timekeeper(context, liveness, appender);
    this.election = new Election(context, liveness, appender);
    this.enrolment = new Enrolment(context, appender, options);
    this.duties = new Duties(context, appender, liveness);
    this.operator = new Operator(context, journal, appender, liveness, blobs);

    this.catalog = new Catalog(context, blobs);
    this.admission = new Admission(context, {
      isOpen: () => this.isOpen,
      hasDiskRoom: () => !this.checkpoints.isDiskFull && store.hasRoom(),
      hasQuorum: () => log.connected && journal.isCurrent && liveness.voting().length >= thresholdOf(this.state.group),
    });
    const sequences = new SequenceDesk(context, appender, this.admission, options.partners);
    this.frontDesk = new FrontDesk(context, appender, blobs, this.catalog, this.admission, sequences);
    this.keyReader = new KeyReader(context, appender, blobs, this.catalog, options.readKeys);

    this.installer = new Installer(context, engine, appender, blobs, () => this.installed());
    this.runs = new Runs(context, engine, this.installer, blobs, options.maxResidentInstances, {
      output: (instance, output) => this.voter.cast(instance, output),
      surrender: (instance, reason) => this.voter.surrender(instance, reason),
      eased: () => appender.review(),
    });
    this.headStart = new HeadStart(context, peers, this.runs);
    const { spareAllowance } = options;
    this.spare = spareAllowance && new Spare(context, liveness, spareAllowance, (instance) => this.runs.look(instance));
    this.engineKeeper = new EngineKeeper(context, engine, this.installer, this.runs, appender, liveness, () =>
      this.refill(),
    );
    this.renewal = new Renewal(context, liveness, () => this.engineKeeper.renew());
    this.voter = new Voter(context, peers, appender, blobs, {
      count: (ballot) => this.tally.count(id, ballot),
      outvoted: (instance) => this.engineKeeper.outvoted(instance),
    });

    this.tally = new Tally(context, appender, blobs, {
      agreed: (request, reply) => this.frontDesk.release(request, reply),
      proposed: (instance, output) => this.calls.anticipate(instance, output),
    });
    const sender = new Sender(context, appender, blobs, options.partners);
    this.calls = new Calls(context, appender, liveness, sender, options.addresses.gateway);
  }

  async start(): Promise<void> {
    const { context, liveness } = this;
    await this.options.network.listen({
      message: (from, bytes) => context.guard(() => this.received(from, bytes)),
      linked: (peer) => context.guard(() => this.linked(peer)),
      unlinked: (peer) => context.guard(() => this.unlinked(peer)),
    });
    this.peers.followMembers();
    await this.options.engine.open(this.engineKeeper);
    this.options.log.follow(this.journal);
    context.every(HEARTBEAT_MS, () => {
      liveness.beat();
      this.reviewRoles();
      this.frontDesk.tick();
    });
    if (this.spare) context.every(SPARE_REVIEW_MS, () => this.journal.isCurrent && this.spare?.review());
    context.every(CHECKPOINT_MS, () => this.keepHouse());
  }

  /** Takes no new requests and lets another replica lead. What is under way goes on. */
  retire(): void {
    this.isRetiring = true;
    this.context.guard(() => this.liveness.beat());
  }

  /** Finishes the calls that it has begun, so that it leaves none in doubt. */
  async stop(): Promise<void> {
    const { context, options } = this;
    this.retire();
    this.calls.stop();
    if (!context.isHalted) {
      await context.until(() => this.calls.isQuiet || this.isLongCutOff, CALL_DRAIN_MS);
      await context.until(() => this.appender.isIdle || !options.log.connected, APPEND_DRAIN_MS);
      if (!this.isRestoring) context.guard(() => this.checkpoints.save());
    }
    this.frontDesk.close();
    this.snapshots.close();
    context.halt();
  }

  get id(): string {
    return this.context.id;
  }

  /** To be read only, and not kept across a wait. */
  get state(): State {
    return this.context.state;
  }

  get requests(): Requests {
    return this.frontDesk;
  }

  /** Whether a request sent here now would be served. */
  get ready(): boolean {
    return this.isOpen && this.admission.hasQuorum && !this.checkpoints.isDiskFull && this.context.store.hasRoom();
  }

  health(): MemberHealth[] {
    return healthOf(this.state, (id) => this.liveness.of(id));
  }

  preview(change: Change): Preview {
    return this.operator.preview(change);
  }

  change(change: Change, actor: string, id?: string): Promise<{ summary: string }> {
    return this.operator.change(change, actor, id);
  }

  deploy(bundle: Bundle, actor: string): Promise<void> {
    return this.operator.deploy(bundle, actor);
  }

  activation(version: string): Promise<void> {
    return this.operator.activation(version);
  }

  bundle(version: string): Promise<Bundle> {
    return this.catalog.bundle(version);
  }

  load(body: Body): Promise<Buffer> {
    return this.blobs.load(body);
  }

  share(data: Buffer): Promise<Body> {
    return this.blobs.share(data);
  }

  private get isOpen(): boolean {
    const role = this.state.member(this.id)?.role;
    return this.journal.isCurrent && !this.isRetiring && (role === 'voter' || role === 'learner');
  }

  private get isLongCutOff(): boolean {
    return !this.options.log.connected && this.admission.isOutageLong;
  }

  private get condition(): Condition {
    if (!this.options.log.connected) return 'cutOff';
    if (!this.journal.isCurrent) return 'catchingUp';
    const { condition } = this.engineKeeper;
    return condition === 'sound' && this.blobKeeper.isFilling ? 'rebuilding' : condition;
  }

  private heartbeat(): Heartbeat {
    const isVoter = this.state.member(this.id)?.role === 'voter';
    return {
      kind: 'heartbeat',
      incarnation: this.context.incarnation,
      wallTime: this.context.clock.now(),
      condition: this.condition,
      position: this.state.position,
      checkpoint: this.checkpoints.latest,
      mayLead: isVoter && this.isOpen && this.options.log.connected,
      deposes: this.election.deposes,
      isWorn: this.engineKeeper.isWorn,
      residentInstances: this.runs.residentCount,
      pendingInstalls: this.installer.pending,
      release: this.options.release,
    };
  }

  private noticed(notices: Notice[]): void {
    const changed = { group: false, versions: false };
    for (const notice of notices) {
      if (notice.kind === 'group' || notice.kind === 'versions') changed[notice.kind] = true;
      else if (notice.kind === 'accepted') this.accepted(notice.request);
      else if (notice.kind === 'answered') this.answered(notice.receipt);
      else if (this.journal.isCurrent) this.act(notice);
    }
    if (changed.versions) this.versionsChanged();
    if (changed.group) this.groupChanged();
  }

  private accepted(request: OpenRequest): void {
    this.frontDesk.learn(request);
    if (request.queued) this.appender.hurry();
  }

  private answered(receipt: Receipt): void {
    this.frontDesk.learn(receipt);
    if (this.journal.isCurrent) this.context.observer.requestClosed?.(receipt.answeredAt - receipt.at);
  }

  private act(notice: Extract<Notice, { kind: 'instance' | 'output' | 'call' | 'event' }>): void {
    switch (notice.kind) {
      case 'instance':
        (this.spare ?? this.runs).look(notice.instance);
        this.tally.look(notice.instance);
        if (notice.instance.inbox.length > 0) this.appender.hurry();
        return this.duties.look(notice.instance);
      case 'output':
        this.spare?.logged(notice.instance, notice.output.key);
        return this.voter.logged(notice.instance, notice.output);
      case 'call':
        return this.calls.look(notice);
      case 'event':
        return this.context.observer.event(notice.event);
    }
  }

  private versionsChanged(): void {
    this.catalog.versionsChanged();
    if (!this.journal.isCurrent) return;
    this.installer.review();
    this.keyReader.review();
    this.duties.activateInstalled();
  }

  private groupChanged(): void {
    this.peers.followMembers();
    if (!this.journal.isCurrent) return;
    if (this.epochSeen !== this.state.group.epoch.number) {
      this.epochSeen = this.state.group.epoch.number;
      this.duties.reset();
    }
    this.engineKeeper.followMember();
    this.blobKeeper.followMembers();
    this.voter.resend(0);
    this.tally.lookAtAll();
    this.liveness.beat();
    this.reviewRoles();
  }

  private caughtUp(): void {
    this.catalog.versionsChanged();
    this.frontDesk.reset();
    this.blobKeeper.forgetMembers();
    this.calls.reset();
    this.duties.reset();
    this.refill();
    this.groupChanged();
  }

  private refill(): void {
    if (!this.journal.isCurrent) return;
    this.installer.review();
    this.spare?.reset();
    this.runs.rebuild();
  }

  private installed(): void {
    if (!this.journal.isCurrent) return;
    this.installer.review();
    this.runs.unblock();
  }

  /** Who is there may have changed, and with that who should lead, call and serve. */
  private reviewRoles(): void {
    this.admission.tick();
    if (!this.journal.isCurrent) return;
    this.timekeeper.review();
    this.enrolment.review(() => this.condition === 'sound' && this.blobKeeper.holdsAll());
    this.election.review();
    this.renewal.review();
    this.spare?.review();
    this.calls.lookAtAll();
  }

  private keepHouse(): void {
    if (!this.isRestoring) this.checkpoints.save();
    if (!this.journal.isCurrent) return;
    this.peers.followMembers();
    this.voter.resend();
    this.installer.review();
    this.blobKeeper.tick();
    this.keyReader.review();
    this.duties.tick();
    if (this.context.isLeader) this.checkpoints.truncate();
  }

  private async restore(firstPosition: number): Promise<void> {
    const source = this.snapshots.sourceFor(firstPosition);
    if (this.isRestoring) return;
    if (source === undefined) {
      this.context.logger.warn({ firstPosition }, 'the log has moved on; waiting for a peer that can send a snapshot');
      return this.enrolment.announce();
    }
    this.isRestoring = true;
    this.journal.freeze();
    if (await this.snapshots.install(source)) {
      this.context.logger.info({ source, position: this.state.position }, 'installed a snapshot');
      this.checkpoints.restored();
      this.catalog.versionsChanged();
      this.peers.followMembers();
    }
    this.isRestoring = false;
    this.journal.thaw();
  }

  private linked(peer: string): void {
    this.liveness.greet(peer);
    if (this.journal.isCurrent && peer === this.state.group.epoch.leader) this.voter.resend(0);
  }

  private unlinked(peer: string): void {
    this.liveness.unlinked(peer);
    this.peers.unlinked(peer);
    this.reviewRoles();
  }

  private received(from: string, bytes: Buffer): void {
    let message: PeerMessage;
    try {
      message = peerCodec.decode(bytes);
    } catch (error) {
      return this.context.logger.warn({ from, reason: messageOf(error) }, 'dropped a peer message');
    }
    switch (message.kind) {
      case 'heartbeat':
        if (this.liveness.heard(from, message)) this.reviewRoles();
        return;
      case 'record':
        return this.journal.record(message.position, message.record, this.headStart.takeDecoded(message.record));
      case 'proposal':
        if (this.journal.isCurrent) this.headStart.proposed(message.position, message.record);
        return;
      case 'vote':
      case 'surrender':
        if (this.journal.isCurrent) this.tally.count(from, message);
        return;
      case 'question': {
        const respond = (response: Response) => this.peers.send([from], { kind: 'response', id: message.id, response });
        return this.context.spawn(this.answer(from, message.question).then(respond));
      }
      case 'response':
        return this.peers.responded(message.id, message.response);
    }
  }

  private async answer(from: string, question: Question): Promise<Response> {
    switch (question.kind) {
      case 'holdBlob':
        return this.blobs.hold(question.ref, from);
      case 'readBlob':
        return this.blobs.readChunk(question.blob, question.offset);
      case 'readSnapshot':
        return this.snapshots.serve(from, question.page);
    }
  }
}
