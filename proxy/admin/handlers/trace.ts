import { maskAddresses } from '../../../common/masking.js';
import { describeFault } from '../../../coordinator/fold/endings.js';
import { traceAt } from '../../../coordinator/fold/traces.js';
import type { AgreedOutput, Call, OpenRequest, Receipt, Trace, TracedInput } from '../../../coordinator/model.js';
import { asTyped, storedIdOf } from '../../../coordinator/request-ids.js';
import { instancesCorrelatedBy, instanceThatTook } from '../../../coordinator/search/search.js';
import type { StateView } from '../../../coordinator/state.js';
import { numberKey } from '../../../coordinator/tables.js';
import { covers } from '../roles.js';
import type { Step, TraceView } from '../views.js';
import { notFound, type Handlers } from './context.js';
import { MAX_ROWS_SEARCHED } from './events.js';
import { describeKeys, inActivity, instanceView } from './instances.js';
import { messageView, unmatchedWith } from './messages.js';

const MAX_LOST_VOTES = 50;
const MAX_SHARERS = 100;
const WITHHELD = '(withheld: it holds payload, which needs the role operator)';

/** One log record can hold a whole chain of causes. Within a millisecond, this is their usual order. */
const CAUSAL_ORDER: Step['kind'][] = [
  'request',
  'timer',
  'cancel',
  'vote',
  'call',
  'attempt',
  'event',
  'outcome',
  'answer',
  'end',
];

export const showTrace: Handlers['trace'] = async (context, { id }) => {
  const view = traceById(context.replica.state, id);
  const instance = view.lostVotes[0]?.instance;
  if (instance === undefined) return view;
  if (!covers(context.holder?.role, 'operator'))
    return { ...view, lostVotes: view.lostVotes.map((vote) => ({ ...vote, agreed: WITHHELD, own: WITHHELD })) };
  await context.recordLook(`What differed between the outputs of instance ${instance}`, instance);
  return view;
};

export function traceById(state: StateView, typedId: string): TraceView {
  const id = storedIdOf(state, typedId);
  const request = state.requests.get(id) ?? state.tables.receipts.get(id);
  const number = request ? request.instance : instanceNamed(state, typedId);
  const trace = number === undefined ? undefined : traceAt(state, number);
  const sharers = sharersOf(state, typedId, number);
  if (!request && !trace && !sharers.unmatched) {
    throw notFound(`Nothing is known of "${typedId}". Finished instances are kept for the setting retentionMs.`);
  }
  const requestView = request && { ...pick(request), state: stateOfRequest(request) };
  if (!trace) return { request: requestView, ...sharers, timeline: [], lostVotes: [] };
  const lost = state.tables.lostVotes.scan({ prefix: `${numberKey(trace.number)}/`, limit: MAX_LOST_VOTES });
  return {
    request: requestView,
    instance: instanceView(state, trace.number),
    ...sharers,
    traceparent: trace.traceparent,
    timeline: timelineOf(state, trace),
    lostVotes: lost.map((row) => row.value),
  };
}

/** The instances besides the one that is shown, and the unmatched requests, that have a value in a correlation set. */
function sharersOf(state: StateView, value: string, shown?: number): Pick<TraceView, 'others' | 'next' | 'unmatched'> {
  const numbers = instancesCorrelatedBy(state, value, MAX_SHARERS + 2).filter((number) => number !== shown);
  const others = numbers.slice(0, MAX_SHARERS).flatMap((number) => instanceView(state, number) ?? []);
  const unmatched = unmatchedWith(state, { correlation: value }).slice(0, MAX_SHARERS);
  return {
    ...(others.length > 0 && { others }),
    ...(numbers.length > MAX_SHARERS && { next: numbers[MAX_SHARERS - 1] }),
    ...(unmatched.length > 0 && { unmatched: unmatched.map((open) => messageView(state, open)) }),
  };
}

function pick({ id, service, operation, at }: OpenRequest | Receipt) {
  return { id: asTyped(id), service, operation, at };
}

