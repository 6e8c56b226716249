import assert from 'node:assert/strict';
import { eventually } from '../../support/eventually.js';
import { freePort } from '../../support/ports.js';
import { answer, elementsOf, envelope, note, send, startRecorder, textOf, typed, TYPES } from '../../support/wire.js';
import { behave, callsSaying, sharedRelay } from './relay.js';

const QUICK_RETRIES = { attempts: 3, firstDelayMs: 20, maxDelayMs: 50 };

const FAILURES = {
  'dies after reading': (response) => response.destroy(),
  'dies mid-reply': (response) =>
    response.writeHead(200, { 'content-length': 500 }).write('<s:Env', () => response.destroy()),
  'answers with HTML': (response) =>
    answer(response, '<html><br>', { status: 502, headers: { 'content-type': 'text/html' } }),
  'answers with an empty body': (response) => answer(response, ''),
};

describe('a partner that fails', () => {
  let cluster, depot, leader;
  before(async () => {
    ({ cluster, depot } = await sharedRelay());
    leader = await cluster.leader();
  });
  afterEach(() => (depot.respond = behave));
  after(() => cluster.lockstep('settings', 'unset', 'partners.Depot'));

  const configure = (delivery) => cluster.lockstep('settings', 'set', `partners.Depot=${JSON.stringify(delivery)}`);
  const post = (said) =>
    send(cluster.url('Relay', leader), { body: note(said), headers: { 'idempotency-key': `wire ${said}` } });
  const stuckCall = () => eventually(async () => (await cluster.get('/calls?partner=Depot')).calls[0] ?? false);
  const deadEndpoint = async () => ({ address: `http://127.0.0.1:${await freePort()}/depot` });

  /** Repeats the request for as long as it waits for an operator. */
  async function ask(said) {
    const { text } = await eventually(async () => {
      const reply = await post(said);
      return reply.headers['lockstep-fault'] !== 'suspended' && reply;
    });
    return textOf(text, 'text') ?? text;
  }

  function failOnce(failure) {
    depot.respond = (_call, response) => {
      depot.respond = behave;
      failure(response);
    };
  }

  describe('with the default policy', () => {
    it('is tried until it is back', async () => {
      const { address } = await deadEndpoint();
      await configure({ endpoints: [{ address }] });
      const reply = ask('patient');
      await eventually(
        async () => (await cluster.get('/calls?partner=Depot&show=open')).calls[0]?.attempts.length >= 2,
      );
      const revived = await startRecorder(behave, Number(new URL(address).port));
      assert.equal(await reply.finally(revived.stop), 'stored patient for 5 €');
      assert.equal(revived.calls.length, 1);
    });

    it('is replaced by its next endpoint when it is down, but not when it may have acted', async () => {
      const spare = await startRecorder(behave);
      await configure({
        endpoints: [await deadEndpoint(), { address: `${depot.url}/second` }, { address: spare.url }],
      });
      assert.equal(await ask('moved'), 'stored moved for 5 €');
      assert.equal(textOf(callsSaying(depot, 'moved')[0].text, 'To'), `${depot.url}/second`);

      failOnce(FAILURES['dies after reading']);
      const reply = ask('doubted');
      const call = await stuckCall();
      assert.deepEqual([call.state, callsSaying(depot, 'doubted').length, spare.calls], ['doubt', 1, []]);
      await cluster.lockstep('resolve', call.id, '--retry');
      assert.equal(await reply.finally(spare.stop), 'stored doubted for 5 €');
    });

    it('is held for an operator when its answer is of no use', async () => {
      await configure({});
      failOnce(FAILURES['answers with HTML']);
      assert.equal(textOf((await post('held')).text, 'cause'), 'suspended');
      const call = await stuckCall();
      assert.deepEqual([call.state, callsSaying(depot, 'held').length], ['held', 1]);
      await cluster.lockstep('resolve', call.id, '--retry');
      assert.equal(await ask('held'), 'stored held for 5 €');
    });
  });

  describe('and is idempotent', () => {
    before(() => configure({ policy: 'idempotent', retry: QUICK_RETRIES }));

    for (const [name, failure] of Object.entries(FAILURES)) {
      it(`gets the same call again when it ${name}`, async () => {
        failOnce(failure);
        assert.equal(await ask(name), `stored ${name} for 5 €`);
        const [first, second, ...more] = callsSaying(depot, name);
        assert.deepEqual([second, more], [first, []]);
        assert.equal(first.headers['idempotency-key'], textOf(first.text, 'MessageID'));
      });
    }

    it('is not called again after a business fault', async () => {
      assert.equal(await ask('refuse once'), 'refuse once');
      assert.equal(callsSaying(depot, 'refuse once').length, 1);
    });
  });

  describe('and is verifiable', () => {
    const verify = {
      operation: 'find',
      query: `<t:query xmlns:t="${TYPES}"><t:text>about {{//t:note/t:text}}</t:text></t:query>`,
      happened: '//t:count > 0',
      reply: '//t:receipt',
    };
    before(() => configure({ policy: 'verifiable', verify, timeoutMs: 2000 }));

    function loseFirstCall(count) {
      let lost = false;
      depot.respond = (call, response) => {
        if (elementsOf(call.text, 'query').length > 0)
          return answer(response, envelope(typed('receipt', 'found', `<count>${count}</count>`)));
        if (lost) return behave(call, response);
        lost = true;
        response.destroy();
      };
    }

    it('is not called again when it says that the call happened', async () => {
      loseFirstCall(1);
      assert.equal(await ask('acted'), 'found');
      assert.equal(callsSaying(depot, 'acted').length, 1);
    });

    it('is called again when it says that it did not', async () => {
      loseFirstCall(0);
      assert.equal(await ask('missed'), 'stored missed for 5 €');
      assert.equal(callsSaying(depot, 'missed').length, 2);
    });
  });

  describe('with onFailure: fault', () => {
    it('raises neverReached when it is down', async () => {
      await configure({ onFailure: 'fault', retry: QUICK_RETRIES, endpoints: [await deadEndpoint()] });
      assert.equal(await ask('down'), 'caught neverReached');
    });

    it('raises noAnswer when it stays silent, and is called once', async () => {
      await configure({ onFailure: 'fault', timeoutMs: 2000 });
      failOnce(() => {});
      assert.equal(await ask('silent'), 'caught noAnswer');
      assert.equal(callsSaying(depot, 'silent').length, 1);
    });
  });
});
