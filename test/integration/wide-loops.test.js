import assert from 'node:assert/strict';
import { sharedCluster } from '../support/cluster.js';
import { sharedLoggingEngine } from '../support/engine.js';
import { eventually } from '../support/eventually.js';
import {
  append,
  call,
  catchAll,
  forEach,
  mark,
  scope,
  sequence,
  set,
  strings,
} from '../support/processes/activities.js';
import { withoutLostVotes } from '../support/processes/compare.js';
import { run, startEchoPartner } from '../support/processes/run.js';
import { writeUnit } from '../support/processes/unit.js';

const TEXT = '$request.body/t:text';
/** Its bounds are in the request, as `FIRST..LAST`. */
const wide = (...body) =>
  forEach('i', `number(substring-after(${TEXT}, '..'))`, scope(...body), { parallel: 'yes' }).replace(
    '>1</startCounterValue>',
    `>number(substring-before(${TEXT}, '..'))</startCounterValue>`,
  );
const refusing = (number) => `concat($i, substring('!', 1, number($i = ${number})))`;

const UNITS = {
  WideStraight: sequence(
    wide(strings('own'), sequence(set('own', "''"), call('echo', 'string($i)', { into: 'own' }))),
    mark('done'),
  ),
  WideForgiving: sequence(
    wide(
      strings('own'),
      catchAll('<empty/>'),
      sequence(set('own', "''"), call('ask', "concat($i, '!')", { into: 'own' })),
    ),
    mark('done'),
  ),
  WideOneWay: sequence(wide(call('note', 'string($i)')), mark('done')),
  WideRacing: wide(sequence(mark('s'), call('echo', 'string($i)'))),
  WideFaulting: scope(catchAll(set('log', "'caught'")), wide(sequence(call('ask', refusing(1)), append('$i')))),
};

const range = (first, last) => Array.from({ length: last - first + 1 }, (_, index) => first + index);

describe('a parallel forEach of any width', () => {
  let cluster, engine, partner;
  const numbersSentBy = (name) =>
    partner.calls
      .filter(({ path }) => path === `/${name}`)
      .map(({ fields }) => Number.parseInt(fields.text))
      .sort((a, b) => a - b);
  const runOn = (name, bounds) => (
    (partner.calls.length = 0),
    withoutLostVotes(cluster, () => run(cluster.url(name), bounds))
  );

  before(async () => {
    [cluster, engine, partner] = await Promise.all([sharedCluster(), sharedLoggingEngine(), startEchoPartner()]);
    const write = (name, body) => writeUnit({ name, body, partnerUrl: partner.url });
    await Promise.all([
      cluster.deploy(...Object.entries(UNITS).map(([name, body]) => write(name, body))),
      engine.deploy([write('PlainWide', UNITS.WideStraight)]),
    ]);
  });

  after(() => partner?.stop());

  it('reads its bounds as plain ODE does', async () => {
    for (const bounds of ['1..1', '0..2', '3..2', '9..0', '1.9..3.9', '-1..2', '1..-1', 'x..1', '1..x']) {
      const reply = await runOn('WideStraight', bounds);
      const plainReply = await run(`${engine.url}/PlainWide`, bounds);
      assert.deepEqual(
        [bounds, reply, numbersSentBy('WideStraight')],
        [bounds, plainReply, numbersSentBy('PlainWide')],
      );
    }
  });

  for (const [name, first, last] of [
    ['WideStraight', 7, 107],
    ['WideForgiving', 1, 50],
    ['WideOneWay', 0, 50],
  ]) {
    it(`makes each call of ${name} once, from ${first} to ${last}`, async () => {
      assert.equal(await runOn(name, `${first}..${last}`), 'done');
      await eventually(() => assert.deepEqual(numbersSentBy(name), range(first, last)));
    });
  }

  it('lets the calls of racing branches leave early, and starts every branch before any gets its answer', async () => {
    const reply = await runOn('WideRacing', '1..70');
    assert.match(reply, /^s{70}\(/);
    assert.deepEqual(
      reply
        .match(/\d+/g)
        .map(Number)
        .sort((a, b) => a - b),
      range(1, 70),
    );
    const { instances } = await cluster.admin().call('instances', { show: 'closed', process: 'WideRacing', limit: 1 });
    const trace = JSON.stringify(await cluster.admin().call('trace', { id: `#${instances[0].number}` }));
    assert.match(trace, /carry-on/);
    assert.match(trace, /saves a state/, 'a state is saved and resumed in the midst of the blocks');
  });

  it('ends the branches of all blocks at a fault', async () => {
    assert.equal(await runOn('WideFaulting', '1..60'), 'caught');
    assert.deepEqual(numbersSentBy('WideFaulting'), range(1, 60));
  });
});
