import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { readMessage, writeFault, writeMessage } from '../../dist/examples/soap.js';
import { createOdeEngine } from '../../dist/proxy/input/ode/engine.js';
import { soapReply } from '../../dist/common/soap/index.js';
import { instrument } from '../../dist/transformer/instrument/index.js';
import { runPipeline } from '../../dist/transformer/pipeline.js';
import { startEngine } from '../support/engine.js';
import { eventually } from '../support/eventually.js';
import { freePort } from '../support/ports.js';
import { call, catchAll, flow, mark, scope, sequence, wait } from '../support/processes/activities.js';
import { ZONED } from '../support/processes/oddities.js';
import { writeRace } from '../support/processes/races.js';
import { NAMESPACE, unitFiles, writeFolder, writeUnit } from '../support/processes/unit.js';

const HANG_TIMEOUT_MS = 15_000;
const RENEW_AFTER_INVOKES = 50;
const CALL_RACES = ['SixBranches', 'FaultBesideCall', 'CompensationOrder'];

/** Gives every process only call ids, whatever its class. */
const withoutTurns = (unit, analyses, manifest) =>
  instrument(
    unit,
    new Map([...analyses].map(([process, each]) => [process, { ...each, class: 'straight' }])),
    manifest,
  );

const bundleOf = (folder, instrumenter = instrument) => runPipeline(folder, instrumenter).bundle;

function outcomeOf({ call: id, request }) {
  const { name, fields } = readMessage(request.body);
  const [status, write, answer] = name === 'ask' ? [500, writeFault, 'refused'] : [200, writeMessage, 'echoed'];
  const reply = soapReply(status, Buffer.from(write({ namespace: NAMESPACE, name: answer, fields })));
  return { kind: 'outcome', at: 2000, call: id, outcome: { kind: 'reply', reply } };
}

