import { invariant, LockstepError } from '../../common/errors.js';
import type { Logger } from '../../common/logger.js';
import type { Log, Store } from '../../coordinator/ports.js';
import { majorityOf, votersOf } from '../../coordinator/quorum.js';
import type { Liveness } from '../peers/liveness.js';
import type { Checkpoint } from '../peers/messages.js';
import type { Clock } from '../ports/clock.js';
import type { Scheduler } from '../scheduler.js';
import type { View } from '../view.js';
import type { Appender } from './appender.js';
import type { Applier } from './applier.js';

export const CHECKPOINT_MS = 500;
const EXPIRED_ROWS_A_ROUND = 5000;

export interface LogLimits {
  /** The log is cut when this much of it can go. */
  truncateRecords: number;
  /** A member further behind than this no longer holds the log back. It returns through a snapshot. */
  maxLagRecords: number;
}
const DEFAULT_LIMITS: LogLimits = { truncateRecords: 500, maxLagRecords: 20_000 };
/** The same limits, for a log of few large records. */
const TRUNCATE_BYTES = 8 * 1024 * 1024;
const MAX_LAG_BYTES = 32 * 1024 * 1024;

interface Deps {
  id: string;
  clock: Clock;
  scheduler: Scheduler;
  view: View;
  store: Store;
  logger: Logger;
  log: Log;
  applier: Applier;
  liveness: Liveness;
  appender: Appender;
  logLimits?: LogLimits;
}

/** Moves history from the log to the sidecars' disks, so that ZooKeeper stays small. */
export class Checkpoints {
  readonly #deps: Deps;
  readonly #limits: LogLimits;
  latest: Checkpoint;
  isDiskFull = false;
  /** The log's time at the latest checkpoint. */
  #storedClock: number;
  #truncatedAt: Checkpoint = { position: 0, logBytes: 0 };
  #isTruncating = false;
  #cutWantedAt = -1;
  #purgesSeen?: number;
  #hasPausedFold = false;

  constructor(deps: Deps) {
    this.#deps = deps;
    this.#limits = deps.logLimits ?? DEFAULT_LIMITS;
    this.latest = this.#ofState();
    this.#storedClock = deps.view.state.group.clock;
  }

  /** The store's rows were replaced by a peer's. */
  restored(): void {
    this.#noteStored();
  }

  /** Stores what has been folded since the last time, and clears away what has expired. */
  save(): void {
    const { clock, store, view, applier } = this.#deps;
    const { state } = view;
    invariant(state.position >= this.latest.position, 'a checkpoint never goes back');
    const isStored = state.position === this.latest.position || hadRoomFor(() => this.#commit());
    // Rows expire by the checkpoint's time: a restart folds again from there, and needs the rows of that time.
    hadRoomFor(() => store.expire(this.#storedClock, EXPIRED_ROWS_A_ROUND));
    hadRoomFor(() => store.reclaim(clock.elapsed()));
    this.#setDiskFull(!isStored);
    if (applier.isOverfull === this.#hasPausedFold) return;
    this.#hasPausedFold = !this.#hasPausedFold;
    if (this.#hasPausedFold) applier.pause();
    else applier.resume();
  }

  /** Has the records before a position cut as soon as that is safe, however few they are. */
  cutSoon(position: number): void {
    this.#cutWantedAt = Math.max(this.#cutWantedAt, position);
  }

  /** For the leader. Records are cut only once a majority of the voters has stored the state that they lead to. */
  truncate(): void {
    const { view, log, logger, scheduler } = this.#deps;
    this.#followPurges();
    const cut = this.#safeCut();
    if (!cut || this.#isTruncating) return;
    const { position, logBytes } = this.#truncatedAt;
    const isLittle = cut.position - position < this.#limits.truncateRecords && cut.logBytes - logBytes < TRUNCATE_BYTES;
    const isWanted = position <= this.#cutWantedAt && this.#cutWantedAt < cut.position;
    if (isLittle && !isWanted) return;
    invariant(this.#votersThatStored(cut) >= majorityOf(view.state.group), 'a majority has stored what is cut');
    this.#isTruncating = true;
    // One record more stays, by which a sidecar that stands at the cut can know the log for its own.
    const truncation = log.truncate(cut.position - 1).then(
      () => (this.#truncatedAt = cut),
      () => logger.warn({ position: cut.position }, 'the log could not be truncated; trying again'),
    );
    scheduler.spawn(truncation.then(() => (this.#isTruncating = false)));
  }

  /** The records before a purge still hold what it has removed from the stores. */
  #followPurges(): void {
    const { group, position } = this.#deps.view.state;
    if (group.purge?.count !== this.#purgesSeen) this.cutSoon(position - 1);
    this.#purgesSeen = group.purge?.count;
  }

  #commit(): void {
    this.#deps.applier.checkpoint();
    this.#noteStored();
  }

  #noteStored(): void {
    this.latest = this.#ofState();
    this.#storedClock = this.#deps.view.state.group.clock;
  }

  #votersThatStored({ position }: Checkpoint): number {
    const stored = votersOf(this.#deps.view.state.group).flatMap(
      ({ id }) => this.#deps.liveness.of(id)?.checkpoint ?? [],
    );
    return stored.filter((checkpoint) => checkpoint.position >= position).length;
  }

  /** What a majority has stored, or less, so that a member which is only a little behind needs no snapshot. */
  #safeCut(): Checkpoint | undefined {
    const { view, liveness } = this.#deps;
    const { group } = view.state;
    const byPosition = (a: Checkpoint, b: Checkpoint) => a.position - b.position;
    const stored = votersOf(group).flatMap(({ id }) => liveness.of(id)?.checkpoint ?? []);
    const ofMajority = stored.sort(byPosition).at(-majorityOf(group));
    if (!ofMajority) return undefined;
    // Nothing is kept for a standby that is away. One that is heard needs the records that follow its snapshot.
    const close = group.members
      .filter(({ id, role }) => role !== 'standby' || liveness.of(id))
      .map(({ id }) => liveness.lastOf(id)?.checkpoint ?? this.#truncatedAt)
      .filter(({ position }) => ofMajority.position - position <= this.#limits.maxLagRecords)
      .filter(({ logBytes }) => ofMajority.logBytes - logBytes <= MAX_LAG_BYTES);
    return [ofMajority, ...close].sort(byPosition)[0];
  }

  #ofState(): Checkpoint {
    const { position, group } = this.#deps.view.state;
    return { position, logBytes: group.logBytes };
  }

  #setDiskFull(isFull: boolean): void {
    if (isFull === this.isDiskFull) return;
    this.isDiskFull = isFull;
    const replica = this.#deps.id;
    this.#deps.appender.report(
      isFull
        ? {
            severity: 'critical',
            type: 'diskFull',
            replica,
            message: `The disk of ${replica} is full. It takes no requests.`,
          }
        : { severity: 'info', type: 'diskFreed', replica, message: `The disk of ${replica} has room again.` },
    );
  }
}

function hadRoomFor(write: () => unknown): boolean {
  try {
    write();
    return true;
  } catch (error) {
    if (error instanceof LockstepError && error.code === 'disk-full') return false;
    throw error;
  }
}
