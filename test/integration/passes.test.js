import assert from 'node:assert/strict';
import { join } from 'node:path';
import { writeBundle } from '../../dist/transformer/index.js';
import { runPipeline } from '../../dist/transformer/pipeline.js';
import { startEngine } from '../support/engine.js';
import { wait } from '../support/processes/activities.js';
import { passCases } from '../support/processes/cases.js';
import { run, startEchoPartner } from '../support/processes/run.js';
import { writeUnit } from '../support/processes/unit.js';
import { scratchFolder } from '../support/scratch.js';

const REPEATS = 5;

function withoutInstrumenting(unit, name) {
  const { bundle, findings } = runPipeline(unit, () => {});
  assert.deepEqual(findings, []);
  const folder = join(scratchFolder('rewritten'), name);
  writeBundle(bundle, folder);
  return folder;
}

describe('the passes before instrumenting, on one plain engine', () => {
  const cases = Object.entries(passCases());
  const originals = Object.entries(passCases({ pause: wait(0.02) })).filter(([, { plainIsRandom }]) => !plainIsRandom);
  let engine, partner;

  before(async () => {
    partner = await startEchoPartner();
    const write = (name, options) => writeUnit({ ...options, name, partnerUrl: partner.url });
    const units = [
      ...originals.map(([name, options]) => write(`${name}Original`, options)),
      ...cases.map(([name, options]) => withoutInstrumenting(write(name, options), name)),
    ];
    engine = await startEngine({ mode: 'memory', units });
  });

  after(() => Promise.all([engine?.stop(), partner?.stop()]));

  for (const [name, { reply, plainIsRandom }] of cases) {
    it(`${name} always gives ${reply}${plainIsRandom ? '' : ', as the original does'}`, async () => {
      if (!plainIsRandom) assert.equal(await run(`${engine.url}/${name}Original`), reply, 'the original');
      for (let round = 0; round < REPEATS; round++) assert.equal(await run(`${engine.url}/${name}`), reply);
    });
  }
});
