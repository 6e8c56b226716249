// Drives instances on one bare engine, and compares runs that begin from saved states with runs that never save.
import assert from 'node:assert/strict';
import { soapReply } from '../../../dist/common/soap/index.js';
import { parseXml, writeElement } from '../../../dist/common/xml/index.js';
import { readMessage, writeFault, writeMessage } from '../../../dist/examples/soap.js';
import { createOdeEngine } from '../../../dist/proxy/input/ode/engine.js';
import { digestOfState } from '../../../dist/proxy/input/ode/saving/state.js';
import { transformUnit } from '../../../dist/transformer/index.js';
import { Random } from '../../simulator/random.js';
import { generateDataUnit } from '../data/generator.js';
import { startEngine } from '../engine.js';
import { freePort } from '../ports.js';
import { NAMESPACE, writeFolder, writeUnit } from './unit.js';

const MAX_STEPS = 40;
/** A run expires when it finds that it cannot save, which it believes the second time. */
const MAX_EXPIRIES = 2;

/** A real ODE behind the engine interface. `install` takes a folder or the options of `writeUnit`, and gives the bundle. */
export async function startBareEngine() {
  const ode = await startEngine({ timeZone: 'Etc/UTC' });
  const { url, processesDir, logFile } = ode;
  const outputProxy = { listen: `127.0.0.1:${await freePort()}` };
  const engine = createOdeEngine({ url, processesDir, logFile, outputProxy, hangTimeoutMs: 30_000 });
  await new Promise((up) => void engine.open({ up, down: () => undefined }));
  async function install(unit) {
    const { bundle, findings } = transformUnit(typeof unit === 'string' ? unit : writeUnit(unit));
    assert.ok(bundle, JSON.stringify(findings));
    await engine.install(bundle);
    return bundle;
  }
  return { engine, ode, install, stop: () => Promise.all([engine.close(), ode.stop()]) };
}

let instances = 0;

/** One instance, whose runs come and go as a replica's do. */
export class Instance {
  #engine;
  #target;
  #run;
  #pending;
  /** What a new run begins from: a state, and the inputs after it. */
  #saved;
  #inputs = [];

  constructor(engine, { manifest }, number = ++instances) {
    this.#engine = engine;
    this.#target = { id: 'instance', number, version: manifest.version, process: manifest.services[0].process };
    this.number = number;
  }

