import type { Logger } from '../../common/logger.js';
import { majorityOf, votersOf } from '../../coordinator/quorum.js';
import type { Appender } from '../log/appender.js';
import type { Applier } from '../log/applier.js';
import type { Recovery } from '../log/recovery.js';
import type { Liveness } from '../peers/liveness.js';
import type { Soundness } from '../peers/messages.js';
import type { Clock } from '../ports/clock.js';
import type { Scheduler } from '../scheduler.js';
import type { View } from '../view.js';
import { compareDigests, type Comparison } from './comparison.js';

/** The store is read in steps that no request notices: after a start or a snapshot, and then once a day. */
const READ_ROWS = 100;
const READ_PAUSE_MS = 25;
/** The rest of a large store is read at a pace that leaves an idle sidecar idle. */
const SLOW_READ_PAUSE_MS = 2000;
const READ_AGAIN_MS = 24 * 3_600_000;
/** Until the last voter's digest has come, a difference that a majority will settle looks like a dispute. */
const DISPUTE_PATIENCE_MS = 10_000;
/** A state that goes wrong more often than this has a cause that no snapshot removes. */
const MAX_REPAIRS = 3;
const REPAIR_WINDOW_MS = 3_600_000;
const REPAIR_RETRY_MS = 500;

interface Deps {
  id: string;
  clock: Clock;
  scheduler: Scheduler;
  logger: Logger;
  view: View;
  applier: Applier;
  appender: Appender;
  liveness: Liveness;
  recovery: Recovery;
  readStoreEveryMs?: number;
}

/** Compares this replica's state with the voters'. If a majority has another, it stops acting and takes theirs. */
export class StateCheck {
  readonly #deps: Deps;
  #soundness: Soundness = { verdict: 'unchecked' };
  #isReading = false;
  #readAt = -Infinity;
  #dispute?: { since: number; isReported: boolean };
  #repairedAt: number[] = [];

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  get soundness(): Soundness {
    return this.#soundness;
  }

  get hasDiverged(): boolean {
    return this.#soundness.verdict === 'diverged';
  }

  review(): void {
    const { id, clock, view, applier, liveness, recovery, readStoreEveryMs = READ_AGAIN_MS } = this.#deps;
    const { group } = view.state;
    if (recovery.isUnderWay) return;
    const isReadingDue = !applier.digests.hasBeenRead || clock.elapsed() - this.#readAt > readStoreEveryMs;
    if (isReadingDue && !this.#isReading) this.#read();
    if (!view.state.member(id)) return;

    const ofVoters = new Map(votersOf(group).map((voter) => [voter.id, liveness.of(voter.id)?.digests ?? []]));
    const comparison = compareDigests(applier.digests.latest, ofVoters, majorityOf(group));
    if (comparison?.verdict === 'diverged') return this.#diverge(comparison);
    this.#note(comparison);
  }

  #read(): void {
    const { clock, scheduler, applier } = this.#deps;
    this.#isReading = !applier.digests.read(READ_ROWS);
    if (this.#isReading)
      scheduler.after(applier.digests.mayReadSlowly ? SLOW_READ_PAUSE_MS : READ_PAUSE_MS, () => this.#read());
    else this.#readAt = clock.elapsed();
  }

  #note(comparison: Comparison | undefined): void {
    if (comparison) this.#soundness = { verdict: comparison.verdict, position: comparison.position };
    else if (this.#dispute) this.#soundness = { verdict: 'unchecked' };
    if (comparison?.verdict !== 'disputed') {
      this.#dispute = undefined;
      return;
    }
    const now = this.#deps.clock.elapsed();
    const dispute = (this.#dispute ??= { since: now, isReported: false });
    if (dispute.isReported || now - dispute.since < DISPUTE_PATIENCE_MS) return;
    dispute.isReported = true;
    const { position, others } = comparison;
    const what =
      others.length > 0
        ? `differs from that of ${others.join(', ')} at position ${position}`
        : 'has a row that cannot be read';
    this.#report('critical', 'stateDisputed', `${what}. No other state has a majority, so nobody's is overwritten`);
  }

  #diverge({ position, others }: Comparison): void {
    const { clock, scheduler, view, liveness, recovery } = this.#deps;
    const what = `differs from that of ${others.join(', ')} at position ${position}`;
    this.#soundness = { verdict: 'diverged', position };
    this.#dispute = undefined;
    recovery.suspend();
    liveness.beat();
    this.#repairedAt = this.#repairedAt.filter((at) => clock.elapsed() - at < REPAIR_WINDOW_MS);
    if (this.#repairedAt.length >= MAX_REPAIRS) {
      const remedy = 'It stays out until it is restarted. Check its release, disk and memory';
      return this.#report(
        'critical',
        'stateKeepsDiverging',
        `${what}, after ${MAX_REPAIRS} repairs in an hour. ${remedy}`,
      );
    }
    this.#report('critical', 'stateDiverged', `${what}. It has stopped serving, and repairs itself from a snapshot`);
    scheduler.spawn(this.#repair(others, view.state.position));
  }

  async #repair(witnesses: string[], minPosition: number): Promise<void> {
    const { clock, scheduler, liveness, recovery } = this.#deps;
    const isSound = (id: string) => {
      const verdict = liveness.of(id)?.soundness?.verdict;
      return verdict === 'confirmed' || (verdict !== 'diverged' && witnesses.includes(id));
    };
    for (let tries = 0; ; tries++) {
      const sources = liveness
        .present()
        .filter((id) => isSound(id) && (liveness.of(id)?.checkpoint.position ?? 0) >= minPosition);
      const source = sources[tries % sources.length];
      if (source !== undefined && (await recovery.replaceFrom(source, minPosition))) {
        this.#soundness = { verdict: 'unchecked' };
        this.#repairedAt.push(clock.elapsed());
        return this.#report('warning', 'stateRepaired', `has been replaced by that of ${source}`);
      }
      await scheduler.sleep(REPAIR_RETRY_MS);
    }
  }

  #report(severity: 'warning' | 'critical', type: string, what: string): void {
    const { id: replica, appender, logger } = this.#deps;
    const message = `The state of ${replica} ${what}.`;
    // A replica that has stopped folding does not meet its own event.
    if (this.hasDiverged) logger.error({ event: type }, message);
    appender.report({ severity, type, replica, message });
  }
}
