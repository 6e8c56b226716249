/**
 * Checks what clients and partners saw against the guarantees. It knows nothing of Lockstep's inside, so simulated
 * and real runs share it. A history is an array of plain events in the order they happened:
 *
 *   { kind: 'sent', request, reply?, calls? }
 *       A client sent the request with this id; a repeat is another `sent`. `reply` is what one plain engine would
 *       answer, and `calls` what it would ask of partners, as `{ [call]: value }`. Give them where they are known.
 *   { kind: 'replied', request, value }       The client got the process's reply or fault.
 *   { kind: 'accepted', request }             The client was told that the request is durable.
 *   { kind: 'refused', request, ran }         Lockstep's own fault, or a broken connection. `ran` is `false` where the
 *                                             fault says that the request has not run, and left out otherwise.
 *   { kind: 'received', call, value, policy, messageId? }
 *       A partner received a call. `call` names it in business terms (say `order-7/charge`), never by an id of
 *       Lockstep's. `policy` is `unsafe` (the default), `idempotent` or `verifiable`.
 *   { kind: 'retried', call }                 An operator asked for one more attempt.
 *   { kind: 'excused', request }              The request need not finish: its call is in doubt or was settled by an
 *                                             operator, or it was set aside.
 *
 * Values are compared with `===`. A history must end after the faults have, and after every client has repeated its
 * unanswered requests. For one that was cut short, pass `{ settled: false }`: then only safety is checked.
 *
 * @returns {{ guarantee: 'agreed' | 'once' | 'durable' | 'live', message: string }[]} empty when all holds
 */
export function checkHistory(events, { settled = true } = {}) {
  const requests = groupBy(events, 'request');
  const calls = groupBy(events, 'call');
  return [
    ...[...requests].flatMap(([id, own]) => [...checkReplies(id, own), ...checkRefusals(id, own, calls)]),
    ...[...calls].flatMap(([call, own]) => [...checkRepeats(call, own)]),
    ...checkCallValues(events),
    ...(settled ? [...requests].flatMap(([id, own]) => [...checkFinished(id, own, calls)]) : []),
  ];
}

function groupBy(events, field) {
  const groups = new Map();
  for (const event of events) {
    const key = event[field];
    if (key === undefined) continue;
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(event);
  }
  return groups;
}

const ofKind = (events, ...kinds) => (events ?? []).filter((event) => kinds.includes(event.kind));
const violation = (guarantee, message) => ({ guarantee, message });
const show = (value) => String(JSON.stringify(value)).slice(0, 200);
const expectedCalls = (own) => Object.keys(ofKind(own, 'sent')[0]?.calls ?? {});

function* checkReplies(id, own) {
  const [sent] = ofKind(own, 'sent');
  const values = [...new Set(ofKind(own, 'replied').map((event) => event.value))];
  if (!sent && values.length > 0) yield violation('agreed', `${id} was answered but never sent`);
  if (values.length > 1) yield violation('once', `${id} got different replies: ${values.map(show).join(', ')}`);
  if (sent?.reply === undefined) return;
  for (const value of values.filter((each) => each !== sent.reply)) {
    yield violation('agreed', `${id} got the reply ${show(value)}, where a plain engine gives ${show(sent.reply)}`);
  }
}

function* checkRefusals(id, own, calls) {
  const refusals = ofKind(own, 'refused').filter((event) => event.ran === false);
  if (refusals.length < ofKind(own, 'sent').length) return;
  for (const call of expectedCalls(own).filter((each) => ofKind(calls.get(each), 'received').length > 0)) {
    yield violation('once', `${id} was refused as not run, yet its call ${call} was made`);
  }
}

function* checkRepeats(call, own) {
  const received = ofKind(own, 'received');
  if (new Set(received.map((event) => event.value)).size > 1) {
    yield violation('agreed', `the call ${call} was made with different values`);
  }
  if (new Set(received.map((event) => event.messageId)).size > 1) {
    yield violation('once', `the call ${call} was made with different message ids`);
  }
  let allowed = 1;
  for (const event of own) {
    if (event.kind === 'retried') allowed += 1;
    else if (event.policy !== 'idempotent' && --allowed < 0) {
      return yield violation('once', `the ${event.policy ?? 'unsafe'} call ${call} was made ${received.length} times`);
    }
  }
}

function* checkCallValues(events) {
  const sent = ofKind(events, 'sent');
  const expected = new Map(sent.flatMap((event) => Object.entries(event.calls ?? {})));
  const isComplete = sent.every((event) => event.calls);
  for (const { call, value } of ofKind(events, 'received')) {
    if (!expected.has(call)) {
      if (isComplete) yield violation('agreed', `the call ${call} was made, which no request leads to`);
    } else if (value !== expected.get(call)) {
      yield violation('agreed', `the call ${call} carried ${show(value)}, not ${show(expected.get(call))}`);
    }
  }
}

function* checkFinished(id, own, calls) {
  if (ofKind(own, 'excused').length > 0) return;
  if (ofKind(own, 'replied', 'accepted').length === 0) return yield violation('live', `${id} was never answered`);
  if (ofKind(own, 'sent')[0]?.reply !== undefined && ofKind(own, 'replied').length === 0) {
    yield violation('durable', `${id} was acknowledged, but its reply never came`);
  }
  for (const call of expectedCalls(own).filter((each) => ofKind(calls.get(each), 'received').length === 0)) {
    yield violation('durable', `${id} was acknowledged, but its call ${call} was never made`);
  }
}
