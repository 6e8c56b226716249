import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { BackupPoint } from './backup.js';
import { barChart, timelineChart } from './charts.js';
import type { HistoryPoint, OpenPoint } from './endurance.js';
import type { Recovery } from './incidents.js';
import type { LongConversation } from './long-conversation.js';
import type { Ordering } from './ordering.js';
import type { Outage } from './outage.js';
import type { Overload } from './overload.js';
import type { Backlog, FanOutPoint } from './partner-load.js';
import type { ResponseTimes } from './response-times.js';
import type { RestingPoint } from './resting.js';
import { IN_CLEAR, LOGGING, WITH_KEY } from './sides.js';
import { ROLES, type ByRole } from './usage.js';

export interface Results {
  machine: string;
  quick: boolean;
  /** Figures are comparable within one heat. */
  heats: ResponseTimes[][];
  crashes: Recovery[];
  partitions: Recovery[];
  history: HistoryPoint[];
  openInstances: OpenPoint[];
  resting: RestingPoint[];
  conversations: LongConversation[];
  backlogs: Backlog[];
  fanOuts: FanOutPoint[];
  backups: BackupPoint[];
  ordering: Ordering[];
  overloads: Overload[];
  outages: Outage[];
  /** What could not be measured, and why. */
  skipped: string[];
}

type Cell = string | number;

function show(cell: Cell): string {
  if (typeof cell === 'string') return cell;
  if (!Number.isFinite(cell)) return '-';
  const decimals = Number.isInteger(cell) || cell >= 100 ? 0 : cell >= 10 ? 1 : 2;
  return cell.toLocaleString('en', { minimumFractionDigits: decimals, maximumFractionDigits: decimals });
}

function table<Row>(title: string, rows: Row[], columns: Record<string, (row: Row) => Cell>): string[] {
  if (rows.length === 0) return [];
  const cells = [Object.keys(columns), ...rows.map((row) => Object.values(columns).map((column) => show(column(row))))];
  const widths = Object.keys(columns).map((_, index) => Math.max(...cells.map((line) => line[index]?.length ?? 0)));
  const [head = [], ...body] = cells;
  const lines = [head, widths.map((width) => '-'.repeat(width)), ...body].map(
    (line) => `| ${line.map((cell, index) => cell.padEnd(widths[index] ?? 0)).join(' | ')} |`,
  );
  return [`## ${title}\n\n${lines.join('\n')}`];
}

function byWorkload(times: ResponseTimes[]): [string, ResponseTimes[]][] {
  return [...new Set(times.map(({ workload }) => workload))].map((name) => [
    name,
    times.filter(({ workload }) => workload === name),
  ]);
}

function recoveryTable(title: string, rows: Recovery[]): string[] {
  return table(title, rows, {
    Side: (row) => row.side,
    Incident: (row) => row.incident,
    'Longest stall, ms': (row) => row.stallMs,
    'Slowest reply, ms': (row) => row.slowestMs,
    Requests: (row) => row.requests,
    Failed: (row) => row.failed,
    'Repeated calls': (row) => row.repeatedCalls,
  });
}

function encryptionTable(times: ResponseTimes[]): string[] {
  const pairs = times.flatMap((keyed) => {
    const clear = times.find(({ side, workload }) => side === IN_CLEAR.name && workload === keyed.workload);
    return clear && keyed.side === WITH_KEY.name ? { clear, keyed } : [];
  });
  const percentMore = (clear: number, keyed: number) => 100 * (keyed / clear - 1);
  return table('What a group key costs', pairs, {
    Workload: ({ clear }) => clear.workload,
    'Median, % more (target: under 5)': ({ clear, keyed }) => percentMore(clear.oneClient.p50Ms, keyed.oneClient.p50Ms),
    "Sidecars' processor time, % more": ({ clear, keyed }) =>
      percentMore(clear.processorMs.sidecar, keyed.processorMs.sidecar),
  });
}