/** Clients' names come first, since an order number looks like an instance number. `#7` is always the instance. */
function instanceNamed(state: StateView, id: string): number | undefined {
  if (/^#\d+$/.test(id)) return Number(id.slice(1));
  const named = instanceThatTook(state, id) ?? instancesCorrelatedBy(state, id, 1)[0];
  return named ?? (/^\d+$/.test(id) ? Number(id) : undefined);
}

function stateOfRequest(request: OpenRequest | Receipt): string {
  if (!('answer' in request)) return request.queued ? 'waiting for an instance to take it' : 'waiting for its reply';
  if (request.answer.kind !== 'refused') return 'answered';
  return request.answer.refusal === 'noInstance' ? 'dropped, since no instance took it' : 'left without a reply';
}

function step(kind: Step['kind'], at: number, text: string, more: Partial<Step> = {}): Step {
  return { kind, at, text: asTyped(text), trouble: false, ...more };
}

function timelineOf(state: StateView, trace: Trace): Step[] {
  const steps = [
    ...trace.inputs.flatMap((input) => stepsOfInput(state, input)),
    ...trace.outputs.map(stepOfVote),
    ...trace.calls.flatMap(stepsOfCall),
    ...stepsOfEvents(state, trace),
    ...stepsOfOmission(trace),
    ...stepsOfEnding(trace),
  ];
  return steps.sort((a, b) => a.at - b.at || CAUSAL_ORDER.indexOf(a.kind) - CAUSAL_ORDER.indexOf(b.kind));
}

function stepsOfEnding({ ended }: Trace): Step[] {
  if (!ended) return [];
  const cause = ended.fault ? `, with ${describeFault(ended.fault)}` : '';
  return [step('end', ended.at, `The instance ended: ${ended.how}${cause}`, { trouble: ended.how !== 'completed' })];
}

function stepsOfInput(state: StateView, { kind, at, name, operation, keys, activity }: TracedInput): Step[] {
  switch (kind) {
    case 'request': {
      const receipt = state.tables.receipts.get(name);
      const origin = (receipt ?? state.requests.get(name))?.origin;
      const text = `${operation} ${name}${describeKeys(keys)}${inActivity(activity)}${origin ? `, through ${origin}` : ''}`;
      if (!receipt || receipt.answeredAt === at) return [step(kind, at, text)];
      return [
        step(kind, at, text, { durationMs: receipt.answeredAt - at }),
        step('answer', receipt.answeredAt, `${name} was ${stateOfRequest(receipt)}`),
      ];
    }
    case 'timer':
      return [step(kind, at, `The timer ${activity ?? name} fired`)];
    case 'cancel':
      return [step(kind, at, 'The instance was cancelled', { trouble: true })];
    case 'outcome':
      return []; // The call's own steps show it.
  }
}

function stepsOfOmission({ omitted, outputs, startedAt }: Trace): Step[] {
  const text = `${omitted} inputs, outputs and calls that came next are not shown`;
  return omitted ? [step('event', outputs[0]?.at ?? startedAt, text)] : [];
}

function stepOfVote({ at, voters, effects }: AgreedOutput): Step {
  return step('vote', at, `${voters.join(', ')} agreed: ${effects.join('; ')}`);
}

function stepsOfCall(call: Call): Step[] {
  const done = call.state === 'done';
  const name = `${call.partner}/${call.operation}`;
  const attempts = call.attempts.map(({ number, by, address, startedAt, endedAt, result, reason }) =>
    step(
      'attempt',
      startedAt,
      `Attempt ${number} by ${by} to ${maskAddresses(address)}: ${result ?? 'under way'}${reason ? ` (${reason})` : ''}`,
      {
        durationMs: endedAt === undefined ? undefined : endedAt - startedAt,
        trouble: result !== undefined && result !== 'answered',
      },
    ),
  );
  const unusual = done && call.ending !== 'answered';
  return [
    step('call', call.madeAt, `${name} (${call.call})${inActivity(call.activity)}: ${call.state}`, {
      durationMs: done ? call.changedAt - call.madeAt : undefined,
      trouble: call.state === 'doubt' || call.state === 'held',
    }),
    ...attempts,
    ...(unusual ? [step('outcome', call.changedAt, `${name}: ${call.ending}`, { trouble: true })] : []),
  ];
}

function stepsOfEvents(state: StateView, trace: Trace): Step[] {
  return state.tables.events
    .scan({ reverse: true, limit: MAX_ROWS_SEARCHED })
    .map((row) => row.value)
    .filter(({ instance, type }) => instance === trace.number && type !== 'instanceFaulted')
    .reverse()
    .map(({ at, message, actor, severity }) =>
      step('event', at, actor ? `${message} By ${actor}.` : message, { trouble: severity !== 'info' }),
    );
}
