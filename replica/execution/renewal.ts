import { thresholdOf, votersOf } from '../../coordinator/quorum.js';
import type { Context } from '../context.js';
import { SILENCE_MS, type Liveness } from '../membership/liveness.js';

/** Two replicas whose turn seems to come at once hear of each other within this time, or count each other as absent. */
const SETTLE_MS = 2 * SILENCE_MS;

/**
 * Decides when a worn engine is replaced by an empty one. Engines that do the same work wear out together, so they take
 * turns by id, and none goes unless all the others are sound and can agree without it.
 */
export class Renewal {
  private dueSince?: number;

  constructor(
    private readonly context: Context,
    private readonly liveness: Liveness,
    private readonly renew: () => void,
  ) {}

  review(): void {
    const now = this.context.clock.elapsed();
    this.dueSince = this.isMyTurn() ? (this.dueSince ?? now) : undefined;
    if (this.dueSince !== undefined && now - this.dueSince >= SETTLE_MS) this.renew();
  }

  private isMyTurn(): boolean {
    const { id: self, state } = this.context;
    const own = this.liveness.of(self);
    if (!own?.isWorn || own.condition !== 'sound') return false;
    const others = votersOf(state.group).filter(({ id }) => id !== self);
    const letsMeGo = ({ id }: { id: string }) => {
      const other = this.liveness.of(id);
      return other?.condition === 'sound' && !(other.isWorn && id < self);
    };
    return others.length >= thresholdOf(state.group) && others.every(letsMeGo);
  }
}
