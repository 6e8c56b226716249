import { messageOf } from '../../common/errors.js';
import type { Logger } from '../../common/logger.js';
import type { EventFields } from '../../coordinator/model.js';
import type { Log } from '../../coordinator/ports.js';
import type { Clock } from '../ports/clock.js';

const RETRY_MS = { first: 50, most: 2000 };
/** So many failures in a row, from a log that is within reach, are no accident. They take about a second and a half. */
const FAILURES_OF_A_REFUSAL = 6;
const REMINDER_MS = 60_000;

interface Deps {
  id: string;
  clock: Clock;
  logger: Logger;
  log: Pick<Log, 'connected'>;
  report: (event: EventFields) => void;
}

/** Tells a log that refuses records, as over a quota or after a change of its ACL, from one that is out of reach. */
export class AppendFailures {
  readonly #deps: Deps;
  #inARow = 0;
  #refusal?: { reason: string; since: number; loggedAt: number };

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  get refusal(): string | undefined {
    return this.#refusal?.reason;
  }

  /** A log that is out of reach is not asked at all, so looking often costs nothing. */
  get retryDelayMs(): number {
    const doublings = this.#deps.log.connected ? Math.max(0, this.#inARow - 1) : 0;
    return Math.min(RETRY_MS.most, RETRY_MS.first * 2 ** doublings);
  }

  failed(error: unknown): void {
    const { id: replica, clock, logger, log, report } = this.#deps;
    if (!log.connected || ++this.#inARow < FAILURES_OF_A_REFUSAL) return;
    const [reason, now, before] = [messageOf(error).slice(0, 500), clock.elapsed(), this.#refusal];
    if (before?.reason === reason && now - before.loggedAt < REMINDER_MS) return;
    this.#refusal = { reason, since: before?.since ?? now, loggedAt: now };
    const message = `The log refuses the records of ${replica}, which takes no requests meanwhile. ${reason}`;
    logger.error({ code: 'log-refuses' }, message);
    // The event can be stored only when the refusal is over. Until then, trying to store it is how that is found out.
    if (!before) report({ severity: 'critical', type: 'logRefuses', replica, message });
  }

  succeeded(): void {
    this.#inARow = 0;
    if (!this.#refusal) return;
    const { id: replica, clock, report } = this.#deps;
    const seconds = Math.round((clock.elapsed() - this.#refusal.since) / 1000);
    this.#refusal = undefined;
    const message = `The log takes the records of ${replica} again, after ${seconds} s.`;
    report({ severity: 'info', type: 'logAccepts', replica, message });
  }
}
