import { isVoter, thresholdOf, votersOf } from '../../coordinator/quorum.js';
import type { Appender } from '../log/appender.js';
import type { Liveness } from '../peers/liveness.js';
import type { Clock } from '../ports/clock.js';
import type { Scheduler } from '../scheduler.js';
import type { View } from '../view.js';

/** How long each replica waits for the one ahead of it in the order of succession. */
const TURN_MS = 400;
/** A leader that has lost its ZooKeeper server, which may only have been slow, has this long to reach another. */
const RECONNECT_MS = 750;

interface Deps {
  id: string;
  clock: Clock;
  scheduler: Scheduler;
  view: View;
  liveness: Liveness;
  appender: Appender;
}

/** Decides when this replica asks for the next epoch. The log decides who gets it. */
export class Election {
  readonly #deps: Deps;
  /** The epoch whose leader this replica has given up on, and since when. */
  #suspicion?: { epoch: number; since: number };
  #isCampaigning = false;
  #leaderCutOffSince?: number;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  /** The epoch whose leader this replica has given up on, for its heartbeat. */
  get deposes(): number | undefined {
    return this.#suspicion?.epoch;
  }

  review(): void {
    const { clock, id, view, liveness, scheduler } = this.#deps;
    const { state } = view;
    const epoch = state.group.epoch.number;
    if (this.#isLeaderFit()) {
      this.#suspicion = undefined;
      return;
    }
    if (this.#suspicion?.epoch !== epoch) {
      this.#suspicion = { epoch, since: clock.elapsed() };
      liveness.beat();
    }
    const rank = votersOf(state.group)
      .filter((voter) => liveness.of(voter.id)?.mayLead)
      .findIndex((voter) => voter.id === id);
    const isMyTurn = rank !== -1 && clock.elapsed() - this.#suspicion.since >= rank * TURN_MS;
    if (isMyTurn && !this.#isCampaigning && this.#isSupported(epoch)) scheduler.spawn(this.#campaign(epoch));
  }

  #isLeaderFit(): boolean {
    const { clock, view, liveness } = this.#deps;
    const { group } = view.state;
    const { leader } = group.epoch;
    const heartbeat = leader === undefined ? undefined : liveness.lastOf(leader);
    const now = clock.elapsed();
    this.#leaderCutOffSince = heartbeat?.condition === 'cutOff' ? (this.#leaderCutOffSince ?? now) : undefined;
    if (leader === undefined || !isVoter(group, leader) || liveness.absenceOf(leader)) return false;
    return heartbeat?.mayLead !== false || now - (this.#leaderCutOffSince ?? -Infinity) < RECONNECT_MS;
  }

  /**
   * A pre-vote: one broken link must not depose a leader that the others hear, or two replicas would alternate for
   * ever.
   */
  #isSupported(epoch: number): boolean {
    const { group } = this.#deps.view.state;
    const voters = votersOf(group);
    const agreeing = voters.filter(({ id }) => this.#deps.liveness.of(id)?.deposes === epoch);
    return agreeing.length >= Math.min(thresholdOf(group), Math.max(1, voters.length - 1));
  }

  async #campaign(epoch: number): Promise<void> {
    this.#isCampaigning = true;
    const wanted = () => this.#deps.view.state.group.epoch.number === epoch && !this.#isLeaderFit();
    await this.#deps.appender.append({ kind: 'epoch', number: epoch + 1 }, { wanted });
    this.#isCampaigning = false;
  }
}
