import type { Entry } from '../../coordinator/entries.js';
import type { Clock } from '../ports/clock.js';
import type { Scheduler } from '../scheduler.js';
import type { Appender } from './appender.js';

const REPEAT_MS = 2000;

interface Deps {
  clock: Clock;
  scheduler: Scheduler;
  appender: Appender;
}

/** For entries that are asked for again and again until they take effect: writes one of each kind now and then. */
export class Throttle {
  readonly #deps: Deps;
  readonly #writtenAt = new Map<Entry['kind'], number>();

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  append(entry: Entry, isNeeded = () => true): void {
    const { clock, scheduler, appender } = this.#deps;
    const at = clock.elapsed();
    if (at - (this.#writtenAt.get(entry.kind) ?? -Infinity) < REPEAT_MS) return;
    this.#writtenAt.set(entry.kind, at);
    const wanted = () => this.#writtenAt.get(entry.kind) === at && isNeeded();
    scheduler.spawn(appender.append(entry, { wanted }));
  }
}
