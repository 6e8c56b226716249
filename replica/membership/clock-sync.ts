import { majorityOf, thresholdOf, votersOf } from '../../coordinator/quorum.js';
import type { GroupTime } from '../group-time.js';
import type { Appender } from '../log/appender.js';
import type { Liveness } from '../peers/liveness.js';
import type { View } from '../view.js';

interface Deps {
  id: string;
  view: View;
  time: GroupTime;
  liveness: Liveness;
  appender: Appender;
}

/** Keeps the group's time in step with the voters that are heard, and tells operators when this machine's clock is off. */
export class ClockSync {
  readonly #deps: Deps;
  #isWrong = false;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  /** With too few voters to ask, the time runs on from what they last said. */
  review(): void {
    const { time, id: replica, view, liveness, appender } = this.#deps;
    const { state } = view;
    const present = votersOf(state.group).flatMap(({ id }) => (liveness.of(id) ? id : []));
    if (state.group.nonce === '') time.agree(replica, [replica], 1);
    else if (present.length >= thresholdOf(state.group)) time.agree(replica, present, majorityOf(state.group));

    const { errorMs } = time;
    if (errorMs !== 0 && !this.#isWrong) {
      const how = `${Math.round(Math.abs(errorMs) / 1000)} s ${errorMs > 0 ? 'ahead of' : 'behind'}`;
      const message = `The clock of ${replica} is ${how} the group's, and is not used. Synchronise it.`;
      appender.report({ severity: 'warning', type: 'clockWrong', replica, message });
    }
    this.#isWrong = errorMs !== 0;
  }
}
