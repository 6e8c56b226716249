import { isVoter, thresholdOf, votersOf } from '../../coordinator/quorum.js';
import type { Appender } from '../log/appender.js';
import type { Context } from '../context.js';
import type { Liveness } from './liveness.js';

/** How long each replica waits for the one ahead of it in the order of succession. */
const TURN_MS = 400;

/** Decides when this replica asks for the next epoch. The log decides who gets it. */
export class Election {
  /** The epoch whose leader this replica has given up on, and since when. */
  private doubt?: { epoch: number; since: number };
  private isStanding = false;

  constructor(
    private readonly context: Context,
    private readonly liveness: Liveness,
    private readonly appender: Appender,
  ) {}

  get deposes(): number | undefined {
    return this.doubt?.epoch;
  }

  review(): void {
    const { state, clock, id } = this.context;
    const epoch = state.group.epoch.number;
    if (this.isLeaderFit()) {
      this.doubt = undefined;
      return;
    }
    if (this.doubt?.epoch !== epoch) {
      this.doubt = { epoch, since: clock.elapsed() };
      this.liveness.beat();
    }
    const rank = votersOf(state.group)
      .filter((voter) => this.liveness.of(voter.id)?.mayLead)
      .findIndex((voter) => voter.id === id);
    const isMyTurn = rank !== -1 && clock.elapsed() - this.doubt.since >= rank * TURN_MS;
    if (isMyTurn && !this.isStanding && this.isSeconded(epoch)) this.context.spawn(this.stand(epoch));
  }

  private isLeaderFit(): boolean {
    const { group } = this.context.state;
    const { leader } = group.epoch;
    if (leader === undefined || !isVoter(group, leader) || this.liveness.absenceOf(leader)) return false;
    return this.liveness.lastOf(leader)?.mayLead !== false;
  }

  /** One broken link must not depose a leader that the others hear, or two replicas would take turns for ever. */
  private isSeconded(epoch: number): boolean {
    const { group } = this.context.state;
    const voters = votersOf(group);
    const agreeing = voters.filter(({ id }) => this.liveness.of(id)?.deposes === epoch);
    return agreeing.length >= Math.min(thresholdOf(group), Math.max(1, voters.length - 1));
  }

  private async stand(epoch: number): Promise<void> {
    this.isStanding = true;
    const wanted = () => this.context.state.group.epoch.number === epoch && !this.isLeaderFit();
    await this.appender.append({ kind: 'epoch', number: epoch + 1 }, { wanted });
    this.isStanding = false;
  }
}