function heatTables(times: ResponseTimes[], index: number): string[] {
  const logging = ({ workload }: ResponseTimes) =>
    times.find((row) => row.workload === workload && row.side === LOGGING.name);
  const named = { Workload: (row: ResponseTimes) => row.workload, Side: (row: ResponseTimes) => row.side };
  const roles = (values: ByRole<number>) => ROLES.map((role) => show(values[role])).join(' / ');
  const rangeOf = (values: number[]) => [Math.min(...values), Math.max(...values)].map(show).join(', ');
  return [
    ...table(`Heat ${index + 1}: response time and throughput`, times, {
      ...named,
      'Warmed with': (row) => row.warmedWith,
      'One client p50, ms': (row) => row.oneClient.p50Ms,
      'p99, ms': (row) => row.oneClient.p99Ms,
      'Times lower': (row) => (logging(row)?.oneClient.p50Ms ?? NaN) / row.oneClient.p50Ms,
      'In the worst and best turn': (row) =>
        rangeOf(row.turnP50sMs.map((ms, turn) => (logging(row)?.turnP50sMs[turn] ?? NaN) / ms)),
      'Fixed rate, 1/s': (row) => row.fixedRate.perSecond,
      'Its p50, ms': (row) => row.fixedRate.p50Ms,
      'Its p99, ms': (row) => row.fixedRate.p99Ms,
      'Peak, 1/s': (row) => row.peak.perSecond,
      'Times higher': (row) => row.peak.perSecond / (logging(row)?.peak.perSecond ?? NaN),
      Failed: (row) => row.oneClient.failed + row.fixedRate.failed + row.peak.failed,
    }),
    ...table(`Heat ${index + 1}: where the time and memory go (engine / sidecar / ZooKeeper or PostgreSQL)`, times, {
      ...named,
      'Processor ms, all of a kind': (row) => roles(row.processorMs),
      'MB at peak, largest of a kind': (row) => roles(row.megabytes),
      'Mean waits, ms': (row) =>
        Object.entries(row.meanMs)
          .map(([name, mean]) => `${name} ${show(mean)}`)
          .join(', '),
    }),
  ];
}

function backupTables({
  openInstances,
  fileMegabytes,
  restingMegabytes,
  backup,
  restore,
  before,
  during,
}: BackupPoint): string[] {
  const title = `${show(openInstances)} open instances: a file of ${show(fileMegabytes)} MB, from sidecars of up to ${show(restingMegabytes)} MB`;
  return [
    ...table(title, Object.entries({ backup, 'up --restore': restore }), {
      Command: ([name]) => name,
      'Time, s': ([, cost]) => cost.durationMs / 1000,
      'Its peak, MB': ([, cost]) => cost.commandMegabytes,
      "Largest sidecar's peak, MB": ([, cost]) => cost.sidecarMegabytes,
    }),
    ...table('One client, at the replica that sends the backup', Object.entries({ Before: before, During: during }), {
      When: ([name]) => name,
      'p50, ms': ([, latency]) => latency.p50Ms,
      'p99, ms': ([, latency]) => latency.p99Ms,
      Requests: ([, latency]) => latency.count,
      Failed: ([, latency]) => latency.failed,
    }),
  ];
}

function conversationTables({ steps, messageBytes, first, last, ...crash }: LongConversation): string[] {
  const rows = [
    ['A step, mean ms', first.meanStepMs, last.meanStepMs, 'at most 1.5'],
    ['Written by a sidecar for a step, KB', first.bytesPerStep / 1000, last.bytesPerStep / 1000, 'at most 1.5'],
    ['An unrelated request, p50 ms', first.unrelatedP50Ms, last.unrelatedP50Ms, 'about 1'],
  ] as const;
  return [
    ...table(`A conversation of ${show(steps)} messages of ${show(messageBytes)} bytes`, [...rows], {
      Figure: (row) => row[0],
      'At its beginning': (row) => row[1],
      'At its end': (row) => row[2],
      Times: (row) => row[2] / row[1],
      Target: (row) => row[3],
    }),
    ...table('That conversation, after every engine is killed', [crash], {
      'Engines ready after, s': (row) => row.enginesReadyMs / 1000,
      'Answered after a further, s': (row) => row.answeredAfterMs / 1000,
      Target: () => 'at most 1',
    }),
  ];
}

function backlogTables({ points, events, drainMs }: Backlog): string[] {
  const counts = Object.entries(events).map(([type, count]) => `${count} ${type}`);
  return [
    ...table('Calls that wait for one partner', points, {
      'That partner': (row) => row.partner,
      Waiting: (row) => row.waitingCalls,
      'A call to another, ms': (row) => row.otherCallMs,
      'Times as slow (target 1.5)': (row) => row.otherCallMs / (points[0]?.otherCallMs ?? NaN),
      'Leader at rest, % of a core (target 5)': (row) => row.leaderPercent,
    }),
    `Once it was back, the backlog took ${show(drainMs / 1000)} s. Events: ${counts.join(', ')}.`,
  ];
}

function fanOutTable(points: FanOutPoint[]): string[] {
  const narrowest = ({ process }: FanOutPoint) => points.find((point) => point.process === process);
  return table('Parallel calls of one instance', points, {
    Process: (row) => row.process,
    Calls: (row) => row.width,
    'First call after, s': (row) => row.firstCallMs / 1000,
    'In all, s': (row) => row.totalMs / 1000,
    'Times as long (target 12)': (row) => row.totalMs / (narrowest(row)?.totalMs ?? NaN),
  });
}

