/**
 * Two toy processes, as functions from an input to outputs. Their messages are JSON, and each partner's name is its
 * delivery policy.
 *
 * `order` is straight: parallel branches of calls, each fed by the reply before it, and then a reply.
 * `booking` is stepped: it calls `hold`, replies, lets a `close` request race a timer, and calls `settle`.
 */
import assert from 'node:assert/strict';
import { digestOf } from '../../dist/common/digest.js';

export const POLICIES = ['unsafe', 'idempotent', 'verifiable'];
export const UNIT = 'shop';

/** Makes a message large enough to travel as a blob. */
const PADDING = Buffer.alloc(300_000, ' ');

export function encode(value, isLarge = false) {
  const line = Buffer.from(`${JSON.stringify(value)}\n`);
  return isLarge ? Buffer.concat([line, PADDING]) : line;
}
export const decode = (body) => JSON.parse(body.toString('utf8', 0, body.indexOf('\n')));

export const answerTo = (value) => `(${value})`;
export const replyOf = (value, isLarge) => ({ status: 200, headers: {}, body: encode(value, isLarge) });
export const postOf = (value, isLarge) => ({ method: 'POST', path: '', headers: {}, body: encode(value, isLarge) });
/** This version reads its key by other aliases than the clients' gateways know, and calls the group's own service. */
export const CHANGED_VERSION = 'changed';
const keyNameOf = (version) => (version === CHANGED_VERSION ? 'changedKey' : 'key');
export const closeOf = (key, version) => ({
  service: 'booking',
  operation: 'close',
  keys: { [keyNameOf(version)]: JSON.stringify([key]) },
});

export function manifestOf(version, unit = UNIT) {
  const operation = (name, more) => ({
    name,
    soapAction: '',
    oneWay: false,
    starts: true,
    keys: {},
    expects: [],
    ...more,
  });
  const service = (name, operations) => ({ name, qualifiedName: name, process: name, wsdl: '', operations });
  const keys = { [keyNameOf(version)]: [] };
  const expects = [{ service: 'booking', operation: 'close', keys: [keyNameOf(version)] }];
  return {
    format: 1,
    unit,
    version,
    processes: [
      { name: 'order', class: 'straight' },
      { name: 'booking', class: 'racing' },
    ],
    services: [
      service('order', [operation('place'), operation('post', { oneWay: true })]),
      service('booking', [operation('open', { keys, expects }), operation('close', { keys, starts: false })]),
    ],
    partners: POLICIES.map((name) => ({
      name,
      qualifiedName: `partner ${name}`,
      binding: 'soap',
      address:
        version === CHANGED_VERSION && name === 'unsafe'
          ? 'http://group.test/ode/processes/order'
          : `http://${name}.test/`,
      wsdl: '',
      operations: ['ask', 'tell'].map((name) => ({ name, soapAction: '', oneWay: name === 'tell', faults: [] })),
    })),
  };
}

export const DELIVERY_SETTINGS = {
  idempotent: { policy: 'idempotent' },
  verifiable: { policy: 'verifiable', verify: { operation: 'ask', query: '<query/>', happened: 'true()' } },
};

/** A request as a gateway would tag it. */
export function requestOf(match, payload, { oneWay = false, repeatable = true } = {}) {
  const fingerprint = digestOf(JSON.stringify(payload));
  const message = postOf(payload, payload.isLarge);
  const tags = { id: payload.id, repeatable, oneWay, fingerprint, credentials: '', gateway: 'http://gateway.test' };
  return { keys: {}, ...match, ...tags, message };
}

/** What one plain engine does with an order, worked out without running it. */
export function expectedOfOrder({ id, branches, notice }) {
  const calls = notice ? { [`${id}/notice`]: id } : {};
  const results = branches.map((partners, branch) =>
    partners.reduce((value, _, step) => answerTo((calls[`${id}/${branch}.${step}`] = value)), `${id}:${branch}`),
  );
  return { calls, reply: results.join('+') };
}

