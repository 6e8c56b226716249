import { invariant } from '../../common/errors.js';
import { bodiesOfOutput, isBlob } from '../../coordinator/bodies.js';
import { awaitsOutput, isDecided, isOfPastStep } from '../../coordinator/fold/instances.js';
import type { Output } from '../../coordinator/messages.js';
import type { Instance } from '../../coordinator/model.js';
import { isVoter, thresholdOf, votersOf } from '../../coordinator/quorum.js';
import type { Blobs } from '../blobs/blobs.js';
import type { Calls } from '../calls/calls.js';
import type { Appender } from '../log/appender.js';
import type { Surrender, Vote } from '../peers/messages.js';
import type { PendingRequests } from '../requests/pending-requests.js';
import type { Scheduler } from '../scheduler.js';
import type { View } from '../view.js';
import { mayLinger, mayReplyEarly } from './early-replies.js';

/** Votes may come before the request that they answer has been folded here, but only so far before. */
const MAX_EARLY_INSTANCES = 10_000;

/** The votes on one output, by voter. */
interface Poll {
  votes: Map<string, Vote>;
  /** Absent until the leader acts on an agreement. First its blobs are replicated, if it has any. */
  progress?: 'replicating' | 'appending';
}

/** All that is being decided about one instance. */
interface Polls {
  byKey: Map<string, Poll>;
  surrenders: Map<string, Surrender>;
  isSettingAside: boolean;
}

interface Deps {
  scheduler: Scheduler;
  view: View;
  appender: Appender;
  blobs: Blobs;
  requests: PendingRequests;
  calls: Calls;
}

/** Counts votes. Nothing that an engine produced leaves the group, or enters the log, except through here. */
export class Tally {
  readonly #deps: Deps;
  readonly #polls = new Map<number, Polls>();

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  count(voter: string, ballot: Vote | Surrender): void {
    const { instances, group } = this.#deps.view.state;
    const instance = instances.get(ballot.instance);
    const isEarly = ballot.instance >= group.nextInstance && ballot.instance < group.nextInstance + MAX_EARLY_INSTANCES;
    if (instance ? instance.ended : !isEarly) return;
    if (ballot.kind === 'vote' && instance && isDecided(instance, ballot.output)) return;

    const polls = this.#polls.get(ballot.instance) ?? {
      byKey: new Map<string, Poll>(),
      surrenders: new Map<string, Surrender>(),
      isSettingAside: false,
    };
    this.#polls.set(ballot.instance, polls);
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
    const polls = this.#polls.get(instance.number);
    if (!polls) return;
    if (instance.ended || instance.setAside) return void this.#polls.delete(instance.number);
    const needed = thresholdOf(this.#deps.view.state.group) - polls.surrenders.size;
    // An output may have to follow another, so queueing one can free one that this loop has passed.
    for (let hasQueued = true; hasQueued;) {
      hasQueued = false;
      for (const [key, poll] of polls.byKey) {
        // A straight fan-out has thousands of polls open, and asking for an output may read the store.
        if (!instance.stepped && (poll.progress || poll.votes.size < needed)) continue;
        if (instance.outputs.has(key) || isPast(instance, poll)) polls.byKey.delete(key);
        else if (!poll.progress && awaitsOutput(instance, key))
          hasQueued = this.#decide(instance, polls, poll) || hasQueued;
      }
    }
    if (polls.surrenders.size === 0) return;
    const surrenders = this.#counting(instance, polls.surrenders);
    const { group } = this.#deps.view.state;
    const tooFewAreLeft = votersOf(group).length - surrenders.length < thresholdOf(group);
    if (surrenders[0] && tooFewAreLeft) this.#setAside(instance, polls, surrenders[0][1].reason);
  }

  /** The leader or the voters may have changed. */
  lookAtAll(): void {
    const { instances, group } = this.#deps.view.state;
    for (const number of [...this.#polls.keys()]) {
      const instance = instances.get(number);
      if (instance) this.look(instance);
      else if (number < group.nextInstance) this.#polls.delete(number);
    }
  }

  /** The ballots that count: those of present voters, cast since the instance was last resumed. */
  #counting<Ballot extends Vote | Surrender>(instance: Instance, ballots: Map<string, Ballot>): [string, Ballot][] {
    const { group } = this.#deps.view.state;
    return [...ballots].filter(([voter, ballot]) => ballot.resumes === instance.resumes && isVoter(group, voter));
  }

