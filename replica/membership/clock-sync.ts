import { majorityOf, thresholdOf, votersOf } from '../../coordinator/quorum.js';
import type { GroupTime } from '../group-time.js';
import type { Appender } from '../log/appender.js';
import type { Liveness } from '../peers/liveness.js';
import type { Clock } from '../ports/clock.js';
import type { View } from '../view.js';

/** The first heartbeats after a start or a stall may all be late, so a clock must look wrong for this long. */
const PATIENCE_MS = 5000;

interface Deps {
  id: string;
  clock: Clock;
  view: View;
  time: GroupTime;
  liveness: Liveness;
  appender: Appender;
}

/** Keeps the group's time in step with the voters that are heard, and tells operators when this machine's clock is off. */
export class ClockSync {
  readonly #deps: Deps;
  #wrong?: { since: number; isReported: boolean };

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  /** With too few voters to ask, the time runs on from what they last said. */
  review(): void {
    const { clock, time, id: replica, view, liveness, appender } = this.#deps;
    const { state } = view;
    const present = votersOf(state.group).flatMap(({ id }) => (liveness.of(id) ? id : []));
    if (state.group.nonce === '') time.agree(replica, [replica], 1);
    else if (present.length >= thresholdOf(state.group)) time.agree(replica, present, majorityOf(state.group));

    const { errorMs } = time;
    this.#wrong = errorMs === 0 ? undefined : (this.#wrong ?? { since: clock.elapsed(), isReported: false });
    if (this.#wrong && !this.#wrong.isReported && clock.elapsed() - this.#wrong.since >= PATIENCE_MS) {
      this.#wrong.isReported = true;
      const how = `${Math.round(Math.abs(errorMs) / 1000)} s ${errorMs > 0 ? 'ahead of' : 'behind'}`;
      const message = `The clock of ${replica} is ${how} the group's, and is not used. Synchronise it.`;
      appender.report({ severity: 'warning', type: 'clockWrong', replica, message });
    }
  }
}
