import assert from 'node:assert/strict';
import { dueTime, nextRepeat } from '../../../dist/proxy/input/ode/due-time.js';

const NOW = Date.parse('2024-01-31T10:00:00Z');

describe('the due time of a timer', () => {
  const cases = [
    ['for', 'PT0S', '2024-01-31T10:00:00.000Z'],
    ['for', 'P0Y0M0DT0H0M2.2S', '2024-01-31T10:00:02.200Z'],
    ['for', 'PT.0299S', '2024-01-31T10:00:00.029Z'],
    ['for', ' P1DT90M\n', '2024-02-01T11:30:00.000Z'],
    ['for', 'P1M', '2024-02-29T10:00:00.000Z'],
    ['for', 'P1Y1M1D', '2025-03-01T10:00:00.000Z'],
    ['until', '2011-03-23T15:40:29.0', '2011-03-23T15:40:29.000Z'],
    ['until', '2030-01-01T00:30:00+02:00', '2029-12-31T22:30:00.000Z'],
    ['until', '2030-01-01T00:30-0130', '2030-01-01T02:00:00.000Z'],
    ['until', '2030-06-02Z', '2030-06-02T00:00:00.000Z'],
    ['until', '2030', '2030-01-01T00:00:00.000Z'],
  ];
  for (const [kind, value, due] of cases) {
    it(`${kind} ${JSON.stringify(value)} is ${due}`, () =>
      assert.equal(new Date(dueTime(kind, value, NOW)).toISOString(), due));
  }

  it('keeps the beat of a repeating alarm, unless a whole beat was missed', () => {
    assert.equal(nextRepeat('PT1S', NOW, NOW + 300), NOW + 1000);
    assert.equal(nextRepeat('PT1S', NOW, NOW + 5300), NOW + 6300);
  });

  it('is nothing for a value that is invalid or beyond the calendar', () => {
    for (const value of ['', '5', '-PT1S', 'PT1', 'P999999999Y'])
      assert.equal(dueTime('for', value, NOW), undefined, value);
    for (const value of ['', 'PT1S', '10:00:00', '2030-1-1'])
      assert.equal(dueTime('until', value, NOW), undefined, value);
  });
});
