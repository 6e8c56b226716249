import assert from 'node:assert/strict';
import { readMessage } from '../../dist/examples/soap.js';
import { describeState } from '../../dist/proxy/input/ode/saving/describe.js';
import { call, forEach, named, scope, sequence, set, strings, wait } from '../support/processes/activities.js';
import { eventHandlers, onAlarm, onEachMore, reply } from '../support/processes/conversation.js';
import { generateConversation } from '../support/processes/generator.js';
import { SAVED_CASES } from '../support/processes/saved-cases.js';
import {
  compareWithSaving,
  dataCase,
  effectOf,
  Instance,
  requestFor,
  startBareEngine,
} from '../support/processes/saving.js';
import { BODY_LINE } from '../support/processes/unit.js';

/** `npm run test:saving` tries 300. */
const SEEDS = [1, 2, 3];

const LOAN = {
  name: 'Loan',
  variables: '<variable name="rate" type="xsd:string"/><variable name="unset" type="xsd:string"/>',
  body: named(
    'Offers',
    scope(
      strings('rate'),
      eventHandlers(onEachMore(wait(1), reply('more', "''")), onAlarm(60, scope('<empty/>'))),
      sequence(
        set('rate', "' 4.5'"),
        `<assign><copy><from>'http://127.0.0.1:1/bank'</from><to partnerLink="partner"/></copy></assign>`,
        named(
          'Banks',
          forEach('bank', 2, scope(call('echo', '$bank', { attributes: 'name="Ask"' })), { parallel: 'yes' }),
        ),
      ),
    ),
  ),
};

describe('saved states on a real engine', () => {
  const bundles = {};
  let bare, counted;

  const firstInput = (bundle) => ({
    kind: 'request',
    at: 1000,
    saves: true,
    request: requestFor(bundle, 'run', 'first'),
  });

  before(async () => {
    bare = await startBareEngine();
    counted = dataCase(17);
    const generated = Object.fromEntries(SEEDS.map((seed) => [`Seed${seed}`, generateConversation(seed)]));
    const units = Object.entries({ ...SAVED_CASES, ...generated, Loan: LOAN });
    await Promise.all([
      ...units.map(async ([name, unit]) => (bundles[name] = await bare.install({ ...unit, name }))),
      bare.install(counted.folder).then((bundle) => (bundles.Counted = bundle)),
    ]);
  });

  after(() => bare?.stop());

  for (const [name, { first, gives, unsaved = 0 }] of Object.entries(SAVED_CASES)) {
    it(`gives the same outputs from a state at every rest: ${name}`, async () => {
      const { outputs, states } = await compareWithSaving(bare.engine, bundles[name], { first });
      const { text } = readMessage(effectOf(outputs.at(-1), 'reply').reply.body).fields;
      (gives instanceof RegExp ? assert.match : assert.equal)(text, gives);
      assert.equal(states.filter((state) => !state).length, unsaved);
    });
  }

  for (const seed of SEEDS) {
    it(`gives the same outputs from a state at every rest: seed ${seed}`, async () => {
      const { states } = await compareWithSaving(bare.engine, bundles[`Seed${seed}`], { seed });
      assert.ok(states.some(Boolean));
    });
  }

  it("agrees on a state although it holds a prefix from the engine's own counter", async () => {
    const { states } = await compareWithSaving(bare.engine, bundles.Counted, counted.options);
    assert.ok(states.some((state) => state.includes('xmlns:axis2ns')));
  });

  it('waits ever longer after an attempt that failed, and saves again once it can', async () => {
    const instance = new Instance(bare.engine, bundles.NoAddress);
    const savedAt = [];
    let output = await instance.step(firstInput(bundles.NoAddress));
    for (let waits; (waits = effectOf(output, 'waits'));) {
      if (effectOf(output, 'state')) savedAt.push(output.key);
      output = await instance.step({ kind: 'timer', at: 2000, saves: true, wait: waits.timers[0].wait });
    }
    // It tries at the steps 1, 2, 4 and 8, and has an address from the sixth on.
    assert.deepEqual(savedAt, ['step-8', 'step-9']);
  });

  it("describes a state in the author's words", async () => {
    const instance = new Instance(bare.engine, bundles.Loan);
    const output = await instance.step(firstInput(bundles.Loan));
    instance.abandon();
    const { waitingAt, variables, partnerLinks } = describeState(effectOf(output, 'state').state);
    const calls = output.effects.flatMap((effect) => effect.call ?? []);
    const ask = 'Loan/sequence/Offers/sequence/Banks/scope/scope/sequence/Ask';
    assert.deepEqual(waitingAt.map(({ activity, path, call: id, dueAt }) => [activity, path, id ?? dueAt]).sort(), [
      ['invoke', ask, calls[0]],
      ['invoke', ask, calls[1]],
      ['onAlarm', 'Loan/sequence/Offers/onAlarm', 61_000],
      ['onEvent', 'Loan/sequence/Offers/onEvent', undefined],
    ]);
    assert.ok(waitingAt.every(({ line }) => line > BODY_LINE));
    const question = 'Loan/sequence/Offers/sequence/Banks/scope/scope/question';
    const banks = ['1', '2'].map((lane) => `Loan/sequence/Offers/sequence/Banks/bank[${lane}]`);
    assert.deepEqual(Object.keys(variables).sort(), [
      ...banks,
      `${question}[1]`,
      `${question}[2]`,
      'log',
      'rate',
      'request',
    ]);
    assert.deepEqual([variables.rate, variables[banks[1]]], [' 4.5', '2']);
    assert.match(variables[`${question}[2]`].body, /^<echo .*<t:text>2<\/t:text>/);
    assert.deepEqual(partnerLinks, { partner: 'http://127.0.0.1:1/bank' });
  });

  it('fails a run whose state is damaged, of a newer format, or not of its process', async () => {
    const { Loan: bundle } = bundles;
    const saver = new Instance(bare.engine, bundle);
    const state = String(effectOf(await saver.step(firstInput(bundle)), 'state').state);
    saver.abandon();
    const broken = [
      [state.slice(0, -9), /damaged/],
      [state.replace('"format":1', '"format":2'), /format 2/],
      [state.replace('</message>', '</lost>'), /comes back to where its state was saved/],
    ];
    for (const [text, reason] of broken) {
      const instance = new Instance(bare.engine, bundle);
      instance.remember(Buffer.from(text));
      await assert.rejects(instance.step({ kind: 'cancel', at: 2000 }), reason);
    }
  });
});