export function tablesOf(results: Results): string {
  return [
    `# Benchmark${results.quick ? ' (quick)' : ''}\n\n${results.machine}`,
    ...results.heats.flatMap(heatTables),
    ...results.heats.flatMap(encryptionTable),
    ...recoveryTable('Crashes', results.crashes),
    ...recoveryTable('Partitions of 30 seconds', results.partitions),
    ...table('Ten times the capacity', results.overloads, {
      Service: (row) => row.service,
      'Peak, 1/s': (row) => row.peakPerSecond,
      'Kept, % (at least 80)': (row) => (100 * row.servedPerSecond) / row.peakPerSecond,
      'Refusals p50, ms': (row) => row.refusalP50Ms,
      'Refusals p99, ms (under 100)': (row) => row.refusalP99Ms,
      'Successes p99, ms (under 2,000)': (row) => row.successP99Ms,
      Failed: (row) => row.failed,
      'Takeovers and other alarms (none)': (row) => row.alarms.join(', ') || 'none',
      'One client before, ms': (row) => row.beforeP50Ms,
      '5 s after, ms': (row) => row.afterP50Ms,
    }),
    ...table('A total outage, with conversations open', results.outages, {
      'Busy processes': (row) => row.busyProcesses,
      hangTimeoutMs: (row) => row.hangTimeoutMs,
      'Finished (all)': (row) => `${row.finished} of ${row.conversations}`,
      'Set aside (none)': (row) => row.setAside,
      'Alarms once it was back': (row) => row.alarms.join(', ') || 'none',
      'From the restart, s': (row) => row.durationMs / 1000,
    }),
    ...table('History, with one instance open throughout', results.history, {
      'Finished requests': (row) => row.finishedRequests,
      'p50, ms': (row) => row.p50Ms,
      'Sidecar, MB': (row) => row.sidecarMegabytes,
      'ZooKeeper nodes': (row) => row.zookeeperNodes,
    }),
    ...table('Open instances', results.openInstances, {
      Open: (row) => row.openInstances,
      'Sidecar, MB': (row) => row.sidecarMegabytes,
      'Live again after, s': (row) => row.rebuildMs / 1000,
      'Replayed by then': (row) => row.replayedAtOnce,
      'All continued after a further, s': (row) => row.continueAllMs / 1000,
    }),
    ...table('Instances of 10 KB at rest, with the targets for 100,000', results.resting, {
      Open: (row) => row.openInstances,
      'Store, MB': (row) => row.storeMegabytes,
      'Sidecar, MB (under 300)': (row) => row.sidecarMegabytes,
      'Live after a restart, s (within 15)': (row) => row.restartMs / 1000,
      'Idle, % of a core (under 2)': (row) => row.idlePercent,
      'A filtered page, ms (under 200)': (row) => row.filteredPageMs,
      'Going on with one, p50 ms': (row) => row.stepP50Ms,
      'Times that with 1,000 (at most 2)': (row) => row.stepP50Ms / (results.resting[0]?.stepP50Ms ?? NaN),
    }),
    ...results.conversations.flatMap(conversationTables),
    ...results.backlogs.flatMap(backlogTables),
    ...fanOutTable(results.fanOuts),
    ...results.backups.flatMap(backupTables),
    ...table('Ordering alone, 2 KB', results.ordering, {
      System: (row) => row.system,
      Durable: (row) => (row.durable ? 'yes' : 'no'),
      'p50, ms': (row) => row.p50Ms,
      'p99, ms': (row) => row.p99Ms,
      '64 in flight, 1/s': (row) => row.perSecond,
    }),
    ...results.skipped.map((reason) => `Not measured: ${reason}`),
  ].join('\n\n');
}

export function writeResults(results: Results, folder: string): void {
  mkdirSync(folder, { recursive: true });
  const write = (name: string, text: string) => writeFileSync(join(folder, name), text);
  write('results.json', JSON.stringify(results));
  write('results.md', `${tablesOf(results)}\n`);

  const bars = (name: string, title: string, valueOf: (row: ResponseTimes) => number) => {
    for (const [index, heat] of results.heats.entries()) {
      const groups = byWorkload(heat).map(([workload, rows]) => ({
        name: workload,
        bars: rows.map((row) => ({ name: row.side, value: valueOf(row) || 0, text: show(valueOf(row)) })),
      }));
      if (groups.length > 0) write(`${name}-${index + 1}.svg`, barChart(title, groups));
    }
  };
  bars('response-time', 'Median response time at one client, in ms (shorter is better)', (row) => row.oneClient.p50Ms);
  bars('throughput', 'Peak throughput, a second (longer is better)', (row) => row.peak.perSecond);

  const timelines = (name: string, title: string, rows: Recovery[]) => {
    const panels = rows.map(({ side, incident, struckAtMs, samples }) => ({
      name: `${side}: ${incident}`,
      markMs: struckAtMs,
      samples,
    }));
    if (panels.length > 0) write(name, timelineChart(`${title}. Failed requests are red.`, panels));
  };
  timelines('crashes.svg', 'Response time through a crash', results.crashes);
  timelines('partitions.svg', 'Response time through a partition of 30 s', results.partitions);
}
