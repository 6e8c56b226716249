import { majorityOf, thresholdOf, votersOf } from '../../coordinator/quorum.js';
import type { Appender } from '../log/appender.js';
import type { Context } from '../context.js';
import type { Liveness } from '../membership/liveness.js';

/** Keeps the group's time in step with the voters that are there, and tells operators when this clock is not. */
export class Timekeeper {
  private isWrong = false;

  constructor(
    private readonly context: Context,
    private readonly liveness: Liveness,
    private readonly appender: Appender,
  ) {}

  /** Called only while the state is current. With too few voters to ask, the time runs on from what they last said. */
  review(): void {
    const { state, time, id: replica } = this.context;
    const present = votersOf(state.group).flatMap(({ id }) => (this.liveness.of(id) ? id : []));
    if (state.group.nonce === '') time.agree(replica, [replica], 1);
    else if (present.length >= thresholdOf(state.group)) time.agree(replica, present, majorityOf(state.group));

    const { errorMs } = time;
    if (errorMs !== 0 && !this.isWrong) {
      const how = `${Math.round(Math.abs(errorMs) / 1000)} s ${errorMs > 0 ? 'ahead of' : 'behind'}`;
      const message = `The clock of ${replica} is ${how} the group's, and is not used. Synchronise it.`;
      this.appender.report({ severity: 'warning', type: 'clockWrong', replica, message });
    }
    this.isWrong = errorMs !== 0;
  }
}
