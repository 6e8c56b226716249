/**
 * Two toy processes, as functions from an input to outputs. Their messages are JSON, and each partner's name is its
 * delivery policy.
 *
 * `order` is straight: parallel branches of calls, each fed by the reply before it, and then a reply.
 * `booking` is stepped: it calls `hold`, polls for some rounds, replies, lets a `close` request race a timer, and calls
 * `settle`. It can save its state wherever it waits, unless it is told that it `cannotSave`.
 */
import assert from 'node:assert/strict';
import { digestOf } from '../../dist/common/digest.js';

export const POLICIES = ['unsafe', 'idempotent', 'verifiable'];
export const UNIT = 'shop';

/** Between two polls of a booking. */
const PAUSE_MS = 5;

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

/** What a booking asks of its partner before it replies. Each poll carries the answer to the one before. */
export function expectedOfBooking({ id, rounds = 0 }) {
  const calls = { [`${id}/hold`]: id };
  for (let round = 1, value = id; round <= rounds; round++) calls[`${id}/poll${round}`] = value = answerTo(value);
  return calls;
}

/**
 * `distort` stands for a wrong engine: it may change each business value on its way out. With a saved state, the toy goes
 * on from there.
 */
export function startToy(target, distort = (value) => value, saved = undefined) {
  const memory = saved && { ...decode(saved.state), steps: saved.steps };
  let payload = memory?.payload;
  const effects = {
    call(call, partner, value, oneWay = false) {
      const request = postOf({ call: `${payload.id}/${call}`, value: distort(value) }, payload.isLarge);
      return { kind: 'call', call, partner, operation: oneWay ? 'tell' : 'ask', oneWay, request };
    },
    reply: (request, value) => ({ kind: 'reply', request, reply: replyOf(distort(value), payload.isLarge) }),
    state: ({ value, ...rest }) => ({
      kind: 'state',
      state: encode({ ...rest, value: distort(value) }, payload.isLarge),
    }),
    waits: (waits) => ({ kind: 'waits', listens: [], timers: [], expects: [], ...waits }),
    end: (how) => ({ kind: 'end', how }),
  };
  let next = memory && booking(memory, effects, target.version);
  return (input) => {
    if (!next) {
      const { request } = input;
      payload = decode(request.message.body);
      const orders = target.process === 'order' && order(payload, request, effects);
      const start = { payload, caller: request.id, steps: 0, place: 'start', round: 0, value: payload.id };
      next = orders ? (each) => orders.next(each).value ?? [] : booking(start, effects, target.version);
    }
    return next(input).map((output) => ({ ...output, digest: digestOutput(target, output) }));
  };
}

function digestOutput({ version }, { after, effects }) {
  const meaning = ({ request, reply, state, ...rest }) => [
    rest,
    reply ? decode(reply.body) : request && decode(request.body),
    ...(state ? [decode(state)] : []),
  ];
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

/** The kinds of input that a booking can get at each of its places. */
const TAKES = {
  ...{ start: ['request'], extra: ['timer'], call: ['outcome'] },
  ...{ pause: ['timer'], race: ['request', 'timer'], settle: ['outcome'] },
};

/** All that it knows is in `memory`, which is therefore its saved state. */
function booking(memory, effects, version) {
  const { id, partner, timeoutMs, extraTimers = 0, rounds = 0, cannotSave } = memory.payload;
  const expects = [closeOf(id, version)];
  const waitAt = (place, waits, ...made) => ({ place, waits, made });
  const end = (how, ...made) => ({ place: 'end', made: [...made, effects.end(how)] });
  const hold = () => waitAt('call', { expects }, effects.call('hold', partner, id));

  const places = {
    start: () =>
      extraTimers > 0
        ? waitAt('extra', { timers: Array(extraTimers).fill({ wait: 'extra'.repeat(2000), dueAt: 0 }) })
        : hold(),
    extra: hold,
    call({ outcome, at }) {
      if (outcome?.kind !== 'reply') return end('faulted');
      if (memory.round < rounds) {
        memory.value = decode(outcome.reply.body);
        return waitAt('pause', { expects, timers: [{ wait: 'pause', dueAt: at + PAUSE_MS }] });
      }
      memory.dueAt = at + timeoutMs;
      const timers = [{ wait: 'timeout', dueAt: memory.dueAt }];
      const waits = { listens: [{ ...closeOf(id, version), wait: 'close' }], timers };
      return waitAt('race', waits, effects.reply(memory.caller, `opened ${id}`));
    },
    pause: ({ kind }) =>
      kind === 'cancel'
        ? end('faulted')
        : waitAt('call', { expects }, effects.call(`poll${++memory.round}`, partner, memory.value)),
    race({ kind, at, request, isEarly }) {
      if (kind === 'cancel') return end('faulted');
      if (kind === 'timer') assert.ok(at >= memory.dueAt || isEarly, 'a timer does not fire early');
      else assert.equal(decode(request.message.body).booking, id, 'a request reaches the instance that it names');
      memory.closer = request?.id;
      return waitAt('settle', {}, effects.call('settle', partner, kind));
    },
    settle({ outcome }) {
      if (outcome?.kind !== 'reply') return end('faulted');
      return end('completed', ...(memory.closer ? [effects.reply(memory.closer, `closed ${id}`)] : []));
    },
  };

  return (input) => {
    if (memory.place === 'end') return [];
    const fits = input.kind === 'cancel' || TAKES[memory.place].includes(input.kind);
    assert.ok(fits, `the guarantee "agreed" is broken: ${id} was given its ${input.kind} at ${memory.place}`);
    const { place, waits, made } = places[memory.place](input);
    const step = memory.steps++;
    memory.place = place;
    if (waits && input.saves && !cannotSave) made.push(effects.state(memory));
    if (waits) made.push(effects.waits(waits));
    return [{ after: step > 0 ? [`step ${step - 1}`] : [], key: `step ${step}`, effects: made }];
  };
}

/** Every version reads a booking's key alike, whatever it calls it. */
export async function readKeys(operation, body) {
  const { id, booking = id } = decode(body);
  return Object.fromEntries(Object.keys(operation.keys).map((name) => [name, JSON.stringify([booking])]));
}