  /** Returns whether it queued an output for the log. */
  #decide(instance: Instance, polls: Polls, poll: Poll): boolean {
    const { view, requests, scheduler } = this.#deps;
    const { group } = view.state;
    const threshold = thresholdOf(group);
    if (poll.votes.size + polls.surrenders.size < threshold) return false;
    const votes = this.#counting(instance, poll.votes);
    const alike = votes.map(([, { output }]) => votes.filter(([, other]) => isAlike(other.output, output)));
    const [largest = []] = alike.sort((a, b) => b.length - a.length);
    const [first] = largest;
    if (!first || largest.length < threshold) {
      const heard = new Set([...votes, ...this.#counting(instance, polls.surrenders)].map(([voter]) => voter));
      const undecided = votersOf(group).length - heard.size;
      if (largest.length + undecided < threshold)
        this.#setAside(instance, polls, 'too few engines agree on its output');
      return false;
    }
    const { output } = first[1];
    if (mayReplyEarly(instance, output)) {
      for (const effect of output.effects) if (effect.kind === 'reply') requests.release(effect.request, effect.reply);
    }
    const isQueued = (key: string) => instance.outputs.has(key) || polls.byKey.get(key)?.progress === 'appending';
    if (!view.isLeader || !output.after.every(isQueued)) return false;
    const copies = largest.map(([, vote]) => vote.output);
    const voters = largest.map(([voter]) => voter);
    invariant(voters.length >= thresholdOf(group), 'an output is logged only when enough voters have produced it');
    const isLarge = bodiesOfOutput(output).some(isBlob);
    scheduler.spawn(
      isLarge ? this.#appendLarge(instance, poll, copies, voters) : this.#append(instance, poll, output, voters),
    );
    return !isLarge;
  }

  /** Equal outputs may differ in their bytes, so each voter's copy is tried until a majority stores one. */
  async #appendLarge(instance: Instance, poll: Poll, copies: Output[], voters: string[]): Promise<void> {
    poll.progress = 'replicating';
    for (const output of copies) {
      const refs = bodiesOfOutput(output).filter(isBlob);
      const results = await Promise.allSettled(refs.map((ref) => this.#deps.blobs.replicate(ref)));
      if (this.#deps.scheduler.isHalted) return;
      if (results.every(({ status }) => status === 'fulfilled')) return this.#append(instance, poll, output, voters);
    }
    poll.progress = undefined;
  }

  async #append(instance: Instance, poll: Poll, output: Output, voters: string[]): Promise<void> {
    const { view, appender, calls, scheduler } = this.#deps;
    const { number } = instance;
    poll.progress = 'appending';
    const wanted = () => {
      const open = view.state.instances.get(number);
      return open !== undefined && !isDecided(open, output);
    };
    const lazy = mayLinger(view.state, instance, output);
    const appended = appender.append({ kind: 'output', instance: number, output, voters }, { lazy, wanted });
    calls.anticipate(instance, output);
    const fits = await appended.then(
      () => true,
      () => false,
    );
    const [current, polls] = [view.state.instances.get(number), this.#polls.get(number)];
    poll.progress = undefined;
    if (!current || !polls || scheduler.isHalted) return;
    if (fits) this.look(current);
    else this.#setAside(current, polls, 'one of its outputs is too large for the log, or malformed');
  }

  #setAside({ number, resumes }: Instance, polls: Polls, reason: string): void {
    const { view, appender, scheduler } = this.#deps;
    if (!view.isLeader || polls.isSettingAside) return;
    polls.isSettingAside = true;
    const appended = appender.append({
      kind: 'setAside',
      instance: number,
      resumes,
      reason: reason.slice(0, 500),
    });
    scheduler.spawn(appended.then(() => (polls.isSettingAside = false)));
  }
}

function isAlike(one: Output, other: Output): boolean {
  return one.digest === other.digest && one.step === other.step;
}

function isPast(instance: Instance, { votes }: Poll): boolean {
  for (const { output } of votes.values()) if (!isOfPastStep(instance, output)) return false;
  return true;
}
