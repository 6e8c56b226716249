import assert from 'node:assert/strict';
import { ProbedThreads } from '../../../dist/proxy/input/ode/threads.js';
import { eventually } from '../../support/eventually.js';

for (const format of [1, 2])
  describe(`finding out that an instance of several threads rests, in format ${format}`, () => {
    let threads, rests, questions, listed, lastSerial;

    const serials = (exchanges) => exchanges.map(({ serial }) => serial).sort();
    const park = (serial) => threads.parked({ serial });
    function report(...live) {
      const begun = Array.from({ length: Math.max(0, ...live) - lastSerial }, () => String(++lastSerial));
      const ended = [...listed, ...begun].filter((serial) => !live.includes(serial));
      const serials = format === 1 ? live : [...begun, ...ended.map((serial) => `-${serial}`)];
      listed = live;
      threads.probed({ values: [`,${serials.map((serial) => `${serial},`).join('')}`, ''] });
    }

    beforeEach(() => {
      [rests, questions, listed, lastSerial] = [[], 0, [], 0];
      const rested = ({ arrived, dead }) => rests.push({ arrived: serials(arrived), dead: serials(dead) });
      threads = new ProbedThreads(rested, () => questions++, format);
      threads.probed({ values: ['', ''] });
      park('1');
      park('2');
    });

    afterEach(() => threads.close());

    it('waits for every exchange that the probe lists', () => {
      report('1', '2', '3');
      assert.deepEqual(rests, []);
      park('3');
      assert.deepEqual(rests, [{ arrived: ['1', '2', '3'], dead: [] }]);
    });

    it('asks again while a released exchange is listed, even if nothing arrives', async () => {
      report('1', '2');
      threads.released({ serial: '1' });
      await eventually(() => questions === 2);
      report('1', '2');
      await eventually(() => questions === 3);
      assert.equal(rests.length, 1);
      report('2');
      assert.deepEqual(rests.at(-1), { arrived: [], dead: [] });
    });

    it('does not rest while the running thread is in an exchange that is answered at once', async () => {
      report('1', '2', '3');
      threads.released({ serial: '3' });
      await eventually(() => questions === 2);
      assert.deepEqual(rests, []);
    });

    it('takes the parks that are no longer listed for terminated, late ones too', () => {
      report('1', '2');
      threads.released({ serial: '1' });
      park('3');
      park('4');
      report('4');
      assert.deepEqual(rests.at(-1), { arrived: ['4'], dead: ['2', '3'] });
    });
  });