/** `distort` stands for a wrong engine: it may change each business value on its way out. */
export function startToy(target, distort = (value) => value) {
  let payload;
  const effects = {
    call(call, partner, value, oneWay = false) {
      const request = postOf({ call: `${payload.id}/${call}`, value: distort(value) }, payload.isLarge);
      return { kind: 'call', call, partner, operation: oneWay ? 'tell' : 'ask', oneWay, request };
    },
    reply: (request, value) => ({ kind: 'reply', request, reply: replyOf(distort(value), payload.isLarge) }),
    waits: (waits) => ({ kind: 'waits', listens: [], timers: [], expects: [], ...waits }),
    end: (how) => ({ kind: 'end', how }),
  };
  let process;
  return (input) => {
    if (!process) {
      payload = decode(input.request.message.body);
      process = (target.process === 'order' ? order : booking)(payload, input.request, effects, target.version);
    }
    return (process.next(input).value ?? []).map((output) => ({ ...output, digest: digestOutput(target, output) }));
  };
}

function digestOutput({ version }, { after, effects }) {
  const meaning = ({ request, reply, ...rest }) => [rest, reply ? decode(reply.body) : request && decode(request.body)];
  return digestOf(JSON.stringify([version, after, effects.map(meaning)]));
}

function* order({ id, branches, notice }, request, effects) {
  const made = [];
  const output = (key, after, effect) => ({ key: made[made.push(key) - 1], after, effects: [effect] });
  const callAt = (branch, step, value) => {
    const after = step > 0 ? [`${branch}.${step - 1}`] : [];
    return output(`${branch}.${step}`, after, effects.call(`${branch}.${step}`, branches[branch][step], value));
  };
  const results = [];
  let isFaulted = false;
  let outputs = branches.map((_, branch) => callAt(branch, 0, `${id}:${branch}`));
  for (let running = branches.length; running > 0;) {
    const { call, outcome } = yield outputs;
    const [branch, step] = call.split('.').map(Number);
    isFaulted ||= outcome.kind === 'fault';
    results[branch] = outcome.kind === 'reply' && decode(outcome.reply.body);
    outputs = results[branch] && branches[branch][step + 1] ? [callAt(branch, step + 1, results[branch])] : [];
    if (outputs.length === 0) running -= 1;
  }
  outputs = [];
  const last = (key, effect) => outputs.push(output(key, made.toSorted(), effect));
  if (!isFaulted && !request.oneWay) last('reply', effects.reply(request.id, results.join('+')));
  if (!isFaulted && notice) last('notice', effects.call('notice', notice, id, true));
  last('end', effects.end(isFaulted ? 'faulted' : 'completed'));
  return outputs;
}

function* booking({ id, partner, timeoutMs, extraTimers = 0 }, request, effects, version) {
  let steps = 0;
  const step = (...made) => [{ after: steps > 0 ? [`step ${steps - 1}`] : [], key: `step ${steps++}`, effects: made }];
  const succeeded = (input) => input.outcome?.kind === 'reply';

  const timers = Array(extraTimers).fill({ wait: 'extra'.repeat(2000), dueAt: 0 });
  if (extraTimers > 0) yield step(effects.waits({ timers }));

  const held = yield step(effects.call('hold', partner, id), effects.waits({ expects: [closeOf(id, version)] }));
  if (!succeeded(held)) return step(effects.end('faulted'));
  const dueAt = held.at + timeoutMs;
  const waits = { listens: [{ ...closeOf(id, version), wait: 'close' }], timers: [{ wait: 'timeout', dueAt }] };
  const winner = yield step(effects.reply(request.id, `opened ${id}`), effects.waits(waits));
  if (winner.kind === 'cancel') return step(effects.end('faulted'));
  if (winner.kind === 'timer') assert.ok(winner.at >= dueAt, 'a timer does not fire early');
  else assert.equal(decode(winner.request.message.body).booking, id, 'a request reaches the instance that it names');

  const settled = yield step(effects.call('settle', partner, winner.kind), effects.waits());
  if (!succeeded(settled)) return step(effects.end('faulted'));
  const replies = winner.kind === 'request' ? [effects.reply(winner.request.id, `closed ${id}`)] : [];
  return step(...replies, effects.end('completed'));
}

/** Every version reads a booking's key alike, whatever it calls it. */
export async function readKeys(operation, body) {
  const { id, booking = id } = decode(body);
  return Object.fromEntries(Object.keys(operation.keys).map((name) => [name, JSON.stringify([booking])]));
}
