import { bodiesOfOutput, isBlob } from '../../coordinator/bodies.js';
import { awaitsOutput } from '../../coordinator/fold/instances.js';
import type { Output, Reply } from '../../coordinator/messages.js';
import type { Instance } from '../../coordinator/model.js';
import { isVoter, thresholdOf, votersOf } from '../../coordinator/quorum.js';
import type { Appender } from '../log/appender.js';
import type { Blobs } from '../blobs/blobs.js';
import type { Context } from '../context.js';
import { mayLinger, mayReplyEarly } from '../requests/early-replies.js';
import type { Surrender, Vote } from '../membership/peer-messages.js';

/** Votes may come before the request that they answer has been folded here, but only so far before. */
const MAX_EARLY_INSTANCES = 10_000;

export interface TallyListener {
  /** A reply that may go to its caller now. */
  agreed(request: string, reply: Reply): void;
  /** The output has just been queued for the log, so entries that depend on it can share its record. */
  proposed(instance: Instance, output: Output): void;
}

interface Poll {
  votes: Map<string, Vote>;
  progress?: 'securing' | 'proposed';
}

interface Polls {
  byKey: Map<string, Poll>;
  surrenders: Map<string, Surrender>;
  isSettingAside: boolean;
}

/** Counts votes. Nothing that an engine produced leaves the group, or enters the log, except through here. */
export class Tally {
  private readonly polls = new Map<number, Polls>();

  constructor(
    private readonly context: Context,
    private readonly appender: Appender,
    private readonly blobs: Blobs,
    private readonly listener: TallyListener,
  ) {}

  count(voter: string, ballot: Vote | Surrender): void {
    const { instances, group } = this.context.state;
    const instance = instances.get(ballot.instance);
    const isEarly = ballot.instance >= group.nextInstance && ballot.instance < group.nextInstance + MAX_EARLY_INSTANCES;
    if (instance ? instance.ended : !isEarly) return;
    if (ballot.kind === 'vote' && instance?.outputs.has(ballot.output.key)) return;

    const polls = this.polls.get(ballot.instance) ?? {
      byKey: new Map<string, Poll>(),
      surrenders: new Map<string, Surrender>(),
      isSettingAside: false,
    };
    this.polls.set(ballot.instance, polls);
    if (ballot.kind === 'surrender') polls.surrenders.set(voter, ballot);
    else {
      const poll = polls.byKey.get(ballot.output.key) ?? { votes: new Map<string, Vote>() };
      polls.byKey.set(ballot.output.key, poll);
      poll.votes.set(voter, ballot);
      polls.surrenders.delete(voter);
    }
    if (instance) this.look(instance);
  }

  look(instance: Instance): void {
    const polls = this.polls.get(instance.number);
    if (!polls) return;
    if (instance.ended || instance.setAside) return void this.polls.delete(instance.number);
    // An output may wait for another, so a proposal can free one that was passed over.
    for (let hasProposed = true; hasProposed;) {
      hasProposed = false;
      for (const [key, poll] of polls.byKey) {
        if (instance.outputs.has(key)) polls.byKey.delete(key);
        else if (!poll.progress && awaitsOutput(instance, key))
          hasProposed = this.decide(instance, polls, poll) || hasProposed;
      }
    }
    if (polls.surrenders.size === 0) return;
    const surrenders = this.counting(instance, polls.surrenders);
    const { group } = this.context.state;
    const tooFewAreLeft = votersOf(group).length - surrenders.length < thresholdOf(group);
    if (surrenders[0] && tooFewAreLeft) this.setAside(instance, polls, surrenders[0][1].reason);
  }

  /** The leader, the voters or the whole state may have changed. */
  lookAtAll(): void {
    const { instances, group } = this.context.state;
    for (const number of [...this.polls.keys()]) {
      const instance = instances.get(number);
      if (instance) this.look(instance);
      else if (number < group.nextInstance) this.polls.delete(number);
    }
  }

  private counting<Ballot extends Vote | Surrender>(
    instance: Instance,
    ballots: Map<string, Ballot>,
  ): [string, Ballot][] {
    const { group } = this.context.state;
    return [...ballots].filter(([voter, ballot]) => ballot.resumes === instance.resumes && isVoter(group, voter));
  }

  /** Returns whether it queued an output for the log. */
  private decide(instance: Instance, polls: Polls, poll: Poll): boolean {
    const { group } = this.context.state;
    const threshold = thresholdOf(group);
    if (poll.votes.size + polls.surrenders.size < threshold) return false;
    const votes = this.counting(instance, poll.votes);
    const camps = votes.map(([, { output }]) => votes.filter(([, other]) => other.output.digest === output.digest));
    const [largest = []] = camps.sort((a, b) => b.length - a.length);
    const [first] = largest;
    if (!first || largest.length < threshold) {
      const heard = new Set([...votes, ...this.counting(instance, polls.surrenders)].map(([voter]) => voter));
      const undecided = votersOf(group).length - heard.size;
      if (largest.length + undecided < threshold) this.setAside(instance, polls, 'too few engines agree on its output');
      return false;
    }
    const { output } = first[1];
    if (mayReplyEarly(instance, output)) {
      for (const effect of output.effects)
        if (effect.kind === 'reply') this.listener.agreed(effect.request, effect.reply);
    }
    const isQueued = (key: string) => instance.outputs.has(key) || polls.byKey.get(key)?.progress === 'proposed';
    if (!this.context.isLeader || !output.after.every(isQueued)) return false;
    const copies = largest.map(([, vote]) => vote.output);
    const voters = largest.map(([voter]) => voter);
    const isLarge = bodiesOfOutput(output).some(isBlob);
    this.context.spawn(
      isLarge ? this.proposeLarge(instance, poll, copies, voters) : this.propose(instance, poll, output, voters),
    );
    return !isLarge;
  }

  /** Equal outputs may differ in their bytes, so each voter's copy is tried until a majority holds one. */
  private async proposeLarge(instance: Instance, poll: Poll, copies: Output[], voters: string[]): Promise<void> {
    poll.progress = 'securing';
    for (const output of copies) {
      const refs = bodiesOfOutput(output).filter(isBlob);
      const results = await Promise.allSettled(refs.map((ref) => this.blobs.secure(ref)));
      if (results.every(({ status }) => status === 'fulfilled')) return this.propose(instance, poll, output, voters);
    }
    poll.progress = undefined;
  }

  private async propose(instance: Instance, poll: Poll, output: Output, voters: string[]): Promise<void> {
    const { number } = instance;
    poll.progress = 'proposed';
    const wanted = () => this.context.state.instances.get(number)?.outputs.has(output.key) === false;
    const lazy = mayLinger(this.context.state, instance, output);
    const appended = this.appender.append({ kind: 'output', instance: number, output, voters }, { lazy, wanted });
    this.listener.proposed(instance, output);
    const fits = await appended.then(
      () => true,
      () => false,
    );
    const [current, polls] = [this.context.state.instances.get(number), this.polls.get(number)];
    poll.progress = undefined;
    if (!current || !polls) return;
    if (fits) this.look(current);
    else this.setAside(current, polls, 'one of its outputs is too large for the log, or malformed');
  }

  private setAside({ number, resumes }: Instance, polls: Polls, reason: string): void {
    if (!this.context.isLeader || polls.isSettingAside) return;
    polls.isSettingAside = true;
    const appended = this.appender.append({
      kind: 'setAside',
      instance: number,
      resumes,
      reason: reason.slice(0, 500),
    });
    this.context.spawn(appended.then(() => (polls.isSettingAside = false)));
  }
}
