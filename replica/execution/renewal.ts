import { thresholdOf, votersOf } from '../../coordinator/quorum.js';
import { SILENCE_MS, type Liveness } from '../peers/liveness.js';
import type { Clock } from '../ports/clock.js';
import type { View } from '../view.js';
import type { EngineMonitor } from './engine-monitor.js';

/** Two replicas whose turn seems to come at once hear of each other within this time, or count each other as absent. */
const SETTLE_MS = 2 * SILENCE_MS;

interface Deps {
  id: string;
  clock: Clock;
  view: View;
  liveness: Liveness;
  engineMonitor: EngineMonitor;
}

/**
 * Decides when a worn engine is replaced by an empty one. Engines that do the same work wear out together, so they take
 * turns by id, and none goes unless all the others are sound and can agree without it.
 */
export class Renewal {
  readonly #deps: Deps;
  #dueSince?: number;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  review(): void {
    const now = this.#deps.clock.elapsed();
    this.#dueSince = this.#isMyTurn() ? (this.#dueSince ?? now) : undefined;
    if (this.#dueSince !== undefined && now - this.#dueSince >= SETTLE_MS) this.#deps.engineMonitor.renew();
  }

  #isMyTurn(): boolean {
    const { id: self, view, liveness } = this.#deps;
    const { state } = view;
    const own = liveness.of(self);
    if (!own?.isWorn || own.condition !== 'sound') return false;
    const others = votersOf(state.group).filter(({ id }) => id !== self);
    const letsMeGo = ({ id }: { id: string }) => {
      const other = liveness.of(id);
      return other?.condition === 'sound' && !(other.isWorn && id < self);
    };
    return others.length >= thresholdOf(state.group) && others.every(letsMeGo);
  }
}
