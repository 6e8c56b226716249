import assert from 'node:assert/strict';
import { deliveryOf } from '../../../dist/coordinator/delivery.js';
import { addressOf } from '../../../dist/coordinator/addresses.js';
import * as toys from '../../simulator/toys.js';
import { assertRepeatable, Transcript } from '../../support/transcript.js';

const ENGINE = 'http://localhost:8080/ode/processes/';
const GATEWAY = 'http://gateway.test';
const ELSEWHERE = 'http://elsewhere.test/ode/processes/booking';

/** The toy unit, whose partner `unsafe` is the service `booking` unless `partner` says otherwise. */
function manifestOf(version, { format = 2, partner, key = 'key' } = {}) {
  const manifest = JSON.parse(JSON.stringify(toys.manifestOf(version)).replaceAll('"key"', JSON.stringify(key)));
  for (const service of format > 1 ? manifest.services : []) service.address = ENGINE + service.name;
  Object.assign(manifest.partners[0], { qualifiedName: 'booking', address: ELSEWHERE }, partner);
  return { ...manifest, format };
}

function deploy(log, manifest) {
  return log.change({ kind: 'deploy', manifest, bundle: Buffer.from(manifest.version) }).activate(manifest.version);
}

function output(log, id, key, ...effects) {
  const { number } = log.instance(id);
  return log.write({ kind: 'output', instance: number, output: { key, after: [], effects, digest: key }, voters: [] });
}

function request(log, match, id, more = {}) {
  return log.write({ kind: 'request', request: { ...toys.requestOf(match, { id }), ...more }, madeAt: log.now });
}

const callEffect = (fields) => ({
  ...{ kind: 'call', call: 'c', partner: 'unsafe', operation: 'open', oneWay: false, request: toys.postOf({}) },
  ...fields,
});

/** An instance `a` that has made the call `c`. */
function calling({ settings, call, caller, ...unit } = {}) {
  const log = deploy(new Transcript(settings), manifestOf('v2', unit));
  request(log, { service: 'order', operation: 'place' }, 'a', { caller });
  return output(log, 'a', 'c', callEffect(call));
}

const destinationOf = (log) => addressOf(log.state, { instance: log.instance('a'), call: log.call('a', 'c') }, GATEWAY);
const eventsOf = ({ state }, type) =>
  state.tables.events.scan({ limit: 100 }).filter(({ value }) => value.type === type);
const AS_PEER = { asPeer: {} };

