import { table } from '../../dist/cli/output.js';

/** A stall is a time in which no client at all got an answer. It counts towards the last fault before its end. */
export function reportOf({ workload, injected, doubts, violations, failure }) {
  const faults = {};
  for (const { name } of injected) (faults[name] ??= { times: 0, longestStallMs: 0 }).times++;
  workload.answeredAt.forEach((at, index) => {
    const fault = faults[injected.findLast((each) => each.at < at)?.name];
    if (fault) fault.longestStallMs = Math.max(fault.longestStallMs, Math.round(at - workload.answeredAt[index - 1]));
  });
  const distinct = (kind, field) =>
    new Set(workload.events.filter((event) => event.kind === kind).map((event) => event[field])).size;
  return {
    passed: violations.length === 0 && !failure,
    faults,
    requests: distinct('sent', 'request'),
    answered: workload.answeredAt.length,
    triesRepeated: workload.errors.length,
    calls: distinct('received', 'call'),
    callsInDoubt: doubts,
    longestStallMs: Math.max(0, ...Object.values(faults).map(({ longestStallMs }) => longestStallMs)),
    violations,
    failure: failure?.message,
  };
}

export function inWords(report) {
  const rows = Object.entries(report.faults).map(([name, { times, longestStallMs }]) => [name, times, longestStallMs]);
  const share = ((100 * report.callsInDoubt) / Math.max(report.calls, 1)).toFixed(3);
  return [
    '',
    table(['FAULT', 'TIMES', 'LONGEST STALL (MS)'], rows.sort()),
    '',
    `Requests: ${report.requests} sent, ${report.answered} answered, ${report.triesRepeated} tries repeated.`,
    `Partner calls: ${report.calls}, of which ${report.callsInDoubt} (${share} %) were in doubt.`,
    `Longest stall: ${report.longestStallMs} ms.`,
    ...report.violations.map(({ guarantee, message }) => `Broken guarantee (${guarantee}): ${message}`),
    ...(report.failure ? [`The run did not finish: ${report.failure}`] : []),
    report.passed ? 'No acknowledged request was lost, and no unsafe call was repeated.' : 'The run failed.',
  ].join('\n');
}
