import assert from 'node:assert/strict';
import { Attempts, FailedSaves } from '../../../dist/proxy/input/ode/saving/attempts.js';
import { digestOfState } from '../../../dist/proxy/input/ode/saving/state.js';
import { textOf, valuesIn } from '../../../dist/proxy/input/ode/saving/text.js';

describe('attempts to save', () => {
  it('leaves out a wide fan-out until the steps since the last state have paid for it', () => {
    const attempts = new Attempts(new FailedSaves(), 1);
    attempts.saved(1000);
    assert.equal(attempts.isWorthIt(1001, 16), true);
    assert.equal(attempts.isWorthIt(1199, 116), false);
    assert.equal(attempts.isWorthIt(1200, 116), true);
  });

  it('believes a failure the second time, and forgets it with the run that has learnt of it', () => {
    const failedSaves = new FailedSaves();
    const nextRun = () => new Attempts(failedSaves, 1);
    nextRun().failed(20);
    const second = nextRun();
    assert.equal(second.isWorthIt(20, 1), true);
    second.failed(20);
    const third = nextRun();
    assert.deepEqual(
      [20, 39, 40].map((step) => third.isWorthIt(step, 1)),
      [false, false, true],
    );
    assert.equal(nextRun().isWorthIt(20, 1), true);
  });
});

describe('a state as the process writes and reads it', () => {
  const saving = {
    landmarks: [
      { depth: 0, signs: true },
      { depth: 1, signs: true },
    ],
    slots: [
      { holds: 'element', name: 'order', scope: 'Shop' },
      { holds: 'simple', name: 'item', scope: 'Shop/forEach', takesText: true },
    ],
    rests: [{ site: 4, route: [1, 0] }],
  };
  const threads = [2, 10].map((lane) => ({ site: 4, lanes: [lane] }));
  const read = (text) => valuesIn(Buffer.from(`<Envelope><text>${text}</text></Envelope>`), threads, saving);
  const WHOLE = ';1.10=t10;1.10;1.2=ta+%3B%2B;1.2;0=e%3Co%2F%3E;0';

  it('orders the values, and gives them back with the route of each thread', () => {
    const values = read(WHOLE);
    assert.deepEqual(
      values.map(({ name, text }) => `${name} ${text}`),
      ['order <o/>', 'item a ;+', 'item 10'],
    );
    assert.equal(textOf({ threads, values }, saving), ',1.2,0,1.10,;0=e%3Co%2F%3E;1.2=ta%20%3B%2B;1.10=t10;');
  });

  it('takes none that a scope has not signed, that the process could not take back, or that is too large', () => {
    assert.equal(read(WHOLE.replace(';1.2;', ';')), undefined);
    assert.equal(read(WHOLE.replace('0=e', '0=t')), undefined);
    assert.equal(read(WHOLE.replace('t10', `t${'0'.repeat(32 * 1024 * 1024)}`)), undefined);
    assert.equal(read(''), undefined);
  });
});

describe('the digest of a state', () => {
  const digest = (text) => digestOfState(Buffer.from(JSON.stringify({ text })));
  const ONE = '<axis2ns8:a xmlns:axis2ns8="urn:a" xmlns:axis2ns9="urn:b">1</axis2ns8:a>';

  it('is the same whatever numbers Axis2 gave its prefixes', () => {
    assert.equal(digest(ONE), digest('<axis2ns9:a xmlns:axis2ns10="urn:b" xmlns:axis2ns9="urn:a">1</axis2ns9:a>'));
  });

  it('differs with any value', () => assert.notEqual(digest(ONE), digest(ONE.replace('>1<', '>2<'))));
});
