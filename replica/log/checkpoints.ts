import { LockstepError } from '../../common/errors.js';
import type { Log } from '../../coordinator/ports.js';
import { majorityOf, votersOf } from '../../coordinator/quorum.js';
import type { Appender } from './appender.js';
import type { Context } from '../context.js';
import type { Journal } from './journal.js';
import type { Liveness } from '../membership/liveness.js';
import type { Checkpoint } from '../membership/peer-messages.js';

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

/** Moves history from the log to the sidecars' disks, so that ZooKeeper stays small. */
export class Checkpoints {
  latest: Checkpoint;
  isDiskFull = false;
  private truncatedAt: Checkpoint = { position: 0, logBytes: 0 };
  private isTruncating = false;
  private hasFrozen = false;

  constructor(
    private readonly context: Context,
    private readonly log: Log,
    private readonly journal: Journal,
    private readonly liveness: Liveness,
    private readonly appender: Appender,
    private readonly limits = DEFAULT_LIMITS,
  ) {
    this.latest = this.present();
  }

  /** The store's rows were replaced by a peer's. */
  restored(): void {
    this.latest = this.present();
  }

  save(): void {
    const { state, store } = this.context;
    if (state.position === this.latest.position) return;
    try {
      state.checkpoint();
      this.latest = this.present();
      // Only now: a restart folds again from the checkpoint, and must find every row that was alive at its time.
      store.expire(state.group.clock, EXPIRED_ROWS_A_ROUND);
      this.setDiskFull(false);
    } catch (error) {
      if (!(error instanceof LockstepError) || error.code !== 'disk-full') throw error;
      this.setDiskFull(true);
    }
    if (this.journal.isOverfull === this.hasFrozen) return;
    this.hasFrozen = !this.hasFrozen;
    if (this.hasFrozen) this.journal.freeze();
    else this.journal.thaw();
  }

  /** The leader's part. Records go only when a majority of the voters has stored what they led to. */
  truncate(): void {
    const cut = this.safeCut();
    if (!cut || this.isTruncating) return;
    const { position, logBytes } = this.truncatedAt;
    if (cut.position - position < this.limits.truncateRecords && cut.logBytes - logBytes < TRUNCATE_BYTES) return;
    this.isTruncating = true;
    const truncation = this.log.truncate(cut.position).then(
      () => (this.truncatedAt = cut),
      () => this.context.logger.warn({ position: cut.position }, 'the log could not be truncated; trying again'),
    );
    this.context.spawn(truncation.then(() => (this.isTruncating = false)));
  }

  private safeCut(): Checkpoint | undefined {
    const { group } = this.context.state;
    const byPosition = (a: Checkpoint, b: Checkpoint) => a.position - b.position;
    const stored = votersOf(group).flatMap(({ id }) => this.liveness.of(id)?.checkpoint ?? []);
    const ofMajority = stored.sort(byPosition).at(-majorityOf(group));
    if (!ofMajority) return undefined;
    const close = group.members
      .map(({ id }) => this.liveness.lastOf(id)?.checkpoint ?? this.truncatedAt)
      .filter(({ position }) => ofMajority.position - position <= this.limits.maxLagRecords)
      .filter(({ logBytes }) => ofMajority.logBytes - logBytes <= MAX_LAG_BYTES);
    return [ofMajority, ...close].sort(byPosition)[0];
  }

  private present(): Checkpoint {
    const { position, group } = this.context.state;
    return { position, logBytes: group.logBytes };
  }

  private setDiskFull(isFull: boolean): void {
    if (isFull === this.isDiskFull) return;
    this.isDiskFull = isFull;
    const replica = this.context.id;
    this.appender.report(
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
