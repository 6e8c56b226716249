import type { GroupEvent, Instance } from '../../coordinator/model.js';

/** Told of what a replica does, for metrics. It cannot affect the protocol. */
export interface Observer {
  /** `answer` is `reply`, `fault`, `accepted` or the name of a refusal. */
  requestAnswered(service: string, answer: string, durationMs: number): void;
  /** Any request of the group, whichever gateway took it, timed by the log's clock. */
  requestClosed?(durationMs: number): void;
  /** Any instance of the group. */
  instanceEnded?(instance: Pick<Instance, 'process' | 'ended'>): void;
  attemptEnded(partner: string, result: string, durationMs: number): void;
  recordAppended(entries: number, durationMs: number): void;
  event(event: GroupEvent): void;
}
