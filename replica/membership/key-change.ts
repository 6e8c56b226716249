import { messageOf } from '../../common/errors.js';
import { FIRST_LEVEL } from '../../common/levels.js';
import type { Logger } from '../../common/logger.js';
import { NO_KEY } from '../../coordinator/sealing/keyring.js';
import type { KeyReport } from '../../coordinator/sealing/key-report.js';
import type { LogKeys } from '../../coordinator/sealing/log-keys.js';
import type { Checkpoints } from '../log/checkpoints.js';
import type { Throttle } from '../log/throttle.js';
import type { Liveness } from '../peers/liveness.js';
import type { Clock } from '../ports/clock.js';
import type { Sealing } from '../ports/sealing.js';
import type { Scheduler } from '../scheduler.js';
import type { View } from '../view.js';

interface Deps {
  clock: Clock;
  scheduler: Scheduler;
  logger: Logger;
  view: View;
  liveness: Liveness;
  throttle: Throttle;
  checkpoints: Checkpoints;
  sealing?: Sealing;
}

/**
 * For the leader: moves the log to the key that every member lists first. Each step is in the log's own node, so the
 * next leader goes on from there.
 *
 * 1. Every member has the key, so all begin to write with it.
 * 2. Every member writes with it, so the end of the log is noted. No record in clear is taken after that.
 * 3. The log is cut there, and needs the previous key no more.
 */
export class KeyChange {
  readonly #deps: Deps;
  #isWriting = false;
  #allWriteSince?: number;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  review(): void {
    const { sealing, view, liveness } = this.#deps;
    if (!view.isLeader) this.#allWriteSince = undefined;
    if (!sealing || !view.isLeader || this.#isWriting || view.state.level === FIRST_LEVEL) return;
    const keys = sealing.logKeys;
    // A member that is down may come back with any keys.
    const reports = view.state.group.members.map(({ id }) => liveness.of(id)?.keys);
    if (keys?.previous === undefined) this.#switchIfAllAgree(sealing, reports);
    else if (keys.previousBefore === undefined) this.#closeOnceAllWrite(sealing, reports);
    else this.#cut(keys, keys.previousBefore);
  }

  #switchIfAllAgree(sealing: Sealing, reports: (KeyReport | undefined)[]): void {
    const wanted = sealing.report.listed[0];
    this.#allWriteSince = undefined;
    if (wanted === undefined || wanted === sealing.logKeys?.key) return;
    if (reports.every((report) => report?.listed[0] === wanted)) this.#write(sealing.switchLogTo(wanted));
  }

  /** The wait is for sidecars that are no members and may write all the same, such as one that was just removed. */
  #closeOnceAllWrite(sealing: Sealing, reports: (KeyReport | undefined)[]): void {
    if (!reports.every((report) => report?.writesWith === sealing.logKeys?.key)) return;
    const now = this.#deps.clock.elapsed();
    if (now - (this.#allWriteSince ??= now) > sealing.graceMs) this.#write(sealing.closePrevious());
  }

  /** A cut always leaves one record. In a quiet group, this event is that record. */
  #cut({ key, previous }: LogKeys, position: number): void {
    const { view, throttle, checkpoints } = this.#deps;
    const id = `groupKey ${key} ${position}`;
    const message = `The log is now encrypted with the group key ${key}${previous === NO_KEY ? '' : `, in place of ${previous}`}.`;
    const isUnreported = () => !view.state.tables.applied.get(id);
    if (isUnreported())
      throttle.append({ kind: 'event', id, event: { severity: 'info', type: 'groupKey', message } }, isUnreported);
    checkpoints.cutSoon(position);
  }

  #write(step: Promise<void>): void {
    const { scheduler, logger } = this.#deps;
    this.#isWriting = true;
    const warn = (error: unknown) => logger.warn({ reason: messageOf(error) }, 'a change of key failed; trying again');
    scheduler.spawn(step.catch(warn).then(() => (this.#isWriting = false)));
  }
}
