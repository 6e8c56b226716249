import { Client } from './client.js';
import { closedLoop, latencyOf, openLoop, throughputOf, type Latency, type Sample } from './load.js';
import type { Group, Side } from './sides.js';
import { mapRoles, peakMegabytesOf, processorMs, type ByRole } from './usage.js';
import type { Workload } from './workloads.js';

/** The counts are for a workload of weight 1. */
export interface Effort {
  /** A side is warmed in rounds of so many, until its times stop falling. */
  warmUpRound: number;
  maxWarmUpRounds: number;
  turns: number;
  oneClient: number;
  peak: number;
  fixedRateMs: number;
}

/** A side is warm once so many rounds in a row have had no median below that share of its best. */
const STEADY_ROUNDS = 2;
const STILL_FALLING = 0.95;
/** Low enough for the slowest side. */
const FIXED_RATE_PER_SECOND = 40;
const PATIENCE_MS = 15_000;
/** A side that fails this often in a row is broken, and the rest of its workload counts as failed without being sent. */
const MAX_FAILURES_IN_A_ROW = 8;

export interface Contender {
  side: Side;
  group: Group;
}

export interface ResponseTimes {
  side: string;
  workload: string;
  warmedWith: number;
  oneClient: Latency;
  /** The median at one client in each turn, to show how steady the machine was. */
  turnP50sMs: number[];
  fixedRate: Latency & { perSecond: number };
  peak: Latency & { perSecond: number };
  /** Of all processes of a kind together, for one unit of work at one client. */
  processorMs: ByRole<number>;
  /** Of the largest process of a kind, at peak load. */
  megabytes: ByRole<number>;
  /** At one client: the mean of each duration that the first sidecar's metrics give. */
  meanMs: Record<string, number>;
}

/** The sides take short turns, one at a time, so that a machine whose speed drifts slows them all alike. */
export async function compare(contenders: Contender[], workload: Workload, effort: Effort): Promise<ResponseTimes[]> {
  const trials = contenders.map((contender) => new Trial(contender, workload, effort));
  try {
    for (const trial of trials) await trial.warmUp();
    for (const phase of ['atOneClient', 'atFixedRate', 'atPeak'] as const) {
      for (let turn = 0; turn < effort.turns; turn += 1) for (const trial of trials) await trial[phase]();
    }
    return trials.map((trial) => trial.result());
  } finally {
    await Promise.all(trials.map((trial) => trial.close()));
  }
}

/** One side's samples of one workload, turn by turn. */
class Trial {
  readonly #contender: Contender;
  readonly #workload: Workload;
  readonly #effort: Effort;
  readonly #client: Client;
  readonly #pids: ByRole<number[]>;
  readonly #turns: Record<'oneClient' | 'fixedRate' | 'peak', Sample[][]> = {
    oneClient: [],
    fixedRate: [],
    peak: [],
  };
  readonly #timings: Timings = new Map();
  #warmedWith = 0;
  #failuresInARow = 0;
  #spentMs: ByRole<number>;
  #megabytes: ByRole<number>;

  constructor(contender: Contender, workload: Workload, effort: Effort) {
    this.#contender = contender;
    this.#workload = workload;
    this.#effort = effort;
    this.#client = new Client(contender.group.gateway, contender.side.patienceMs ?? PATIENCE_MS);
    this.#pids = contender.group.pids;
    this.#spentMs = this.#megabytes = mapRoles(this.#pids, () => 0);
  }

  async warmUp(): Promise<void> {
    await closedLoop(this.#task, 1, 1);
    const { warmUpRound, maxWarmUpRounds } = this.#effort;
    const clients = Math.min(4, this.#workload.clients);
    let bestMs = Infinity;
    for (let rounds = 0, steady = 0; rounds < maxWarmUpRounds && steady < STEADY_ROUNDS; rounds += 1) {
      const { p50Ms, count } = latencyOf(await closedLoop(this.#task, clients, this.#scaled(warmUpRound)));
      steady = p50Ms < bestMs * STILL_FALLING ? 0 : steady + 1;
      bestMs = Math.min(bestMs, p50Ms);
      this.#warmedWith += count;
    }
  }

  async atOneClient(): Promise<void> {
    await this.#addTimings(-1);
    const before = mapRoles(this.#pids, processorMs);
    this.#turns.oneClient.push(await closedLoop(this.#task, 1, this.#scaled(this.#effort.oneClient)));
    this.#spentMs = mapRoles(this.#pids, (pids, role) => this.#spentMs[role] + processorMs(pids) - before[role]);
    await this.#addTimings(1);
  }

  async atFixedRate(): Promise<void> {
    this.#turns.fixedRate.push(await openLoop(this.#task, this.#perSecond, this.#effort.fixedRateMs));
  }

  async atPeak(): Promise<void> {
    const { clients } = this.#workload;
    const load = closedLoop(this.#task, clients, Math.max(clients, this.#scaled(this.#effort.peak)));
    const [samples, megabytes] = await peakMegabytesOf(() => this.#pids, load);
    this.#turns.peak.push(samples);
    this.#megabytes = mapRoles(megabytes, (now, role) => Math.max(now, this.#megabytes[role]));
  }

  result(): ResponseTimes {
    const { oneClient, fixedRate, peak } = this.#turns;
    const means = Array.from(this.#timings, ([name, { sum, count }]) => [name, (sum * 1000) / count] as const);
    return {
      side: this.#contender.side.name,
      workload: this.#workload.name,
      warmedWith: this.#warmedWith,
      oneClient: latencyOf(oneClient.flat()),
      turnP50sMs: oneClient.map((samples) => latencyOf(samples).p50Ms),
      fixedRate: { ...latencyOf(fixedRate.flat()), perSecond: this.#perSecond },
      peak: { ...latencyOf(peak.flat()), perSecond: throughputOf(...peak) },
      processorMs: mapRoles(this.#spentMs, (ms) => ms / oneClient.flat().length),
      megabytes: this.#megabytes,
      meanMs: Object.fromEntries(means.filter(([, mean]) => Number.isFinite(mean))),
    };
  }

  close(): Promise<void> {
    return this.#client.close();
  }

  readonly #task = async (id: string): Promise<void> => {
    if (this.#failuresInARow >= MAX_FAILURES_IN_A_ROW) throw new Error('The side has been given up.');
    try {
      await this.#workload.perform(this.#client, id);
      this.#failuresInARow = 0;
    } catch (error) {
      this.#failuresInARow += 1;
      throw error;
    }
  };

  get #perSecond(): number {
    return FIXED_RATE_PER_SECOND / this.#workload.weight;
  }

  #scaled(count: number): number {
    return Math.ceil(count / this.#workload.weight);
  }

  /** The metrics only grow, so a turn's share is what they read after it less what they read before. */
  async #addTimings(sign: 1 | -1): Promise<void> {
    const metrics = (await (await this.#contender.group.admin('/metrics'))?.text()) ?? '';
    for (const [, name = '', part, value] of metrics.matchAll(/^lockstep_(\w+)_seconds_(sum|count)\S* (\S+)$/gm)) {
      const timing = this.#timings.get(name) ?? { sum: 0, count: 0 };
      timing[part === 'sum' ? 'sum' : 'count'] += sign * Number(value);
      this.#timings.set(name, timing);
    }
  }
}

type Timings = Map<string, { sum: number; count: number }>;
