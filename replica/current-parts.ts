import type { Notice } from '../coordinator/state.js';
import { BlobSync } from './blobs/blob-sync.js';
import { Calls } from './calls/calls.js';
import { Execution } from './execution/execution.js';
import { Renewal } from './execution/renewal.js';
import type { LastingParts } from './lasting-parts.js';
import { LeaderTasks } from './leader-tasks.js';
import { ClockSync } from './membership/clock-sync.js';
import { Election } from './membership/election.js';
import { Enrolment } from './membership/enrolment.js';
import { KeyChange } from './membership/key-change.js';
import type { Condition } from './peers/messages.js';
import { KeyReader } from './requests/key-reader.js';
import { Tally } from './voting/tally.js';
import { Voter } from './voting/voter.js';

/**
 * The parts that act on the state. They are made when it has caught up with the log, and disposed of when it falls
 * behind, so none of them ever meets a state that is history or has been replaced.
 */
export class CurrentParts {
  readonly election: Election;
  readonly tally: Tally;
  readonly voter: Voter;
  /** The lasting parts, with a scheduler that ends when these parts do. */
  readonly #base: LastingParts;
  readonly #calls: Calls;
  readonly #blobSync: BlobSync;
  readonly #clockSync: ClockSync;
  readonly #enrolment: Enrolment;
  readonly #keyChange: KeyChange;
  readonly #keyReader: KeyReader;
  readonly #renewal: Renewal;
  #execution?: Execution;
  #leaderTasks?: LeaderTasks;

  constructor(lasting: LastingParts) {
    const base = (this.#base = { ...lasting, scheduler: lasting.scheduler.child() });
    this.#blobSync = new BlobSync(base);
    this.#clockSync = new ClockSync(base);
    this.#enrolment = new Enrolment(base);
    this.election = new Election(base);
    this.#keyChange = new KeyChange(base);
    this.#keyReader = new KeyReader(base);
    this.#renewal = new Renewal(base);
    this.#calls = new Calls(base);
    this.tally = new Tally({ ...base, calls: this.#calls });
    this.voter = new Voter({ ...base, tally: this.tally });
  }

  /** Takes up all that the state asks for. Apart from the constructor, since it may read this replica's heartbeat. */
  start(): void {
    this.#calls.start();
    this.#followLeader();
    this.followEngine();
    this.groupChanged();
  }

  dispose(): void {
    this.#base.scheduler.halt();
    this.#execution?.dispose();
  }

  /** Absent while the engine is down, and on a standby. */
  get execution(): Execution | undefined {
    return this.#execution;
  }

  get condition(): Condition {
    if (this.#base.view.isStandby) return this.#blobSync.isFilling ? 'rebuilding' : 'sound';
    const { condition, generation } = this.#base.engineMonitor;
    const isEngineFull = this.#execution?.generation === generation && !this.#execution.isRebuilding;
    return condition === 'sound' && (!isEngineFull || this.#blobSync.isFilling) ? 'rebuilding' : condition;
  }

  noticed(notice: Notice): void {
    const { appender, observer, engineMonitor } = this.#base;
    switch (notice.kind) {
      case 'instance':
        this.#execution?.look(notice.instance);
        this.tally.look(notice.instance);
        if (notice.instance.inbox.length > 0) appender.hurry();
        return this.#leaderTasks?.look(notice.instance);
      case 'output':
        this.#execution?.spare?.logged(notice.instance, notice.output.key);
        if (!this.voter.logged(notice.instance, notice.output).isOutvoted) return;
        return this.#execution ? this.#execution.runs.outvoted(notice.instance) : engineMonitor.outvoted();
      case 'call':
        return this.#calls.look(notice);
      case 'ended':
        return observer.instanceEnded?.(notice.instance);
      case 'answered':
        return observer.requestClosed?.(notice.receipt.answeredAt - notice.receipt.at);
      case 'event':
        return observer.event(notice.event);
      default:
        return;
    }
  }

  versionsChanged(): void {
    // The same record may have made this replica the leader.
    this.#followLeader();
    this.#execution?.installer.review();
    this.#keyReader.review();
    this.#leaderTasks?.activateInstalled();
    this.#calls.versionsChanged();
  }

  groupChanged(): void {
    this.#followLeader();
    this.#base.engineMonitor.followMember();
    this.#blobSync.followMembers();
    this.voter.resend(0);
    this.tally.lookAtAll();
    this.#calls.groupChanged();
    this.#base.liveness.beat();
    this.#base.admission.tick();
    this.reviewRoles();
  }

  /** Begins a new execution for each generation of the engine, which replays the open instances. */
  followEngine(): void {
    const { engineMonitor, view } = this.#base;
    const { generation } = engineMonitor;
    const installations = view.isStandby ? undefined : engineMonitor.installations;
    if (installations && this.#execution?.generation === generation) return;
    this.#execution?.dispose();
    this.#execution = installations && new Execution({ ...this.#base, voter: this.voter, installations, generation });
    this.#execution?.start();
  }

  /** Other replicas may have come or gone, which decides who should lead and who should call. */
  reviewRoles(): void {
    this.#clockSync.review();
    this.#enrolment.review(() => this.#base.log.connected && this.condition === 'sound' && this.#blobSync.holdsAll());
    this.election.review();
    this.#renewal.review();
    this.#execution?.spare?.review();
    this.#calls.review();
  }

  /** Repeats what may have been lost or have failed, and cuts the log. */
  keepHouse(): void {
    this.#base.peers.followMembers();
    this.voter.resend();
    this.#execution?.installer.review();
    this.#blobSync.tick();
    this.#keyReader.review();
    this.#keyChange.review();
    this.#leaderTasks?.tick();
  }

  #followLeader(): void {
    if (this.#base.view.isLeader) {
      this.#leaderTasks ??= new LeaderTasks({ ...this.#base, scheduler: this.#base.scheduler.child() });
    } else {
      this.#leaderTasks?.dispose();
      this.#leaderTasks = undefined;
    }
  }
}