describe('calls between the processes of a group', () => {
  const destinations = {
    'go to a peer by the service alone': [{ call: AS_PEER }, 'process:booking'],
    'go to a peer whatever address was assigned': [{ call: { ...AS_PEER, address: 'nonsense' } }, 'process:booking'],
    'go to the address with usePeer2Peer off': [{}, ELSEWHERE],
    'leave for a service that nobody provides': [{ call: AS_PEER, partner: { qualifiedName: 'other' } }, ELSEWHERE],
    "stay when the address is the former engine's": [{ partner: { address: `${ENGINE}booking` } }, 'gateway:booking'],
    'stay when the process assigns that address': [
      { call: { address: 'http://127.0.0.1:8080/ode/processes/order.Port/place' } },
      'gateway:order.Port/place',
    ],
    'leave for another service of the former engine': [{ partner: { address: `${ENGINE}other` } }, `${ENGINE}other`],
    "stay when the address is the group's": [
      { settings: { publicUrl: 'https://group.test/' }, call: { address: 'https://group.test/ode/processes/order' } },
      'gateway:order',
    ],
    'go where an operator sends them': [
      { call: AS_PEER, settings: { partners: { unsafe: { endpoints: [{ address: 'http://moved.test/' }] } } } },
      'http://moved.test/',
    ],
    'go by the service through the gateway in format 1': [{ format: 1 }, `${GATEWAY}/ode/processes/booking`],
  };
  for (const [name, [options, expected]] of Object.entries(destinations)) {
    it(name, () => {
      const log = calling(options);
      assert.equal(destinationOf(log), expected);
      const isInside = /^(process|gateway):/.test(expected) || expected.startsWith(GATEWAY);
      assert.equal(
        deliveryOf(log.state, log.instance('a'), log.call('a', 'c')).policy,
        isInside ? 'idempotent' : 'unsafe',
      );
    });
  }

  it('never leave with a message that only stands in for the real one', () => {
    const call = { asPeer: { isUnbindable: true } };
    assert.equal(destinationOf(calling({ call })), 'process:booking');
    assert.equal(destinationOf(calling({ call, partner: { qualifiedName: 'other' } })).kind, 'refused');
  });

  it('stay inside once they may have arrived, and only then', () => {
    const afterUndeploy = (failure) => {
      const log = calling({ call: AS_PEER }).attempt('a', 'c', { address: 'process:booking', keyed: true });
      return destinationOf(log.result('a', 'c', failure).change({ kind: 'undeploy', unit: toys.UNIT }));
    };
    assert.equal(afterUndeploy('noAnswer'), 'process:booking');
    assert.equal(afterUndeploy('neverReached'), ELSEWHERE);
  });

  it('stay outside, and in doubt, when the service is deployed while they are under way', () => {
    const log = calling({ call: AS_PEER, partner: { qualifiedName: 'late' } }).attempt('a', 'c', {
      address: ELSEWHERE,
    });
    const { services, ...late } = manifestOf('late');
    deploy(log, { ...late, unit: 'late', services: [{ ...services[1], name: 'late', qualifiedName: 'late' }] });
    assert.equal(log.result('a', 'c', 'noAnswer').call('a', 'c').state, 'doubt');
    assert.equal(destinationOf(log), ELSEWHERE);
  });

  describe('that nest', () => {
    const at = (depth, more) =>
      calling({ settings: { maxCallDepth: 3 }, call: AS_PEER, caller: { depth, isPeer: true }, ...more });

    it('are made up to maxCallDepth, and raise tooDeep beyond it', () => {
      assert.equal(at(2).call('a', 'c').state, 'ready');
      const log = at(3).attempt('a', 'c', { address: 'process:booking' });
      assert.deepEqual(log.call('a', 'c').attempts, []);
      assert.deepEqual(log.instance('a').inputs.at(1).outcome, { kind: 'fault', fault: 'tooDeep' });
      assert.match(eventsOf(log, 'callTooDeep')[0].value.message, /may nest 3 deep \(maxCallDepth\)/);
      assertRepeatable(log);
    });

    it('may still call real partners, and are not bounded in format 1', () => {
      assert.equal(at(3, { call: {} }).call('a', 'c').state, 'ready');
      assert.equal(at(3, { format: 1, call: {} }).call('a', 'c').state, 'ready');
    });

    it('count from the start when a process waits and then starts its successor', () => {
      const log = deploy(new Transcript({ maxCallDepth: 3 }), manifestOf('v2'));
      request(log, { service: 'booking', operation: 'open' }, 'a', { caller: { depth: 3, isPeer: true } });
      const waits = (timers) => ({ kind: 'waits', listens: [], expects: [], timers });
      const successor = (call) => callEffect({ ...AS_PEER, call, oneWay: true });
      output(log, 'a', '1', successor('early'), waits([{ wait: 'day', dueAt: log.now + 10 }]));
      log.wait(10).write({ kind: 'timer', instance: log.instance('a').number });
      output(log, 'a', '2', successor('late'), callEffect(AS_PEER), waits([]));
      assert.deepEqual(
        ['early', 'late', 'c'].map((call) => log.call('a', call).ending),
        ['tooDeep', undefined, 'tooDeep'],
      );
    });
  });
});

describe('keys that a later version finds in a waiting request', () => {
  const close = (keys) => ({ service: 'booking', operation: 'close', keys });
  const addKeys = (log, id, keys) =>
    log.write({ kind: 'keys', request: id, order: log.state.requests.get(id).order, keys });
  function listening(log, id) {
    request(log, { service: 'booking', operation: 'open' }, id);
    const listens = [{ ...close({ new: 'n' }), wait: 'close' }];
    return output(log, id, '1', { kind: 'waits', listens, timers: [], expects: [] });
  }
  const takenBy = (log, id) => log.instance(id).inputs.at(1)?.request.id;

  it("give it to that version's instance", () => {
    const log = request(new Transcript(), close({ key: 'o' }), 'early');
    listening(deploy(log, manifestOf('v2', { key: 'new' })), 'a');
    assert.equal(takenBy(log, 'a'), undefined);
    assert.equal(takenBy(addKeys(log, 'early', { new: 'n' }), 'a'), 'early');
    assertRepeatable(log);
  });

  it('keep it ahead of a request that came after it, and change no key that it has', () => {
    const log = request(new Transcript(), close({ key: 'o' }), 'early');
    request(deploy(log, manifestOf('v2', { key: 'new' })), close({ new: 'n' }), 'later');
    addKeys(log, 'early', { new: 'n', key: 'changed' });
    assert.deepEqual(log.state.requests.get('early').queued.keys, { key: 'o', new: 'n' });
    assert.equal(takenBy(listening(log, 'a'), 'a'), 'early');
    assertRepeatable(log);
  });
});
