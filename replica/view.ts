import { isStandby } from '../coordinator/quorum.js';
import type { StateView } from '../coordinator/state.js';
import type { GroupTime } from './group-time.js';

interface Source {
  readonly state: StateView;
  readonly isCurrent: boolean;
}

/** What a replica's parts know of the group. They can only read it: to change the state, they append an entry. */
export class View {
  readonly #id: string;
  readonly #source: Source;
  readonly #time: GroupTime;

  constructor(id: string, source: Source, time: GroupTime) {
    this.#id = id;
    this.#source = source;
    this.#time = time;
  }

  /** A snapshot replaces it, so a part that outlives a snapshot must not keep it across a wait. */
  get state(): StateView {
    return this.#source.state;
  }

  /** Whether the state has caught up with the log. Until then it is history, and nothing may act on it. */
  get isCurrent(): boolean {
    return this.#source.isCurrent;
  }

  get isLeader(): boolean {
    return this.state.group.epoch.leader === this.#id;
  }

  get isStandby(): boolean {
    return isStandby(this.state.group, this.#id);
  }

  /** An entry written now is folded at this time or later. */
  logTime(): number {
    return Math.max(this.#time.now() ?? 0, this.state.group.clock);
  }
}