  /** Gives the output for an input. */
  async step(input) {
    this.#inputs.push(input);
    for (let expiries = 0; expiries <= MAX_EXPIRIES; expiries++) {
      const key = `step-${(this.#saved?.steps ?? 0) + this.#inputs.length}`;
      const output = new Promise((resolve, reject) => (this.#pending = { key, resolve, reject }));
      if (this.#run) this.#run.feed(input);
      else this.#begin();
      if (await output) return output;
    }
    assert.fail('the run keeps expiring');
  }

  async inspect() {
    // The run goes idle just after its output.
    await Promise.resolve();
    return this.#run?.inspect();
  }

  /** Has the next run begin from this state. */
  remember(state) {
    this.#saved = { steps: (this.#saved?.steps ?? 0) + this.#inputs.splice(0).length, state };
  }

  abandon() {
    this.#run?.abandon();
    this.#run = undefined;
  }

  #begin() {
    this.#run = this.#engine.run(this.#target, {
      output: (output) => output.key === this.#pending.key && this.#pending.resolve(output),
      idle: () => undefined,
      expired: () => ((this.#run = undefined), this.#pending.resolve()),
      failed: (reason) => this.#pending.reject(new Error(reason)),
    });
    if (this.#saved) this.#run.restore(this.#saved);
    for (const input of this.#inputs) this.#run.feed(input);
  }
}

export const effectOf = (output, kind) => output.effects.find((effect) => effect.kind === kind);

export function requestFor({ manifest }, operation, id, body) {
  body ??= writeMessage({ namespace: NAMESPACE, name: operation, fields: { text: 'go' } });
  const [{ name: service }] = manifest.services;
  return { id, service, operation, keys: {}, gateway: 'http://gateway', message: { body: Buffer.from(body) } };
}

/** As `startEchoPartner` answers. */
function echo({ request }) {
  const { name, fields } = readMessage(request.body);
  if (name === 'ask' && fields.text.endsWith('!'))
    return { status: 500, body: writeFault({ namespace: NAMESPACE, name: 'refused', fields }) };
  const text = `(${fields.text})`;
  return { status: 200, body: writeMessage({ namespace: NAMESPACE, name: 'echoed', fields: { text } }) };
}

/**
 * Runs an instance that never saves. Of the inputs that it could take next, the seed picks one. `first` and `more` are the
 * bodies of requests, `starts` is the first one's operation, and `answer` plays the partner.
 */
export async function playUnbroken(engine, bundle, { seed = 1, starts = 'run', first, more, answer = echo } = {}) {
  const outcomeOf = (effect) => {
    const { status, body } = answer(effect);
    return {
      kind: 'outcome',
      call: effect.call,
      outcome: { kind: 'reply', reply: soapReply(status, Buffer.from(body)) },
    };
  };
  const [random, instance, steps] = [new Random(seed), new Instance(engine, bundle), []];
  let calls = [];
  let input = { kind: 'request', at: 1000, request: requestFor(bundle, starts, 'first', first) };
  while (input && steps.length < MAX_STEPS) {
    const output = await instance.step(input);
    steps.push({ input, output });
    const waits = effectOf(output, 'waits');
    if (!waits) break;
    calls = [...calls, ...output.effects.filter(({ kind, oneWay }) => kind === 'call' && !oneWay)];
    const id = `request-${steps.length}`;
    const next = random.pick([
      ...calls.map(outcomeOf),
      ...waits.timers.map(({ wait }) => ({ kind: 'timer', wait })),
      ...waits.listens.map(({ wait }) => ({ kind: 'request', wait, request: requestFor(bundle, 'more', id, more) })),
    ]);
    calls = calls.filter(({ call }) => call !== next?.call);
    input = next && { ...next, at: input.at + 1000 };
  }
  instance.abandon();
  return { number: instance.number, steps };
}

/**
 * Plays an instance three times: without saving, from a new run and the newest state at every step, and in one run that
 * is told to save at every step. All give the same outputs, and the last two the same states.
 * The result has the unbroken `outputs`, and for each rest its state, or `undefined` where none was saved.
 */
export async function compareWithSaving(engine, bundle, options) {
  const { number, steps } = await playUnbroken(engine, bundle, options);
  const [restored, states] = [new Instance(engine, bundle, number), []];
  for (const { input, output } of steps) {
    const again = await restored.step(input);
    assert.deepEqual(shown(again), shown(output), `${output.key} differs after a restore`);
    assert.equal(again.digest, output.digest);
    if (effectOf(output, 'end')) break;
    states.push(await restored.inspect());
    if (!states.at(-1)) continue;
    restored.remember(states.at(-1));
    restored.abandon();
  }
  restored.abandon();

  const saving = new Instance(engine, bundle, number);
  for (const [position, { input, output }] of steps.entries()) {
    const again = await saving.step({ ...input, saves: true });
    assert.deepEqual(shown(again), shown(output), `${output.key} differs in a run that saves`);
    const state = effectOf(again, 'state')?.state;
    // After an attempt that failed, a run leaves some steps out.
    if (state || states.slice(0, position + 1).every(Boolean))
      assert.equal(state && digestOfState(state), states[position] && digestOfState(states[position]));
    if (state) saving.remember(state);
  }
  saving.abandon();
  return { outputs: steps.map(({ output }) => output), states };
}

/** A stepped unit of the data generator: its folder, and the options with which to play it. */
export function dataCase(seed) {
  const { name, files, requests, answers } = generateDataUnit(2 * seed + 1);
  const [first, more] = requests.map(({ body }) => body);
  const options = { starts: 'start', first, more, answer: ({ operation }) => answers[operation] };
  return { folder: writeFolder(name, files('http://127.0.0.1:1')), options };
}

/** An output's effects as text, without the state and a fault's places, which a restored run may not know. */
function shown({ key, after, effects }) {
  const text = (name, value) => {
    if (name === 'places') return undefined;
    return value?.type === 'Buffer' ? shownMessage(Buffer.from(value.data)) : value;
  };
  return [key, after, ...effects.filter(({ kind }) => kind !== 'state').map((each) => JSON.stringify(each, text))];
}

/** Stricter than a digest: prefixes and declarations count, but for those that Axis2 makes up. */
function shownMessage(bytes) {
  const { root } = parseXml(bytes);
  for (const element of [root, ...root.descendants()]) {
    if (element.local === 'MessageID') element.text = '';
    element.declarations = new Map([...element.declarations].filter(([prefix]) => !/^axis2ns/.test(prefix)).sort());
  }
  return writeElement(root).replace(/axis2ns\d+/g, 'axis2ns');
}
