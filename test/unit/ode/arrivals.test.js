import assert from 'node:assert/strict';
import { Arrivals } from '../../../dist/proxy/input/ode/arrivals.js';
import { eventually } from '../../support/eventually.js';
import { envelope } from '../../support/wire.js';

const SMALL = Buffer.from(envelope('<a/>'));
const large = (end = '</a>') => Buffer.from(envelope(`<a>${'<b/>'.repeat(100_000)}${end}`));

describe("the engine's messages to a run", () => {
  let arrivals, taken;
  const add = (name, body) => arrivals.add(body, () => taken.push(name));

  beforeEach(() => {
    arrivals = new Arrivals();
    taken = [];
  });

  it('are taken at once when they are small', () => {
    add('small', SMALL);
    assert.deepEqual(taken, ['small']);
    assert.equal(arrivals.isReading, false);
  });

  it('keep their order behind a large one, while other work goes on', async () => {
    add('large', large());
    add('small', SMALL);
    add('broken', large(''));
    setImmediate(() => taken.push('other work'));
    assert.equal(arrivals.isReading, true);
    await eventually(() => !arrivals.isReading);
    add('last', SMALL);
    assert.deepEqual(taken, ['other work', 'large', 'small', 'broken', 'last']);
  });
});
