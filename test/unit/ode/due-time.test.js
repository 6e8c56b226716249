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
    it(`${kind} ${JSON.stringify(value)} is ${due} in a unit of format 1`, () =>
      assert.equal(new Date(dueTime(kind, value, NOW, 1)).toISOString(), due));
  }

  // These are the results of ODE's own Duration and ISO8601DateParser in UTC.
  const asInOde = [
    ['for', 'P1Y1M1DT90M0.0299S', '2025-03-01T11:30:00.029Z'],
    ['for', ' PT1S', undefined],
    ['for', '-PT1S', undefined],
    ['for', 'P2147483648D', undefined],
    ['until', ' 2030-06\n', '2030-06-01T00:00:00.000Z'],
    ['until', '2030-13-45', '2031-02-14T00:00:00.000Z'],
    ['until', '2030-06-02Z', undefined],
    ['until', '2030-06-02T10:20-01:30', '2030-06-02T11:50:00.000Z'],
    ['until', '2030-06-02T10:20:30 UTC', '2030-06-02T10:20:30.000Z'],
    ['until', '2030-06-02T10:20:30.5+02:00', '2030-06-02T08:20:30.005Z'],
    ['until', '2030-06-02T10:20:30.456Z', '2030-06-02T10:20:30.456Z'],
    ['until', '2030-06-02T10:20:30.456789Z', undefined],
  ];
  for (const [kind, value, due] of asInOde) {
    it(`${kind} ${JSON.stringify(value)} is ${due ?? 'invalid'}`, () =>
      assert.equal(dueTime(kind, value, NOW, 2), due && Date.parse(due)));
  }

  it('adds years before months, and waits for ever beyond the calendar', () => {
    assert.equal(dueTime('for', 'P1Y1M', Date.parse('2024-02-29'), 2), Date.parse('2025-03-28'));
    assert.equal(dueTime('for', 'P999999Y', NOW, 2), 8.64e15);
  });

  it('keeps the beat of a repeating alarm, unless a whole beat was missed', () => {
    assert.equal(nextRepeat('PT1S', NOW, NOW + 300, 2), NOW + 1000);
    assert.equal(nextRepeat('PT1S', NOW, NOW + 5300, 2), NOW + 6300);
  });

  it('is nothing for a value that is invalid or beyond the calendar, in a unit of format 1', () => {
    for (const value of ['', '5', '-PT1S', 'PT1', 'P999999999Y'])
      assert.equal(dueTime('for', value, NOW, 1), undefined, value);
    for (const value of ['', 'PT1S', '10:00:00', '2030-1-1'])
      assert.equal(dueTime('until', value, NOW, 1), undefined, value);
  });
});