describe('ODE behind the engine interface', () => {
  const bundles = {};
  const events = [];
  let ode, engine;

  /** Begins a run. `respond` gives the input that a two-way call gets, if any. */
  function begin({ manifest }, respond = outcomeOf) {
    const [{ name: service, process }] = manifest.services;
    const state = { inputs: [], outputs: [], idle: false };
    const feed = (input) => (state.inputs.push(input), (state.idle = false), run.feed(input));
    const run = engine.run(
      { id: 'instance', number: 1, version: manifest.version, process },
      {
        output(output) {
          state.outputs.push(output);
          state.end = output.effects.find(({ kind }) => kind === 'end');
          const calls = output.effects.filter((effect) => effect.kind === 'call' && !effect.oneWay);
          calls.flatMap((each) => respond(each) ?? []).forEach(feed);
        },
        idle: () => (state.idle = true),
        failed: (reason) => (state.failure = reason),
        expired: () => (state.failure = 'expired'),
      },
    );
    const body = Buffer.from(writeMessage({ namespace: NAMESPACE, name: 'run', fields: { text: 'go' } }));
    const request = {
      id: 'request',
      service,
      operation: 'run',
      keys: {},
      gateway: 'http://gateway',
      message: { body },
    };
    feed({ kind: 'request', at: 1000, request });
    return Object.assign(state, { feed, abandon: () => run.abandon() });
  }

  async function ended(run) {
    await eventually(() => run.end ?? run.failure ?? false, { intervalMs: 5 });
    assert.equal(run.failure, undefined);
    return run;
  }

  const votesOf = ({ outputs }) =>
    outputs
      .map(({ key, digest }) => `${key} ${digest}`)
      .sort()
      .join();
  const replyOf = ({ outputs }) => {
    const { reply } = outputs.flatMap(({ effects }) => effects).find((effect) => effect.reply);
    return readMessage(reply.body).fields.text;
  };

  /** The run that a second replica would make: it has every input from the start. */
  function replay(bundle, { inputs }) {
    const run = begin(bundle, () => undefined);
    inputs.slice(1).forEach(run.feed);
    return ended(run);
  }

  before(async () => {
    // As in a container that sets no locale.
    const { env } = process;
    process.env = { ...env, LC_ALL: 'POSIX' };
    ode = await startEngine({ timeZone: 'America/St_Johns' }).finally(() => (process.env = env));
    const { url, processesDir, logFile } = ode;
    const outputProxy = { listen: `127.0.0.1:${await freePort()}` };
    const renewal = { restartCommand: ['false'], renewAfterInvokes: RENEW_AFTER_INVOKES };
    engine = createOdeEngine({ url, processesDir, logFile, outputProxy, hangTimeoutMs: HANG_TIMEOUT_MS, ...renewal });
    await engine.open({ up: () => events.push('up'), down: (cause) => events.push(cause) });
    await eventually(() => events.length > 0);
    for (const name of CALL_RACES) {
      bundles[name] = bundleOf(writeRace(name, 'http://127.0.0.1:1/on'));
      bundles[`${name} off`] = bundleOf(writeRace(name, 'http://127.0.0.1:1/off'), withoutTurns);
    }
    const undoing = (body) => scope(catchAll(mark('undone')), body);
    bundles.straight = bundleOf(writeUnit({ body: undoing(sequence(call('echo', "'a'"), call('echo', "'b'"))) }));
    bundles.waiting = bundleOf(writeUnit({ body: undoing(flow(wait(1000), call('echo', "'a'"))) }));
    const files = unitFiles({ body: call('echo', "'a'") });
    for (const path of ['deploy.xml', 'contract.wsdl'])
      files[path] = files[path].replace('TrialPartner', 'Überweisung');
    bundles.zoned = bundleOf(writeUnit(ZONED));
    bundles.accented = bundleOf(writeFolder('Accented', files));
    await Promise.all(Object.values(bundles).map((bundle) => engine.install(bundle)));
  });

  after(() => Promise.all([engine?.close(), ode?.stop()]));

  it("works in UTC, whatever the engine's zone", async () => {
    assert.equal(replyOf(await ended(begin(bundles.zoned))).trim(), ZONED.gives.trim());
  });

  for (const name of CALL_RACES) {
    it(`gives the same outputs in every replay of ${name}`, async () => {
      const first = await ended(begin(bundles[name]));
      const replays = await Promise.all(Array.from({ length: 12 }, () => replay(bundles[name], first)));
      assert.deepEqual(new Set(replays.map(votesOf)), new Set([votesOf(first)]));
    });

    it(`gives different outputs for ${name} with the instrumentation off`, async () => {
      const bundle = bundles[`${name} off`];
      const votes = new Set();
      await eventually(async () => {
        for (const run of await Promise.all(Array.from({ length: 8 }, () => ended(begin(bundle)))))
          votes.add(votesOf(run));
        return votes.size > 1;
      });
    });
  }

  it('believes that the engine cannot read an answer only when a replay fails too', async () => {
    const garbled = (call) => ({
      ...outcomeOf(call),
      outcome: { kind: 'reply', reply: soapReply(200, Buffer.from('<no/>')) },
    });
    const first = begin(bundles.straight, garbled);
    await eventually(() => first.failure ?? first.end ?? false);
    assert.deepEqual([first.failure, first.end], ['expired', undefined]);
    assert.match(replyOf(await replay(bundles.straight, first)), /undone/);
  });

  for (const kind of ['straight', 'waiting']) {
    it(`lets the handlers of a ${kind} instance catch a cancellation`, async () => {
      const run = begin(bundles[kind], () => undefined);
      await eventually(() => run.idle);
      run.feed({ kind: 'cancel', at: 2000 });
      assert.equal(replyOf(await ended(run)), 'undone');
      assert.equal(votesOf(await replay(bundles[kind], run)), votesOf(run));
    });

    it(`raises a fault that an outcome names in a ${kind} instance`, async () => {
      const fault = ({ call: id }) => ({
        kind: 'outcome',
        at: 2000,
        call: id,
        outcome: { kind: 'fault', fault: 'noAnswer' },
      });
      assert.equal(replyOf(await ended(begin(bundles[kind], fault))), 'undone');
    });
  }

  it('calls a partner whose service has a name beyond ASCII', async () => {
    assert.equal(replyOf(await ended(begin(bundles.accented))), 'a');
  });

  it('leaves no Axis2 service in the heap for the invokes of an instance that has ended', async () => {
    const servicesAfterSomeRuns = async () => {
      for (let count = 0; count < 3; count += 1) await ended(begin(bundles.SixBranches));
      const { stdout } = await promisify(execFile)('jcmd', [String(ode.pid), 'GC.class_histogram']);
      return Number(/(\d+) +\d+ +org\.apache\.axis2\.description\.AxisService$/m.exec(stdout)[1]);
    };
    const before = await servicesAfterSomeRuns();
    assert.equal(await servicesAfterSomeRuns(), before);
  });

  it('takes an installed unit again at once, and removes one only after its runs', async () => {
    const bundle = bundles['SixBranches off'];
    await engine.install(bundle);
    const run = begin(bundle);
    await engine.uninstall(bundle.manifest.version);
    assert.equal(run.end?.how, 'completed');
    assert.throws(() => begin(bundle), /is installed/);
  });

  it("rejects a unit with ODE's own reason", async () => {
    const bundle = bundleOf(writeUnit({ body: '<assign><copy><from>1 +</from><to variable="log"/></copy></assign>' }));
    await assert.rejects(engine.install(bundle), { code: 'unit-rejected', message: /1 \+/ });
  });

  it('voids its runs, blames none, and is no longer worn when the engine restarts', async () => {
    const run = begin(bundles.waiting, () => undefined);
    await eventually(() => run.idle);
    await eventually(async () => (await ended(begin(bundles.straight))) && engine.isWorn);
    await ode.restart();
    await eventually(() => assert.deepEqual(events, ['up', 'gone', 'up']));
    assert.deepEqual([run.failure, run.end], [undefined, undefined]);
    await engine.install(bundles.straight);
    assert.equal(replyOf(await ended(begin(bundles.straight))), 'ab');
    assert.equal(engine.isWorn, false);
  });

  it('notices an engine that hangs with its port open', async () => {
    events.length = 0;
    ode.pause();
    const run = begin(bundles.straight);
    await eventually(() => events.length > 0, { timeoutMs: 20 * HANG_TIMEOUT_MS });
    ode.resume();
    await eventually(() => assert.deepEqual(events, ['hung', 'up']));
    assert.deepEqual([run.failure, run.outputs], [undefined, []]);
  });
});
